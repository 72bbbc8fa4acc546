"""Spikes in a network that decides bottom up: the kernels of :mod:`sb3_svpg.network.plain.cascade`."""

from typing import Any, NamedTuple

import numpy as np

from sb3_svpg.kernels.arithmetic.random import CIRCUIT_SPIKES, FEEDBACK_SPIKES, INPUT_SPIKES, stream, uniform
from sb3_svpg.kernels.compiling.jit import inner, steady_kernel
from sb3_svpg.kernels.compiling.vectors import address, floats
from sb3_svpg.kernels.neurons.circuits import compete, most_active
from sb3_svpg.kernels.spikes.delivery import SILENT, Wiring, add_circuit_events, add_input_events, is_due
from sb3_svpg.kernels.spikes.windowed import fire_at_random


class Course(NamedTuple):
    """
    :param margin: the lead, summed over the steps, that ends a decision.
    :param layers: the first circuit of each layer, and then the number of circuits.
    """

    n_steps: int
    firing_rate: float
    even: bool
    margin: float
    layers: np.ndarray


@inner
def _list_input_spikes(
    lit: np.ndarray, chances: np.ndarray, key: int, step: int, even: bool, rows: np.ndarray, totals: Any
) -> int:
    count, seed = np.uint64(0), stream(key, INPUT_SPIKES, step)
    for place in range(len(lit)):
        fires = is_due(chances[place], step) if even else uniform(seed, lit[place]) < chances[place]
        rows[count] = lit[place]
        totals[lit[place]] += np.float32(fires)
        count += np.uint64(fires)
    return np.intp(count)  # type: ignore[return-value]


@inner
def _fire_evenly(behind: np.ndarray, offsets: np.ndarray, own: Any, fires: bool, winners: np.ndarray) -> None:
    odds = floats(address(behind))
    for circuit in range(np.uint64(own[0]), np.uint64(own[1])):
        winners[circuit] = SILENT
        if fires:
            winners[circuit] = most_active(odds, offsets[circuit], offsets[circuit + np.uint64(1)])


@inner
def _lead(potentials: np.ndarray, offsets: np.ndarray, first: int) -> Any:
    least = np.float32(np.inf)
    for circuit in range(first, len(offsets) - 1):
        highest = second = np.float32(-np.inf)
        for neuron in range(offsets[circuit], offsets[circuit + 1]):
            highest, second = max(highest, potentials[neuron]), max(second, min(highest, potentials[neuron]))
        least = min(least, highest - second)
    return least


@steady_kernel
def run(inputs: np.ndarray, keys: np.ndarray, wiring: Wiring, course: Course, out: tuple[np.ndarray, ...]) -> None:
    """It fills the rates, totals (which come in as zeros), steps and record in ``out``. A record may have no steps."""
    all_rates, all_totals, n_steps, record = out
    offsets, layers, resting = wiring.circuits.offsets, course.layers, wiring.resting
    n_inputs, n_neurons, n_circuits = inputs.shape[1], len(resting), len(offsets) - 1
    lists, values = np.empty((2, n_inputs + n_circuits + 1), np.int32), np.ones((3, n_inputs + n_circuits), np.float32)
    lit, rows, chances, scales, ones = lists[0], lists[1], values[0], values[1], values[2]
    scratch, winners = np.empty((3, n_neurons), np.float32), np.empty(n_circuits, np.int16)
    current, potentials, behind = scratch[0], scratch[1], scratch[2]
    rate, one = np.float32(course.firing_rate), np.float32(1)
    for sample in range(len(inputs)):
        rates, totals, n_lit = all_rates[sample], all_totals[sample], np.uint64(0)
        for source in range(n_inputs):
            lit[n_lit], chances[n_lit] = source, inputs[sample, source] * rate
            n_lit += np.uint64(inputs[sample, source] > 0)
        current[:] = 0
        for step in range(course.n_steps):
            arrived = floats(address(totals[n_neurons:]))
            n_events = _list_input_spikes(lit[:n_lit], chances, keys[sample], step, course.even, rows, arrived)
            scales[:n_events] = 1
            add_input_events(current, wiring, one, rows, scales, n_events)
            share, seed = one / (rate * np.float32(step + 1)), stream(keys[sample], CIRCUIT_SPIKES, step)
            n_spikes, is_even_due = np.float32(np.floor(np.float64(rate) * (step + 1) + 0.5)), is_due(rate, step)
            for layer in range(len(layers) - 1):
                first, stop = layers[layer], layers[layer + 1]
                low, high = offsets[first], offsets[stop] if first < stop else np.uint64(n_neurons)
                for neuron in range(low, high):
                    rates[neuron] = potentials[neuron] = resting[neuron] + current[neuron] * share
                compete(address(rates), address(rates), np.intp(0), one, wiring.circuits, first, stop)
                for neuron in range(low, high):
                    behind[neuron] = n_spikes * rates[neuron] - totals[neuron]
                own = first, stop
                if course.even:
                    _fire_evenly(behind, offsets, own, is_even_due, winners)
                else:
                    fire_at_random(rates, offsets, own, seed, rate, winners)
                for circuit in range(np.uint64(first), np.uint64(stop)):
                    if winners[circuit] != SILENT:
                        totals[np.uint64(winners[circuit])] += one
                for entry in range(len(wiring.from_circuits)):
                    if first < stop and wiring.from_circuits[entry].first_circuit == first:
                        add_circuit_events(current, winners, wiring.from_circuits[entry], rows, ones)
            for circuit in range(n_circuits if record.shape[1] else 0):
                record[sample, step, circuit] = winners[circuit]
            n_steps[sample] = step + 1
            if course.margin < np.inf and _lead(potentials, offsets, layers[-2]) * (step + 1) >= course.margin:
                break


@steady_kernel
def spike_differences(
    changes: np.ndarray, rates: np.ndarray, keys: np.ndarray, offsets: np.ndarray, phase: tuple[int, int, int, float]
) -> None:
    """In place. ``phase`` is the first and the stop circuit, the steps, and β."""
    for sample in range(len(changes)):
        as_spikes(address(changes[sample]), address(rates[sample]), keys[sample], offsets, phase)


@inner
def as_spikes(changes: int, rates: int, key: int, offsets: np.ndarray, phase: tuple[int, int, int, float]) -> None:
    """:func:`spike_differences` for one sample, whose arrays come as addresses."""
    first, stop, n_steps, strength = phase[0], phase[1], np.float32(phase[2]), np.float32(phase[3])
    unit = np.float32(1) / (strength * n_steps)
    own, free, seed = floats(changes), floats(rates), stream(key, FEEDBACK_SPIKES, 0)
    for circuit in range(first, stop):
        start, last = uniform(seed, circuit), offsets[circuit + 1] - np.uint64(1)
        free_sum = nudged_sum = before = np.float32(0)
        for neuron in range(offsets[circuit], last):
            free_sum += free[neuron]
            nudged_sum += free[neuron] + strength * own[neuron]
            ahead = np.floor(n_steps * nudged_sum + start) - np.floor(n_steps * free_sum + start)
            own[neuron], before = (ahead - before) * unit, ahead
        own[last] = -before * unit
