"""Rate coding: the input drive and mean-field settling.

``blocks`` is always (state-hidden, state-action, hidden-hidden, hidden-action, action-hidden); the last is the
transpose of the one before it.
"""

from typing import Any

import numpy as np

from sb3_svpg.kernels.circuits import choose_winners, excite, normalise
from sb3_svpg.kernels.jit import inner, kernel
from sb3_svpg.kernels.random import RATE_NOISE, START, normal, stream, uniform
from sb3_svpg.kernels.rows import add_rows, fill, list_nonzero, transmit

Blocks = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]

# A group of samples shares each strip of the weights while that strip is in the cache.
_GROUP, _STRIP = 64, 128
_SETTLING_GROUP, _FLOATS_IN_CACHE = 12, 5000


@kernel
def resting_potentials(blocks: Blocks, bias: np.ndarray, centre: np.ndarray, gain: float) -> np.ndarray:
    """``b - gain * centre J_in``: centring the inputs is only a change of bias, so they stay sparse."""
    rows, scales = np.empty(len(centre), np.int32), np.empty(len(centre), np.float32)
    count = list_nonzero(centre, rows, scales)
    for entry in range(count):
        scales[entry] *= -gain
    resting = bias.copy()
    transmit(resting, blocks[0], blocks[1], rows, scales, count)
    return resting


@kernel
def input_drive(inputs: np.ndarray, blocks: Blocks, resting: np.ndarray, gain: float) -> np.ndarray:
    """``resting + gain * inputs J_in``."""
    to_hidden, to_action = blocks[0], blocks[1]
    n_hidden = to_hidden.shape[1]
    drive = np.zeros((len(inputs), len(resting)), np.float32)
    shape = (min(_GROUP, len(inputs)), inputs.shape[1])
    rows, scales, counts = np.empty(shape, np.int32), np.empty(shape, np.float32), np.empty(shape[0], np.intp)
    for first in range(0, len(inputs), _GROUP):
        group = drive[first : first + _GROUP]
        for member in range(len(group)):
            counts[member] = list_nonzero(inputs[first + member], rows[member], scales[member])
        for column in range(0, n_hidden if len(to_hidden) else 0, _STRIP):
            for member in range(len(group)):
                strip = group[member][column : min(column + _STRIP, n_hidden)]
                add_rows(strip, to_hidden, column, rows[member], scales[member], counts[member])
        for member in range(len(group)):
            total = group[member]
            if len(to_action):
                add_rows(total[n_hidden:], to_action, 0, rows[member], scales[member], counts[member])
            for neuron in range(len(total)):
                total[neuron] = resting[neuron] + np.float32(gain) * total[neuron]
    return drive


