"""Spike coding: an event-driven simulation of one decision.

An input that fires on most steps is treated as always on, less its silent steps. That is exact, and leaves a fifth
of the events on MNIST.
"""

from typing import Any

import numpy as np

from sb3_svpg.kernels.circuits import excite, pick
from sb3_svpg.kernels.jit import inner, kernel
from sb3_svpg.kernels.random import CIRCUIT_SPIKES, INPUT_SPIKES, stream, uniform
from sb3_svpg.kernels.rates import Blocks
from sb3_svpg.kernels.rows import fill, transmit

SILENT = -1


@inner
def sort_inputs(
    rates: np.ndarray, firing_rate: Any, uncertain: np.ndarray, chances: np.ndarray, busy: np.ndarray
) -> tuple[int, int]:
    """List the inputs whose spikes need a draw, with their chances, and those that fire on most steps."""
    n_uncertain = n_busy = 0
    for neuron in range(len(rates)):
        chance = rates[neuron] * firing_rate
        if 0 < chance < 1:
            uncertain[n_uncertain], chances[n_uncertain] = neuron, chance
            n_uncertain += 1
        if chance > 0.5:
            busy[n_busy] = neuron
            n_busy += 1
    return n_uncertain, n_busy


@inner
def draw_surprises(seed: Any, uncertain: np.ndarray, chances: np.ndarray, out: np.ndarray) -> None:
    """+1 where a quiet input fires, -1 where a busy one is silent, else 0."""
    for place in range(len(uncertain)):
        fires = uniform(seed, uncertain[place]) < chances[place]
        out[place] = np.float32(fires) - np.float32(chances[place] > np.float32(0.5))


@inner
def apply_window(signal: np.ndarray, step: int, decays: np.ndarray, memory: np.ndarray, out: np.ndarray) -> None:
    """One step of the window's filter, normalised by the window's mass so far.

    With two ``decays`` it is the double exponential, and ``memory`` has a row for each. With none it is the
    rectangle, and ``memory`` is a ring of past signals followed by their sum.
    """
    if len(decays):
        slow_decay, fast_decay, slow, fast = decays[0], decays[1], memory[0], memory[1]
        slow_mass = slow_decay * (1.0 - slow_decay ** (step + 1)) / (1.0 - slow_decay)
        fast_mass = fast_decay * (1.0 - fast_decay ** (step + 1)) / (1.0 - fast_decay)
        share = np.float32(1.0 / (slow_mass - fast_mass))
        for neuron in range(len(out)):
            # The tiny constant keeps a long silence from decaying into subnormal floats, which are slow.
            slow[neuron] = (slow[neuron] + signal[neuron]) * np.float32(slow_decay) + np.float32(1e-20)
            fast[neuron] = (fast[neuron] + signal[neuron]) * np.float32(fast_decay) + np.float32(1e-20)
            out[neuron] = (slow[neuron] - fast[neuron]) * share
    else:
        length = len(memory) - 1
        oldest, total = memory[step % length], memory[length]
        share = np.float32(1.0 / min(step + 1, length))
        for neuron in range(len(out)):
            total[neuron] += signal[neuron] - oldest[neuron]
            oldest[neuron] = signal[neuron]
            out[neuron] = total[neuron] * share


@inner
def _add_input_events(
    current: np.ndarray,
    uncertain: np.ndarray,
    surprises: np.ndarray,
    weight: Any,
    blocks: Blocks,
    rows: np.ndarray,
    scales: np.ndarray,
) -> int:
    count, balance = np.uint64(0), np.float32(0)
    for place in range(len(uncertain)):
        rows[count], scales[count] = uncertain[place], surprises[place]
        count += np.uint64(surprises[place] != 0)
    for event in range(count):
        balance += scales[event]
        scales[event] *= weight
    transmit(current, blocks[0], blocks[1], rows, scales, np.intp(count))  # type: ignore[arg-type]
    return int(balance)


