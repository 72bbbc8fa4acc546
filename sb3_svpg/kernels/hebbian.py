"""The pre x post update in rate coding, and the last step of every update."""

import numpy as np

from sb3_svpg.kernels.jit import kernel
from sb3_svpg.kernels.rates import Blocks
from sb3_svpg.kernels.rows import list_nonzero, potentiate

_NEURONS_AT_ONCE = 64


@kernel
def _correlate(pre: np.ndarray, post: np.ndarray, to_hidden: np.ndarray, to_action: np.ndarray) -> None:
    neurons = np.arange(max(len(to_hidden), len(to_action))).astype(np.int32)
    shape = (_NEURONS_AT_ONCE, len(post))
    rows, scales, counts = np.empty(shape, np.int32), np.empty(shape, np.float32), np.empty(shape[0], np.intp)
    for first in range(0, len(neurons), _NEURONS_AT_ONCE):
        group = neurons[first : first + _NEURONS_AT_ONCE]
        for entry in range(len(group)):
            counts[entry] = list_nonzero(pre[:, group[entry]], rows[entry], scales[entry])
        potentiate(to_hidden, to_action, group, post, rows, scales, counts)


@kernel
def correlate_rates(inputs: np.ndarray, pre: np.ndarray, post: np.ndarray, gain: float, out: Blocks) -> None:
    """Add ``gain * inputsᵀ post`` to the state blocks of ``out`` and ``preᵀ post`` to the others."""
    n_hidden = out[0].shape[1]
    # Rows padded to whole vectors, as a load that straddles two cache lines costs double.
    padded = np.zeros((len(post), (post.shape[1] + 7) // 8 * 8), np.float32)
    for sample in range(len(post)):
        for neuron in range(post.shape[1]):
            padded[sample, neuron] = post[sample, neuron]
    _correlate(pre[:, :n_hidden], padded, out[2], out[3])
    _correlate(pre[:, n_hidden:], padded, out[4], out[1][:0])
    padded *= np.float32(gain)
    _correlate(inputs[:, 0:], padded, out[0], out[1])


@kernel
def finish_update(out: Blocks, bias: np.ndarray, centre: np.ndarray, gain: float) -> None:
    """Centre the state blocks, and give each symmetric synapse the sum of its two directions."""
    for block, post in ((out[0], bias[: out[0].shape[1]]), (out[1], bias[out[0].shape[1] :])):
        for row in range(len(block)):
            shift = np.float32(gain) * centre[row]
            for column in range(len(post) if shift != 0 else 0):
                block[row, column] -= shift * post[column]
    hidden_hidden, hidden_action, action_hidden = out[2], out[3], out[4]
    for row in range(len(hidden_hidden)):
        for column in range(row + 1):
            total = hidden_hidden[row, column] + hidden_hidden[column, row]
            hidden_hidden[row, column] = hidden_hidden[column, row] = total
    for row in range(len(hidden_action)):
        for column in range(len(action_hidden)):
            hidden_action[row, column] += action_hidden[column, row]
