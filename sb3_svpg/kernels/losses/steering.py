"""Moving each action circuit's mean where it is pushed, as by a critic's feedback (ours).

A circuit's neurons stand for evenly spaced places v from -1 to 1. Its action is ``m = Σ q v``, and its spread is s.
"""

from typing import NamedTuple

import numpy as np

from sb3_svpg.kernels.arithmetic.exponential import log
from sb3_svpg.kernels.compiling.jit import inner
from sb3_svpg.kernels.compiling.vectors import address, floats
from sb3_svpg.kernels.layered.bands import Ends, turn
from sb3_svpg.kernels.layered.lanes import BAND, ROW

LEAST_VARIANCE = 1e-6
# The weight against a spread of over half a spacing. A circuit that grew two peaks would stand for neither.
COMPACTNESS = 0.3


class Motors(NamedTuple):
    """All but ``action_ends`` have a lane for each sample, and a row for each action neuron or circuit."""

    action_ends: np.ndarray
    rates: np.ndarray
    means: np.ndarray
    variances: np.ndarray
    pushes: np.ndarray


@inner
def _place(rank: int, size: int) -> np.float32:
    return np.float32((2 * rank + 1 - size) / max(size - 1, 1))


@inner
def read_motors(motors: Motors, ends: Ends, count: int) -> None:
    """Each circuit's m and s², from a band's outputs."""
    bounds = motors.action_ends
    turn(address(motors.rates), np.intp(ROW), address(ends.outputs), ends.outputs.shape[1], count, bounds[-1])
    for circuit in range(len(bounds) - 1):
        means, variances = floats(address(motors.means[circuit])), floats(address(motors.variances[circuit]))
        size = bounds[circuit + 1] - bounds[circuit]
        for lane in range(BAND):
            means[lane], variances[lane] = 0, LEAST_VARIANCE
        for rank in range(size):
            place, rates = _place(rank, size), floats(address(motors.rates[bounds[circuit] + rank]))
            for lane in range(BAND):
                means[lane] += place * rates[lane]
        for rank in range(size):
            place, rates = _place(rank, size), floats(address(motors.rates[bounds[circuit] + rank]))
            for lane in range(BAND):
                variances[lane] += (place - means[lane]) * (place - means[lane]) * rates[lane]


@inner
def steer(motors: Motors, ends: Ends, count: int, looseness: float) -> None:
    """``Δ = push ∂m/∂u - λ log(s / s₀) ∂log s/∂u``, where s₀ is half a spacing.

    :param looseness: λ below s₀. It keeps a circuit from growing so sure that no push can move it.
    """
    bounds, half, weights = motors.action_ends, np.float32(0.5), (np.float32(looseness), np.float32(COMPACTNESS))
    for circuit in range(len(bounds) - 1):
        means, variances = floats(address(motors.means[circuit])), floats(address(motors.variances[circuit]))
        pushes, size = floats(address(motors.pushes[circuit])), bounds[circuit + 1] - bounds[circuit]
        per_usual = np.float32((size - 1) ** 2 or 1)
        for rank in range(size):
            place, rates = _place(rank, size), floats(address(motors.rates[bounds[circuit] + rank]))
            for lane in range(BAND):
                distance, excess = place - means[lane], half * log(variances[lane] * per_usual)
                widening = -excess * (weights[1] if excess > 0 else weights[0]) * half / variances[lane]
                rates[lane] *= distance * pushes[lane] + widening * (distance * distance - variances[lane])
    turn(address(ends.changes), ends.changes.shape[1], address(motors.rates), np.intp(ROW), bounds[-1], count)
    for sample in range(count):
        ends.modulators[sample] = 1
