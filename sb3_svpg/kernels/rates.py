"""Rate coding: the input drive, mean-field settling, and the pre x post update.

``blocks`` is always (state-hidden, state-action, hidden-hidden, hidden-action, action-hidden); the last is the
transpose of the one before it.
"""

from typing import Any

import numpy as np

from sb3_svpg.kernels.circuits import excite, normalise
from sb3_svpg.kernels.jit import inner, kernel
from sb3_svpg.kernels.random import RATE_NOISE, START, normal, stream, uniform
from sb3_svpg.kernels.rows import add_rows, fill, list_nonzero, potentiate, transmit

Blocks = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]

# A group of samples shares each strip of the weights while that strip is in the cache.
_GROUP, _STRIP = 64, 128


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
    potentials: np.ndarray, change: np.ndarray, first: int, stop: int, blocks: Blocks, neurons: np.ndarray
) -> None:
    """Pass the change in the rates of neurons ``first`` to ``stop`` on to every potential."""
    hidden_hidden, action_hidden = blocks[2], blocks[4]
    n_hidden = hidden_hidden.shape[1]
    last_hidden = min(stop, n_hidden)
    if first < n_hidden:
        moved = change[first:last_hidden]
        if len(hidden_hidden):
            add_rows(potentials[:n_hidden], hidden_hidden, 0, neurons[first:], moved, len(moved))
        for action in range(len(action_hidden)):
            weights = action_hidden[action][first:last_hidden]
            total = np.float32(0)
            for place in range(len(moved)):
                total += weights[place] * moved[place]
            potentials[n_hidden + action] += total
    if stop > n_hidden and len(action_hidden):
        add_rows(potentials[:n_hidden], action_hidden, 0, neurons, change[n_hidden:], len(action_hidden))


@inner
def _send(rates: np.ndarray, sent: np.ndarray, change: np.ndarray, first: int, noise: Any, seed: Any) -> None:
    """Replace what other neurons see of ``rates``, with noise, and note the change."""
    if noise > 0:
        for place in range(len(rates)):
            change[place] = rates[place] + noise * normal(seed, first + place)
    else:
        fill(change, rates)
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
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The kernel of :func:`sb3_svpg.rwta.rates.settle`. Only changes of rate are passed on between turns."""
    n_samples, n_neurons = drive.shape
    settled = np.empty_like(drive)
    iterations, converged = np.zeros(n_samples, np.int64), np.zeros(n_samples, np.bool_)
    scratch = np.empty((4, n_neurons), np.float32)
    potentials, sent, change, previous = scratch[0], scratch[1], scratch[2], scratch[3]
    neurons = np.arange(n_neurons).astype(np.int32)
    for sample in range(n_samples):
        rates = settled[sample]
        if random_start:
            seed = stream(keys[sample], START, 0)
            for neuron in range(n_neurons):
                rates[neuron] = np.float32(1) - uniform(seed, neuron)
            normalise(rates, offsets)
        else:
            fill(rates, start[sample % len(start)])
        fill(potentials, drive[sample])
        fill(sent, rates)
        fill(change, rates)
        first, stop = np.intp(0), n_neurons
        while iterations[sample] < max_iterations and not converged[sample]:
            fill(previous, rates)
            seed = stream(keys[sample], RATE_NOISE, iterations[sample])
            for turn in range(len(turns) - 1):
                _broadcast(potentials, change, first, stop, blocks, neurons)
                circuits = offsets[turns[turn] : turns[turn + 1] + 1]
                first, stop = np.intp(circuits[0]), np.intp(circuits[-1])
                excite(potentials, rates, circuits)
                normalise(rates, circuits)
                _send(rates[first:stop], sent[first:stop], change[first:stop], first, np.float32(noise), seed)
            iterations[sample] += 1
            converged[sample] = _has_settled(rates, previous, np.float32(tolerance), every_neuron)
    return settled, iterations, converged


@inner
def _correlate(
    pre: np.ndarray,
    post: np.ndarray,
    gain: Any,
    to_hidden: np.ndarray,
    to_action: np.ndarray,
    rows: np.ndarray,
    scales: np.ndarray,
) -> None:
    for neuron in range(max(len(to_hidden), len(to_action))):
        count = list_nonzero(pre[:, neuron], rows, scales)
        for entry in range(count):
            scales[entry] *= gain
        potentiate(to_hidden, to_action, neuron, post, rows, scales, count)


@kernel
def correlate_rates(inputs: np.ndarray, pre: np.ndarray, post: np.ndarray, gain: float, out: Blocks) -> None:
    """Add ``gain * inputsᵀ post`` to the state blocks of ``out`` and ``preᵀ post`` to the others."""
    n_hidden = out[0].shape[1]
    rows, scales = np.empty(len(post), np.int32), np.empty(len(post), np.float32)
    _correlate(inputs, post, np.float32(gain), out[0], out[1], rows, scales)
    _correlate(pre[:, :n_hidden], post, np.float32(1), out[2], out[3], rows, scales)
    _correlate(pre[:, n_hidden:], post, np.float32(1), out[4], out[1][:0], rows, scales)


@kernel
def finish_update(out: Blocks, bias: np.ndarray, centre: np.ndarray, gain: float) -> None:
    """Centre the state blocks, and give each symmetric synapse the sum of its two directions."""
    rows, scales = np.zeros(1, np.int32), np.empty(1, np.float32)
    post = bias.reshape(1, -1)
    for neuron in range(len(centre)):
        if centre[neuron] != 0:
            scales[0] = -gain * centre[neuron]
            potentiate(out[0], out[1], neuron, post, rows, scales, 1)
    hidden_hidden, hidden_action, action_hidden = out[2], out[3], out[4]
    for row in range(len(hidden_hidden)):
        for column in range(row + 1):
            total = hidden_hidden[row, column] + hidden_hidden[column, row]
            hidden_hidden[row, column] = hidden_hidden[column, row] = total
    for row in range(len(hidden_action)):
        for column in range(len(action_hidden)):
            hidden_action[row, column] += action_hidden[column, row]