@inner
def _add_circuit_events(
    current: np.ndarray, winners: np.ndarray, blocks: Blocks, rows: np.ndarray, scales: np.ndarray
) -> None:
    n_hidden = blocks[2].shape[1]
    n_from_hidden = count = 0
    for winner in winners:
        if winner != SILENT:
            rows[count] = winner if winner < n_hidden else winner - n_hidden
            n_from_hidden += winner < n_hidden
            count += 1
    transmit(current, blocks[2], blocks[3], rows, scales, n_from_hidden)
    transmit(current, blocks[4], blocks[3][:0], rows[n_from_hidden:], scales, count - n_from_hidden)


@inner
def _fire(
    odds: np.ndarray,
    offsets: np.ndarray,
    held: np.ndarray,
    seed: Any,
    firing_rate: Any,
    cumulative: np.ndarray,
    winners: np.ndarray,
) -> None:
    n_free = len(winners) - len(held)
    for circuit in range(len(winners)):
        draw = uniform(seed, circuit)
        if draw >= firing_rate:
            winners[circuit] = SILENT
        elif circuit < n_free:
            winners[circuit] = pick(odds, offsets[circuit], offsets[circuit + 1], draw / firing_rate, cumulative)
        else:
            winners[circuit] = held[circuit - n_free]


@kernel
def simulate(
    inputs: np.ndarray,
    keys: np.ndarray,
    held: np.ndarray,
    blocks: Blocks,
    resting: np.ndarray,
    gain: float,
    offsets: np.ndarray,
    n_steps: int,
    n_counted: int,
    firing_rate: float,
    decays: np.ndarray,
    n_memory_rows: int,
    counts: np.ndarray,
    totals: np.ndarray,
    record: np.ndarray,
) -> None:
    """The kernel of :func:`sb3_svpg.network.spikes.simulate`; it fills ``counts``, ``totals`` and ``record``."""
    n_inputs, n_neurons, n_circuits = inputs.shape[1], len(resting), len(offsets) - 1
    lists, values = np.empty((3, n_inputs + n_circuits), np.int32), np.empty((3, n_inputs), np.float32)
    uncertain, busy, rows = lists[0], lists[1], lists[2]
    chances, surprises, scales = values[0], values[1], values[2]
    scratch = np.empty((5, n_neurons), np.float32)
    steady, current, potentials, odds, cumulative = scratch[0], scratch[1], scratch[2], scratch[3], scratch[4]
    memory = np.empty((n_memory_rows, n_neurons), np.float32)
    winners = np.empty(n_circuits, np.int16)
    rate, input_weight = np.float32(firing_rate), np.float32(gain / firing_rate)
    circuit_weights = np.full(n_circuits, 1 / firing_rate, np.float32)
    for sample in range(len(inputs)):
        n_uncertain, n_busy = sort_inputs(inputs[sample], rate, uncertain, chances, busy)
        fill(steady, resting)
        scales[:n_busy] = input_weight
        transmit(steady, blocks[0], blocks[1], busy, scales, n_busy)
        memory[:] = 0
        winners[:] = SILENT
        drawn, held_now, counted, fired = uncertain[:n_uncertain], held[sample], counts[sample], totals[sample]
        n_input_spikes = n_busy * n_steps
        for step in range(n_steps):
            current[:] = 0
            draw_surprises(stream(keys[sample], INPUT_SPIKES, step), drawn, chances, surprises)
            n_input_spikes += _add_input_events(current, drawn, surprises, input_weight, blocks, rows, scales)
            _add_circuit_events(current, winners, blocks, rows, circuit_weights)
            apply_window(current, step, decays, memory, potentials)
            for neuron in range(n_neurons):
                potentials[neuron] += steady[neuron]
            excite(potentials, odds, offsets)
            _fire(odds, offsets, held_now, stream(keys[sample], CIRCUIT_SPIKES, step), rate, cumulative, winners)
            row = step - (n_steps - record.shape[1])
            for circuit in range(n_circuits):
                winner = winners[circuit]
                if row >= 0:
                    record[sample, row, circuit] = winner
                if winner != SILENT:
                    fired[winner] += 1
                    counted[winner] += step >= n_steps - n_counted
        fired[n_neurons] = n_input_spikes
