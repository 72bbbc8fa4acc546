"""Spike coding: an event-driven simulation of one decision.

An input that fires on most steps is treated as always on, less its silent steps. That is exact, and leaves a fifth
of the events on MNIST.
"""

from typing import Any, NamedTuple

import numpy as np

from sb3_svpg.kernels.arithmetic.random import CIRCUIT_SPIKES, INPUT_SPIKES, stream, uniform
from sb3_svpg.kernels.compiling.jit import inner, steady_kernel
from sb3_svpg.kernels.compiling.vectors import address, floats
from sb3_svpg.kernels.neurons.circuits import compete, most_active, pick
from sb3_svpg.kernels.spikes.delivery import SILENT, Wiring, add_circuit_events, add_input_events, is_due


class Timing(NamedTuple):
    """
    :param even: evenly spaced spikes, and not random ones.
    :param decays: of the double exponential; none for the rectangle.
    :param n_memory_rows: what :func:`apply_window` needs.
    """

    n_steps: int
    n_counted: int
    firing_rate: float
    even: bool
    decays: np.ndarray
    n_memory_rows: int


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
def draw_surprises(
    key: int, step: int, even: bool, uncertain: np.ndarray, chances: np.ndarray, out: np.ndarray
) -> None:
    """+1 where a quiet input fires, -1 where a busy one is silent, else 0."""
    seed = stream(key, INPUT_SPIKES, step)
    for place in range(len(uncertain) if even else 0):
        out[place] = np.float32(is_due(chances[place], step)) - np.float32(chances[place] > np.float32(0.5))
    for place in range(0 if even else len(uncertain)):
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
def _list_surprises(uncertain: np.ndarray, surprises: np.ndarray, rows: np.ndarray, scales: np.ndarray) -> int:
    count = np.uint64(0)
    for place in range(len(uncertain)):
        rows[count], scales[count] = uncertain[place], surprises[place]
        count += np.uint64(surprises[place] != 0)
    return np.intp(count)  # type: ignore[return-value]


@inner
def fire_at_random(
    rates: np.ndarray, offsets: np.ndarray, own: Any, seed: Any, firing_rate: Any, winners: np.ndarray
) -> None:
    """``own`` is the first circuit and the stop."""
    odds = floats(address(rates))
    for circuit in range(own[0], own[1]):
        draw = uniform(seed, circuit)
        winners[circuit] = SILENT
        if draw < firing_rate:
            winners[circuit] = pick(odds, offsets[circuit], offsets[circuit + 1], draw / firing_rate)


@inner
def _fire_evenly(rates: np.ndarray, offsets: np.ndarray, fires: bool, owed: np.ndarray, winners: np.ndarray) -> None:
    """Each neuron is owed its rate at each of its circuit's spikes, and the one that is owed most fires."""
    for neuron in range(len(owed) if fires else 0):
        owed[neuron] += rates[neuron]
    for circuit in range(len(winners)):
        winners[circuit] = SILENT
        if fires:
            winner = most_active(floats(address(owed)), offsets[circuit], offsets[circuit + 1])
            winners[circuit] = winner
            owed[winner] -= np.float32(1)


@steady_kernel
def simulate(
    inputs: np.ndarray, keys: np.ndarray, held: np.ndarray, wiring: Wiring, timing: Timing, out: tuple[np.ndarray, ...]
) -> None:
    """The kernel of ``network.plain.spikes.simulate``; it fills the counts, totals and record in ``out``."""
    counts, totals, record = out
    offsets, n_steps = wiring.circuits.offsets, timing.n_steps
    n_inputs, n_neurons, n_circuits = inputs.shape[1], len(wiring.resting), len(offsets) - 1
    lists, values = np.empty((3, n_inputs + n_circuits), np.int32), np.empty((5, n_inputs + n_circuits), np.float32)
    uncertain, busy, rows = lists[0], lists[1], lists[2]
    chances, surprises, scales, circuit_scales, balance = values[0], values[1], values[2], values[3], values[4]
    scratch = np.zeros((5, n_neurons), np.float32)
    steady, current, potentials, rates, owed = scratch[0], scratch[1], scratch[2], scratch[3], scratch[4]
    memory = np.empty((timing.n_memory_rows, n_neurons), np.float32)
    winners = np.empty(n_circuits, np.int16)
    rate, spike, zero = np.float32(timing.firing_rate), np.float32(1 / timing.firing_rate), np.intp(0)
    circuit_scales[:] = spike
    for sample in range(len(inputs)):
        n_uncertain, n_busy = sort_inputs(inputs[sample], rate, uncertain, chances, busy)
        for neuron in range(n_neurons):
            steady[neuron], owed[neuron] = wiring.resting[neuron], 0
        scales[:] = 1
        add_input_events(steady, wiring, spike, busy, scales, n_busy)
        memory[:] = 0
        winners[:] = SILENT
        drawn, counted, fired = uncertain[:n_uncertain], counts[sample], totals[sample]
        balance[:] = 0
        for step in range(n_steps):
            current[:] = 0
            draw_surprises(keys[sample], step, timing.even, drawn, chances, surprises)
            n_events = _list_surprises(drawn, surprises, rows, scales)
            for place in range(n_uncertain):
                balance[place] += surprises[place]
            add_input_events(current, wiring, spike, rows, scales, n_events)
            for entry in range(len(wiring.from_circuits)):
                add_circuit_events(current, winners, wiring.from_circuits[entry], rows, circuit_scales)
            apply_window(current, step, timing.decays, memory, potentials)
            for neuron in range(n_neurons):
                potentials[neuron] += steady[neuron]
            compete(address(rates), address(potentials), zero, np.float32(1), wiring.circuits, zero, n_circuits)
            if timing.even:
                _fire_evenly(rates, offsets, is_due(rate, step), owed, winners)
            else:
                seed = stream(keys[sample], CIRCUIT_SPIKES, step)
                fire_at_random(rates, offsets, (zero, n_circuits), seed, rate, winners)
            for place in range(held.shape[1]):
                circuit = n_circuits - held.shape[1] + place
                winners[circuit] = SILENT if winners[circuit] == SILENT else held[sample, place]
            row = step - (n_steps - record.shape[1])
            for circuit in range(n_circuits):
                winner = winners[circuit]
                if row >= 0:
                    record[sample, row, circuit] = winner
                if winner != SILENT:
                    fired[winner] += 1
                    counted[winner] += step >= n_steps - timing.n_counted
        for place in range(n_busy):
            fired[n_neurons + busy[place]] = n_steps
        for place in range(n_uncertain):
            fired[n_neurons + uncertain[place]] += np.int64(balance[place])
