"""Graded Box actions (ours): the arithmetic of :mod:`sb3_svpg.policy.grading`, for one decision or a batch.

A place is counted in neurons from a circuit's first. A circuit's coarseness is 0 if it has a neuron for every value.
"""

from typing import Any

import numpy as np

from sb3_svpg.kernels.arithmetic.random import DITHER, normal, stream
from sb3_svpg.kernels.compiling.jit import bare_kernel, inner, kernel

# The spread of the noise at a coarseness of 1, in neurons: enough to try every value between two of them.
DITHER_SPREAD = 0.4
FINEST = 1e-6
# How deep a valley must be to end a hill. In a short episode each action is judged alone. In a long one the env itself
# averages over steps, so the mean of two choices is good unless the policy shuns it almost wholly.
SHORT_DEPTH, LONG_DEPTH = 3.0, 300.0
# A place that has become far likelier says no more than one that has become somewhat so.
HIGHEST_LOG_RATIO = 2.0


@inner
def _mean_place(rates: np.ndarray, first: int, stop: int) -> tuple[float, float]:
    """The mean place of these neurons by their rates, and the sum of those."""
    total, moment = 1e-300, 0.0
    for neuron in range(first, stop):
        total += rates[neuron]
        moment += rates[neuron] * np.float64(neuron - first)
    return first + moment / total, total


@inner
def pull(rates: np.ndarray, winner: int) -> float:
    """From a circuit's winner to the mean place of it and its two neighbours."""
    return _mean_place(rates, max(winner - 1, 0), min(winner + 2, len(rates)))[0] - winner


@inner
def dither(key: int, circuit: int) -> float:
    return np.float64(normal(stream(key, DITHER, 0), circuit))


@inner
def drawn_place(rates: np.ndarray, winner: int, coarseness: float, noise: float) -> float:
    """``winner + (1 - ρ) pull + ρ σ noise``."""
    return winner + (1 - coarseness) * pull(rates, winner) + coarseness * DITHER_SPREAD * noise


@inner
def best_place(rates: np.ndarray, coarseness: float, depth: float) -> float:
    """The mean of the hill of rates around the highest, so that two good choices are not averaged into a bad one.

    The hill ends at the first neuron that has, further out, one with ``depth`` times its rate.
    """
    peak = 0
    for neuron in range(len(rates)):
        peak = neuron if rates[neuron] > rates[peak] else peak
    if not coarseness:
        return peak
    first, stop, beyond = 0, len(rates), 0.0
    for neuron in range(peak):
        first, beyond = neuron if beyond > depth * rates[neuron] else first, max(beyond, rates[neuron])
    beyond = 0.0
    for neuron in range(len(rates) - 1, peak, -1):
        stop, beyond = neuron + 1 if beyond > depth * rates[neuron] else stop, max(beyond, rates[neuron])
    return coarseness * _mean_place(rates, first, stop)[0] + (1 - coarseness) * (peak + pull(rates, peak))


@inner
def add_graded_change(changes: np.ndarray, rates: np.ndarray, winner: int, coarseness: float, noise: float) -> None:
    """Add the Δ that moves the pull towards the place that was tried: ``noise (1 - ρ) / (ρ σ) x ∂pull / ∂u``."""
    first, stop = max(winner - 1, 0), min(winner + 2, len(rates))
    mean, total = _mean_place(rates, first, stop)
    scale = noise * (1 - coarseness) / (coarseness * DITHER_SPREAD * total)
    for neuron in range(first, stop):
        changes[neuron] += scale * rates[neuron] * (neuron - mean)


@inner
def coarseness_score(own_pull: float, noise: float) -> float:
    """``∂ log π / ∂ log ρ``, with the noise's share of a change of the pull."""
    return noise * noise - 1 - noise * own_pull / DITHER_SPREAD


@kernel
def places_of(
    rates: np.ndarray, winners: np.ndarray, keys: np.ndarray, coarseness: np.ndarray, ends: np.ndarray, depth: float
) -> Any:
    """Of each decision and circuit: the place that it tries, or with no winners its best.

    :param ends: the first neuron of each circuit, and then their number.
    """
    places = np.empty((len(rates), len(coarseness)))
    for sample in range(len(rates)):
        for circuit in range(len(coarseness)):
            own, width = rates[sample, ends[circuit] : ends[circuit + 1]], coarseness[circuit]
            if not len(winners):
                places[sample, circuit] = best_place(own, width, depth)
                continue
            winner = winners[sample, circuit] - ends[circuit]
            places[sample, circuit] = (
                drawn_place(own, winner, width, dither(keys[sample], circuit)) if width else winner
            )
    return places


@bare_kernel
def note_trials(rates: np.ndarray, winners: np.ndarray, keys: np.ndarray, ends: np.ndarray, out: Any) -> None:
    """Fill in each circuit's pull, and its :func:`coarseness_score`."""
    pulls, scores = out
    for sample in range(len(rates)):
        for circuit in range(len(ends) - 1):
            own = pull(rates[sample, ends[circuit] : ends[circuit + 1]], winners[sample, circuit] - ends[circuit])
            pulls[sample, circuit], scores[sample, circuit] = own, coarseness_score(own, dither(keys[sample], circuit))


@kernel
def judge_trials(rates: np.ndarray, trials: Any, coarseness: np.ndarray, ends: np.ndarray, out: Any) -> None:
    """For places that were tried under other rates: add the whole Δ, and the rise of the noise's log density.

    :param trials: their winners, keys and pulls.
    """
    (winners, keys, pulls), (changes, log_ratios) = trials, out
    for sample in range(len(rates)):
        for circuit in range(len(coarseness)):
            first, stop = ends[circuit], ends[circuit + 1]
            trial = winners[sample, circuit] - first, keys[sample], circuit, pulls[sample, circuit]
            log_ratios[sample] += judge_trial(
                changes[sample, first:stop], rates[sample, first:stop], trial, coarseness[circuit]
            )


@inner
def judge_trial(changes: np.ndarray, rates: np.ndarray, trial: tuple[int, int, int, float], coarseness: float) -> float:
    """One circuit of :func:`judge_trials`.

    :param trial: the winner, the decision's key, the circuit's number and the pull.
    """
    winner, key, circuit, old_pull = trial
    for neuron in range(len(rates)):
        changes[neuron] += (neuron == winner) - rates[neuron]
    if not 0 < coarseness < 1:
        return 0.0
    drawn = dither(key, circuit)
    noise = drawn + (1 - coarseness) * (old_pull - pull(rates, winner)) / (coarseness * DITHER_SPREAD)
    add_graded_change(changes, rates, winner, coarseness, noise)
    return (drawn * drawn - noise * noise) / 2
