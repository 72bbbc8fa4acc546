"""Winner-take-all circuits: lateral inhibition, and the draw of a winner.

``offsets`` holds the first neuron of each circuit and then the neuron count. It is unsigned, so that indexing by it
needs no test for negative indices.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from sb3_svpg.kernels.arithmetic.exponential import exp
from sb3_svpg.kernels.arithmetic.random import CHOICE, stream, uniform
from sb3_svpg.kernels.compiling.jit import inner, kernel, steady_kernel
from sb3_svpg.kernels.compiling.vectors import FLOAT_BYTES, address, floats
from sb3_svpg.kernels.neurons.softmax import LANES, USUAL_COUNT, USUAL_SIZE, inhibit, inhibit_usual
from sb3_svpg.kernels.neurons.threshold import rate_changes, steady_rates

LEAST_RATE = 1e-20
_ONE = np.uint64(1)


class Circuits(NamedTuple):
    """
    :param packs: how many circuits, from each one on, fit a vector register together.
    :param n_threshold: the circuits before this one are of threshold neurons.
    :param n_usual: those before this one have the usual size.
    :param n_rectified: those before this one are ReLUs, for the control that learns by backprop.
    """

    offsets: np.ndarray
    packs: np.ndarray
    n_threshold: int = 0
    n_usual: int = 0
    n_rectified: int = 0


def pack_circuits(sizes: Sequence[int]) -> Circuits:
    packs = np.ones(len(sizes), np.intp)
    for circuit in reversed(range(len(sizes) - 1)):
        if sizes[circuit] == sizes[circuit + 1] and LANES % sizes[circuit] == 0:
            packs[circuit] = min(packs[circuit + 1] + 1, LANES // sizes[circuit])
    n_usual = next((place for place, size in enumerate(sizes) if size != USUAL_SIZE), len(sizes))
    return Circuits(np.cumsum([0, *sizes]).astype(np.uint64), packs, 0, n_usual)


@inner
def _inhibit_large(out: int, potentials: int, odds: int, strength: Any, size: int) -> None:
    """``inhibit`` for a circuit that no register holds."""
    result, values, rates = floats(out), floats(potentials), floats(odds)
    highest, total = values[0], np.float32(0)
    for neuron in range(size):
        highest = values[neuron] if values[neuron] > highest else highest
    for neuron in range(size):
        result[neuron] = exp((values[neuron] - highest) * strength)
    for neuron in range(size):
        result[neuron] *= rates[neuron] if odds else np.float32(1)
        total += result[neuron]
    for neuron in range(size):
        result[neuron] = (result[neuron] / total - rates[neuron]) / strength if odds else result[neuron] / total


@inner
def _rectify(out: int, potentials: int, odds: int, silent: Any, first: Any, stop: Any) -> None:
    """The rate at which a centred neuron transmits ``relu(u)``; or, given those rates, the chain rule."""
    result, values, zero = floats(out), floats(potentials), np.float32(0)
    for neuron in range(first, stop if odds else first):
        result[neuron] = silent * values[neuron] if floats(odds)[neuron] > silent else zero
    for neuron in range(first, first if odds else stop):
        result[neuron] = silent * (max(values[neuron], zero) + np.float32(1))


@inner
def compete(out: int, potentials: int, odds: Any, strength: Any, circuits: Circuits, first: Any, stop: Any) -> None:
    """``kernels.neurons.softmax.inhibit`` for circuits ``first`` to ``stop``. The addresses are of neuron 0."""
    circuit, end, offsets = np.uint64(first), np.uint64(stop), circuits.offsets
    rectified = min(end, np.uint64(circuits.n_rectified))
    if circuit < rectified:
        _rectify(out, potentials, odds, np.float32(1 / offsets[1]), offsets[circuit], offsets[rectified])
        circuit = rectified
    while circuit < min(end, np.uint64(circuits.n_threshold)):
        if odds:
            rate_changes(out, potentials, odds, offsets[circuit], offsets[circuit + _ONE])
        else:
            steady_rates(out, potentials, offsets[circuit], offsets[circuit + _ONE])
        circuit += _ONE
    while circuit + np.uint64(USUAL_COUNT) <= min(end, np.uint64(circuits.n_usual)):
        at = np.intp(circuit) * USUAL_SIZE * FLOAT_BYTES
        inhibit_usual(out + at, potentials + at, odds + at if odds else 0, strength)
        circuit += np.uint64(USUAL_COUNT)
    while circuit < end:
        following = min(circuit + np.uint64(circuits.packs[circuit]), end)
        at, size = np.intp(offsets[circuit]) * FLOAT_BYTES, np.intp(offsets[circuit + _ONE] - offsets[circuit])
        own_odds = odds + at if odds else 0
        if size > LANES:
            _inhibit_large(out + at, potentials + at, own_odds, strength, size)  # type: ignore[arg-type]
        else:
            inhibit(out + at, potentials + at, own_odds, strength, offsets[following] - offsets[circuit], size)
        circuit = following


@steady_kernel
def compete_in_place(
    potentials: np.ndarray, rates: np.ndarray, strength: float, circuits: Circuits, first: int, stop: int
) -> None:
    """Replace some circuits' potentials by their rates; or, given the rates that they have, by the change of those."""
    for sample in range(len(potentials)):
        own = address(potentials) + sample * potentials.strides[0]
        odds = address(rates) + sample * rates.strides[0] if len(rates) else 0
        compete(own, own, odds, np.float32(strength), circuits, first, stop)


