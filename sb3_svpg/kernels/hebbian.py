"""The pre x post update in rate coding, and the last step of every update."""

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from sb3_svpg.kernels.jit import inner, kernel
from sb3_svpg.kernels.padding import first_column, padded_length, split_sums
from sb3_svpg.kernels.rates import Blocks
from sb3_svpg.kernels.tiles import row_adder

# Four neurons share each load of postsynaptic activity. Neighbouring pixels are mostly silent together, so little of
# the sparsity is lost.
_GROUP = 4
_WORD = 32
_add_group = row_adder(_GROUP, (24, 8))


@inner
def _mark_active(pre: np.ndarray, first: int, marks: np.ndarray) -> None:
    """Set a bit for each sample in which a neuron is active. This vectorises, where a scan down a column does not."""
    for sample in range(len(pre)):
        word, row, bit = marks[sample // _WORD], pre[sample][first:], np.uint32(1 << sample % _WORD)
        for neuron in range(len(word)):
            word[neuron] |= bit if row[neuron] != 0 else np.uint32(0)


@inner
def _list_active(pre: np.ndarray, marks: np.ndarray, rows: np.ndarray, scales: np.ndarray) -> int:
    """List the samples in which any neuron of a group is active, with the neurons' activities."""
    count, size = np.uint64(0), marks.shape[1]
    for word in range(len(marks)):
        bits = np.uint64(0)
        for member in range(size):
            bits |= marks[word, member]
        while bits:
            rows[count] = sample = np.uint64(word * _WORD) + trailing_zeros(bits)  # type: ignore[call-arg]
            for member in range(_GROUP):
                scales[count, member] = pre[sample, np.uint64(min(member, size - 1))]
            count += np.uint64(1)
            bits &= bits - np.uint64(1)
    return int(count)


@kernel
def _correlate(pre: np.ndarray, first: int, post: np.ndarray, to_hidden: np.ndarray, to_action: np.ndarray) -> None:
    """Set the blocks to ``pre[:, first:]ᵀ post``. The rows of ``post`` are padded to whole vectors."""
    n_rows, start = max(len(to_hidden), len(to_action)), first_column(to_hidden)
    sums = np.empty((_GROUP, post.shape[1] - start), np.float32)
    rows, scales = np.empty(len(post), np.int32), np.empty((len(post), _GROUP), np.float32)
    marks = np.zeros((len(post) // _WORD + 1, n_rows), np.uint32)
    _mark_active(pre, first, marks)
    for base in range(0, n_rows, _GROUP):
        size = min(_GROUP, n_rows - base)
        count = _list_active(pre[:, first + base :], marks[:, base : base + size], rows, scales)
        sums[:] = 0
        if count:
            _add_group(sums, post, start, rows, scales, count)
        split_sums(sums, start, to_hidden[base : base + size], to_action[base : base + size])


@kernel
def correlate_rates(inputs: np.ndarray, pre: np.ndarray, post: np.ndarray, gain: float, out: Blocks) -> np.ndarray:
    """Set the state blocks of ``out`` to ``gain * inputsᵀ post`` and the others to ``preᵀ post``; return ``Σ post``."""
    padded = np.zeros((len(post), padded_length(post.shape[1])), np.float32)
    total = np.zeros(post.shape[1], np.float32)
    for sample in range(len(post)):
        for neuron in range(len(total)):
            padded[sample, neuron] = post[sample, neuron]
            total[neuron] += post[sample, neuron]
    _correlate(pre, np.intp(0), padded, out[2], out[3])
    _correlate(pre, out[0].shape[1], padded, out[4], out[1][:0])
    if gain != 1:
        padded *= np.float32(gain)
    _correlate(inputs, np.intp(0), padded, out[0], out[1])
    return total


@kernel
def finish_update(
    out: Blocks, bias: np.ndarray, centre: np.ndarray, gain: float, connected: np.ndarray, offsets: np.ndarray
) -> None:
    """Centre the state blocks, give each symmetric synapse the sum of its two directions, and clear absent ones."""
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
    n_hidden = np.uint64(hidden_hidden.shape[1])
    for source in range(len(connected)):
        for target in range(len(connected)):
            if offsets[source] < n_hidden and not connected[source, target]:
                is_hidden = offsets[target] < n_hidden
                block, base = (hidden_hidden, np.uint64(0)) if is_hidden else (hidden_action, n_hidden)
                block[offsets[source] : offsets[source + 1], offsets[target] - base : offsets[target + 1] - base] = 0


@kernel
def sum_of_squares(values: np.ndarray) -> float:
    total = np.float32(0)
    for place in range(len(values)):
        total += values[place] * values[place]
    return float(total)
