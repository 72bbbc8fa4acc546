"""Circuits of integrate-and-fire neurons with lateral inhibition (ours), at their steady rates.

A circuit of k neurons fires at the fixed point of ``q = max(0, (u + 1) / k + g (1 - Σq))``, up to ``HIGHEST_RATE``.
For small potentials u, that is close to their softmax.
"""

from typing import Any

import numpy as np

from sb3_svpg.kernels.compiling.jit import inner
from sb3_svpg.kernels.compiling.vectors import floats

# That of a spike on every step. A neuron loses what it has above its threshold, which matters less if spikes are rare.
HIGHEST_RATE = 4.0
INHIBITION = 1.0
_G = np.float32(INHIBITION)


@inner
def steady_rates(out: int, potentials: int, first: Any, stop: Any) -> None:
    """For the circuit of neurons ``first`` to ``stop``. The addresses are of neuron 0."""
    rates, given, zero, one = floats(out), floats(potentials), np.float32(0), np.float32(1)
    even, total = one / np.float32(stop - first), zero
    for neuron in range(first, stop):
        rates[neuron] = even * given[neuron] + even
        total += rates[neuron]
    # The neurons that the common term silences leave the sum, which lowers that term, until none leaves.
    n_active = np.float32(stop - first)
    common = _G * (one - total) / (one + n_active * _G)
    while True:
        count, total = zero, zero
        for neuron in range(first, stop):
            is_active = np.float32(rates[neuron] + common > 0)
            count, total = count + is_active, total + is_active * rates[neuron]
        if not count < n_active:
            break
        n_active, common = count, _G * (one - total) / (one + count * _G)
    for neuron in range(first, stop):
        rate = rates[neuron] + common
        rates[neuron] = zero if rate < 0 else (np.float32(HIGHEST_RATE) if rate > HIGHEST_RATE else rate)


@inner
def rate_changes(out: int, feedback: int, rates: int, first: Any, stop: Any) -> None:
    """What a little feedback f on the potentials does to those rates, per unit of its strength."""
    changes, given, own, zero = floats(out), floats(feedback), floats(rates), np.float32(0)
    count, total = zero, zero
    for neuron in range(first, stop):
        changes[neuron] = given[neuron] if 0 < own[neuron] < HIGHEST_RATE else zero
        count, total = count + np.float32(own[neuron] > 0), total + changes[neuron]
    common, scale = _G * total / (np.float32(1) + count * _G), np.float32(1) / np.float32(stop - first)
    for neuron in range(first, stop):
        changes[neuron] = scale * (changes[neuron] - common) if own[neuron] > 0 else zero
