"""The per-sample and per-weight arithmetic of an update."""

from typing import NamedTuple

import numpy as np

from sb3_svpg.kernels.compiling.jit import bare_kernel, inner, kernel, steady_kernel
from sb3_svpg.kernels.compiling.vectors import address, floats

# Below this a moment is dropped, before it decays into subnormal floats, which are slow.
_NEGLIGIBLE = 1e-30


class AdamStep(NamedTuple):
    """
    :param size: the learning rate, divided by the first moment's bias correction.
    :param correction: 1 / the second moment's bias correction.
    :param kept: the share of each weight that decoupled weight decay leaves.
    """

    size: float
    correction: float
    beta1: float
    beta2: float
    eps: float
    kept: float


@steady_kernel
def adam_step(weights: np.ndarray, descent: np.ndarray, mean: np.ndarray, square: np.ndarray, step: AdamStep) -> None:
    """torch's Adam and AdamW, on flat arrays of one length."""
    adam((address(weights), address(descent), address(mean), address(square)), len(weights), step)


@inner
def adam(places: tuple[int, int, int, int], count: int, step: AdamStep) -> None:
    """:func:`adam_step`, given the addresses of its arrays."""
    weights, descent, mean, square = floats(places[0]), floats(places[1]), floats(places[2]), floats(places[3])
    size, correction, eps = np.float32(step.size), np.float32(step.correction), np.float32(step.eps)
    first_rate, second_rate, kept = np.float32(1 - step.beta1), np.float32(1 - step.beta2), np.float32(step.kept)
    for place in range(count):
        first = mean[place] + first_rate * (descent[place] - mean[place])
        second = square[place] + second_rate * (descent[place] * descent[place] - square[place])
        mean[place] = np.float32(0) if abs(first) < np.float32(_NEGLIGIBLE) else first
        square[place] = np.float32(0) if second < np.float32(_NEGLIGIBLE) else second
        weights[place] = kept * weights[place] - size * first / (np.sqrt(second * correction) + eps)


@kernel
def sum_of_squares(values: np.ndarray) -> float:
    total = np.float32(0)
    for place in range(len(values)):
        total += values[place] * values[place]
    return float(total)


@kernel
def modulate(changes: np.ndarray, modulators: np.ndarray, total: np.ndarray) -> None:
    """Multiply each sample's row by its modulator, and add it to ``total``."""
    for sample in range(len(changes)):
        row, factor = changes[sample], modulators[sample]
        for neuron in range(len(total)):
            row[neuron] *= factor
            total[neuron] += row[neuron]


@bare_kernel
def discounted_sums(sums: np.ndarray, discounts: np.ndarray) -> None:
    """Backwards in time, ``sums[t] += discounts[t] * sums[t + 1]``. Both are (steps, envs)."""
    for step in range(len(sums) - 2, -1, -1):
        for env in range(sums.shape[1]):
            sums[step, env] += discounts[step, env] * sums[step + 1, env]