@inner
def restrict(rates: np.ndarray, allowed: np.ndarray, ends: np.ndarray) -> None:
    """:func:`sb3_svpg.network.masks.restrict`, for the action neurons of one sample. ``ends`` bound their circuits."""
    for circuit in range(len(ends) - 1):
        first, stop, total, n_allowed = ends[circuit], ends[circuit + 1], np.float32(0), 0
        for neuron in range(first, stop):
            n_allowed += allowed[neuron]
        if n_allowed == stop - first:
            continue
        for neuron in range(first, stop):
            rates[neuron] = max(rates[neuron], np.float32(LEAST_RATE)) if allowed[neuron] else 0
            total += rates[neuron]
        for neuron in range(first, stop):
            rates[neuron] /= total


@inner
def pick(odds: Any, first: Any, stop: Any, draw: Any) -> Any:
    """The neuron in whose stretch of the cumulative odds the draw from [0, 1) falls."""
    total = np.float32(0)
    for neuron in range(first, stop):
        total += odds[neuron]
    winner, passed, threshold = first, np.float32(0), draw * total
    for neuron in range(first, stop - _ONE):
        passed += odds[neuron]
        winner += np.uint64(passed <= threshold)
    # Rounding can carry a draw past the last neuron that has any odds.
    while winner > first and odds[winner] == 0:
        winner -= _ONE
    return winner


@inner
def most_active(odds: Any, first: Any, stop: Any) -> Any:
    winner, highest = first, odds[first]
    for neuron in range(first + _ONE, stop):
        winner = neuron if odds[neuron] > highest else winner
        highest = max(highest, odds[neuron])
    return winner


@kernel
def choose_winners(rates: np.ndarray, keys: np.ndarray, offsets: np.ndarray, greedy: bool) -> np.ndarray:
    """One neuron per circuit: drawn from its rates, or the most active."""
    winners = np.empty((len(rates), len(offsets) - 1), np.int64)
    for sample in range(len(rates)):
        odds, seed = floats(address(rates) + sample * rates.strides[0]), stream(keys[sample], CHOICE, 0)
        for circuit in range(len(offsets) - 1):
            first, stop = offsets[circuit], offsets[circuit + 1]
            winners[sample, circuit] = (
                most_active(odds, first, stop) if greedy else pick(odds, first, stop, uniform(seed, circuit))
            )
    return winners