@inner
def _broadcast(
    potentials: np.ndarray,
    changes: np.ndarray,
    members: np.ndarray,
    first: Any,
    stop: Any,
    blocks: Blocks,
    neurons: np.ndarray,
) -> None:
    """For the listed samples, pass the change in the rates of neurons ``first`` to ``stop`` on to every potential."""
    hidden_hidden, action_hidden = blocks[2], blocks[4]
    n_hidden = hidden_hidden.shape[1]
    last_hidden = min(stop, n_hidden)
    if len(hidden_hidden):
        band = max(8, _FLOATS_IN_CACHE // n_hidden)
        for row in range(first, last_hidden, band):
            count = min(band, last_hidden - row)
            for member in members:
                add_rows(potentials[member][:n_hidden], hidden_hidden, 0, neurons[row:], changes[member][row:], count)
    for member in members:
        own, change = potentials[member], changes[member]
        moved = change[first:last_hidden]
        for action in range(len(action_hidden)):
            weights = action_hidden[action][first:last_hidden]
            total = np.float32(0)
            for place in range(len(moved)):
                total += weights[place] * moved[place]
            own[n_hidden + action] += total
        if stop > n_hidden and len(action_hidden):
            add_rows(own[:n_hidden], action_hidden, 0, neurons, change[n_hidden:], len(action_hidden))


@inner
def _send(rates: np.ndarray, sent: np.ndarray, change: np.ndarray, first: Any, noise: float, seed: Any) -> None:
    """Replace what other neurons see of ``rates``, with noise, and note the change."""
    if noise > 0:
        for place in range(len(rates)):
            change[place] = rates[place] + np.float32(noise) * normal(seed, first + place)
    else:
        fill(change[: len(rates)], rates)
    for place in range(len(rates)):
        seen = change[place]
        seen = np.float32(0) if seen < 0 else (np.float32(1) if seen > 1 else seen)
        change[place] = seen - sent[place]
        sent[place] = seen


@inner
def _has_settled(rates: np.ndarray, previous: np.ndarray, tolerance: Any, every_neuron: bool) -> bool:
    total, n_moving = np.float32(0), np.int32(0)
    for neuron in range(len(rates)):
        moved = abs(rates[neuron] - previous[neuron])
        total += moved
        n_moving = np.int32(n_moving + np.int32(moved >= tolerance))
    return bool(n_moving == 0 if every_neuron else total < tolerance * len(rates))


@inner
def _start_at_random(rates: np.ndarray, key: int, offsets: np.ndarray) -> None:
    seed = stream(key, START, 0)
    for neuron in range(len(rates)):
        rates[neuron] = np.float32(1) - uniform(seed, neuron)
    normalise(rates, offsets)


@kernel
def settle(
    drive: np.ndarray,
    start: np.ndarray,
    keys: np.ndarray,
    blocks: Blocks,
    offsets: np.ndarray,
    turns: np.ndarray,
    random_start: bool,
    noise: float,
    max_iterations: int,
    tolerance: float,
    every_neuron: bool,
) -> tuple[np.ndarray, np.ndarray]:
    """The kernel of :func:`sb3_svpg.network.rates.settle`. Only changes of rate are passed on between turns."""
    n_samples, n_neurons = drive.shape
    settled, effort = np.empty_like(drive), np.zeros((n_samples, 2), np.int64)
    scratch = np.empty((4, _SETTLING_GROUP, n_neurons), np.float32)
    potentials, sent, changes, previous = scratch[0], scratch[1], scratch[2], scratch[3]
    neurons, members = np.arange(n_neurons).astype(np.int32), np.empty(_SETTLING_GROUP, np.intp)
    for base in range(0, n_samples, _SETTLING_GROUP):
        n_moving = min(_SETTLING_GROUP, n_samples - base)
        for member in range(n_moving):
            members[member], rates = member, settled[base + member]
            if random_start:
                _start_at_random(rates, keys[base + member], offsets)
            else:
                fill(rates, start[(base + member) % len(start)])
            fill(potentials[member], drive[base + member])
            fill(sent[member], rates)
            fill(changes[member], rates)
            fill(previous[member], rates)
        first, stop = np.intp(0), n_neurons
        for iteration in range(max_iterations):
            moving, n_moving = members[:n_moving], 0
            for turn in range(len(turns) - 1):
                _broadcast(potentials, changes, moving, first, stop, blocks, neurons)
                circuits = offsets[turns[turn] : turns[turn + 1] + 1]
                first, stop = np.intp(circuits[0]), np.intp(circuits[-1])
                for member in moving:
                    rates, seed = settled[base + member], stream(keys[base + member], RATE_NOISE, iteration)
                    excite(potentials[member], rates, circuits)
                    normalise(rates, circuits)
                    _send(rates[first:stop], sent[member][first:], changes[member][first:], first, noise, seed)
            for member in moving:
                converged = _has_settled(settled[base + member], previous[member], np.float32(tolerance), every_neuron)
                fill(previous[member], settled[base + member])
                effort[base + member, 0], effort[base + member, 1] = iteration + 1, converged
                members[n_moving] = member
                n_moving += not converged
            if not n_moving:
                break
    return settled, effort


@kernel
def decide(
    inputs: np.ndarray,
    keys: np.ndarray,
    blocks: Blocks,
    bias: np.ndarray,
    centre: np.ndarray,
    gain: float,
    greedy: bool,
    start: np.ndarray,
    offsets: np.ndarray,
    turns: np.ndarray,
    random_start: bool,
    noise: float,
    max_iterations: int,
    tolerance: float,
    every_neuron: bool,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Rates, winners, drive and effort in one call, since on a small network the calls cost more than the work."""
    drive = input_drive(inputs, blocks, resting_potentials(blocks, bias, centre, gain), gain)
    rates, effort = settle(
        drive, start, keys, blocks, offsets, turns, random_start, noise, max_iterations, tolerance, every_neuron
    )
    return rates, choose_winners(rates, keys, offsets, greedy), drive, effort
