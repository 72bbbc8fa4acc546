"""Winner-take-all circuits: lateral inhibition, and the draw of a winner.

``offsets`` holds the first neuron of each circuit and then the neuron count. It is unsigned, so that indexing by it
needs no test for negative indices.
"""

from typing import Any

import numpy as np

from sb3_svpg.kernels.jit import inner, kernel
from sb3_svpg.kernels.random import CHOICE, stream, uniform

# Keeps rates normal floats, with finite logarithms.
LOWEST_EXPONENT = -40.0
_ONE = np.uint64(1)


@inner
def _exponentiate(values: np.ndarray) -> None:
    """exp in place for values ≤ 0, as 2^n times a polynomial: libm's exp does not vectorise."""
    for place in range(len(values)):
        value = values[place]
        value = np.float32(LOWEST_EXPONENT) if value < np.float32(LOWEST_EXPONENT) else value
        whole = np.floor(value * np.float32(1.442695041) + np.float32(0.5))
        rest = value - whole * np.float32(0.6931471806)
        series = np.float32(1 / 120) + rest * np.float32(1 / 720)
        series = np.float32(1 / 6) + rest * (np.float32(1 / 24) + rest * series)
        series = np.float32(1) + rest * (np.float32(1) + rest * (np.float32(0.5) + rest * series))
        values[place] = series * np.int32((np.int32(whole) + 127) << 23).view(np.float32)


@inner
def excite(potentials: np.ndarray, out: np.ndarray, offsets: np.ndarray) -> None:
    """``out = exp(u - the circuit's highest u)``: the softmax before it is normalised."""
    for circuit in range(len(offsets) - 1):
        first, stop = offsets[circuit], offsets[circuit + 1]
        highest = potentials[first]
        for neuron in range(first + _ONE, stop):
            highest = potentials[neuron] if potentials[neuron] > highest else highest
        for neuron in range(first, stop):
            out[neuron] = potentials[neuron] - highest
    _exponentiate(out[offsets[0] : offsets[-1]])


@inner
def normalise(values: np.ndarray, offsets: np.ndarray) -> None:
    for circuit in range(len(offsets) - 1):
        first, stop = offsets[circuit], offsets[circuit + 1]
        total = np.float32(0)
        for neuron in range(first, stop):
            total += values[neuron]
        share = np.float32(1) / total
        for neuron in range(first, stop):
            values[neuron] *= share


@inner
def pick(odds: np.ndarray, first: Any, stop: Any, draw: Any, cumulative: np.ndarray) -> Any:
    """The neuron in whose stretch of the cumulative odds the draw from [0, 1) falls."""
    total = np.float32(0)
    for neuron in range(first, stop):
        total += odds[neuron]
        cumulative[neuron] = total
    threshold = draw * total
    winner = first
    for neuron in range(first, stop - _ONE):
        winner += np.uint64(cumulative[neuron] <= threshold)
    return winner


@kernel
def choose_winners(rates: np.ndarray, keys: np.ndarray, offsets: np.ndarray, greedy: bool) -> np.ndarray:
    """One neuron per circuit: drawn from its rates, or the most active."""
    winners = np.empty((len(rates), len(offsets) - 1), np.int64)
    cumulative = np.empty(rates.shape[1], np.float32)
    for sample in range(len(rates)):
        odds = rates[sample]
        seed = stream(keys[sample], CHOICE, 0)
        for circuit in range(len(offsets) - 1):
            first, stop = offsets[circuit], offsets[circuit + 1]
            if greedy:
                winners[sample, circuit] = np.int64(first) + np.argmax(odds[first:stop])
            else:
                winners[sample, circuit] = pick(odds, first, stop, uniform(seed, circuit), cumulative)
    return winners
