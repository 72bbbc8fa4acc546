"""Spike-timing-dependent plasticity: each presynaptic spike adds the postsynaptic factor of its own step."""

from typing import Any

import numpy as np

from sb3_svpg.kernels.jit import inner, kernel
from sb3_svpg.kernels.random import INPUT_SPIKES, stream
from sb3_svpg.kernels.rates import Blocks
from sb3_svpg.kernels.rows import potentiate
from sb3_svpg.kernels.spikes import SILENT, apply_window, draw_surprises, sort_inputs


@inner
def _note_spikes(
    winners: np.ndarray, step: int, sign: Any, signal: np.ndarray, times: np.ndarray, counts: np.ndarray
) -> None:
    for winner in winners:
        if winner != SILENT:
            signal[winner] += sign
            times[winner, counts[winner]] = step
            counts[winner] += 1


@inner
def _note_surprises(surprises: np.ndarray, step: int, found: np.ndarray, times: np.ndarray, counts: np.ndarray) -> None:
    n_found = np.uint64(0)
    for entry in range(len(surprises)):
        found[n_found] = entry
        n_found += np.uint64(surprises[entry] != 0)
    for event in range(n_found):
        surprised = np.uint32(found[event])
        times[surprised, np.uint64(counts[surprised])] = step
        counts[surprised] += 1


@inner
def _list_active_inputs(
    uncertain: np.ndarray, n_uncertain: int, busy: np.ndarray, rates: np.ndarray, firing_rate: Any
) -> int:
    """Append the inputs that fire on every step to the uncertain ones; return how many there are in all."""
    for neuron in busy:
        if rates[neuron] * firing_rate >= 1:
            uncertain[n_uncertain] = neuron
            n_uncertain += 1
    return n_uncertain


@kernel
def correlate_spikes(
    inputs: np.ndarray,
    keys: np.ndarray,
    free: np.ndarray,
    held: np.ndarray,
    states: np.ndarray,
    modulators: np.ndarray,
    gain: float,
    n_steps: int,
    firing_rate: float,
    decays: np.ndarray,
    n_memory_rows: int,
    out: Blocks,
    bias: np.ndarray,
) -> None:
    """The kernel of :func:`sb3_svpg.rwta.rules.stdp_update`, before ``finish_update``.

    ``free`` is the record of the decision. ``held`` is that of the feedback phase, or has no steps under the paper's
    rule; ``states`` is v under the paper's rule and zero under feedback.
    """
    n_inputs, n_neurons, n_hidden, n_eligible = inputs.shape[1], len(bias), out[0].shape[1], free.shape[1]
    feedback = held.shape[1] > 0
    lists, values = np.empty((3, n_inputs), np.int32), np.empty((2, n_inputs), np.float32)
    uncertain, busy, found, chances, surprises = lists[0], lists[1], lists[2], values[0], values[1]
    input_times, input_counts = np.empty((n_inputs, n_eligible + 1), np.int32), np.empty(n_inputs, np.intp)
    times, counts = np.empty((n_neurons, 2 * n_eligible), np.int32), np.empty(n_neurons, np.intp)
    input_scales, circuit_scales = np.empty(input_times.shape, np.float32), np.empty(times.shape, np.float32)
    neurons = np.arange(n_neurons).astype(np.int32)
    # A row of v - trace (or held trace - free trace) per step, and then their sum; padded to whole vectors.
    post = np.empty((n_eligible + 1, (n_neurons + 7) // 8 * 8), np.float32)
    signal, memory = np.empty(n_neurons, np.float32), np.empty((n_memory_rows, n_neurons), np.float32)
    rate, spike = np.float32(firing_rate), np.float32(1 / firing_rate)
    for sample in range(len(inputs)):
        n_uncertain, n_busy = sort_inputs(inputs[sample], rate, uncertain, chances, busy)
        active = uncertain[: _list_active_inputs(uncertain, n_uncertain, busy[:n_busy], inputs[sample], rate)]
        input_counts[:], counts[:], memory[:], post[n_eligible] = 0, 0, 0, 0
        drawn, state, total = uncertain[:n_uncertain], states[sample], post[n_eligible]
        for step in range(n_eligible):
            draw_surprises(stream(keys[sample], INPUT_SPIKES, n_steps - n_eligible + step), drawn, chances, surprises)
            _note_surprises(surprises[:n_uncertain], step, found, input_times, input_counts)
            signal[:] = 0
            _note_spikes(free[sample, step], step, -spike, signal, times, counts)
            if feedback:
                _note_spikes(held[sample, step], step, spike, signal, times, counts)
            factor = post[step][:n_neurons]
            apply_window(signal, step, decays, memory, factor)
            for neuron in range(n_neurons):
                factor[neuron] += state[neuron]
                total[neuron] += factor[neuron]

        per_step = modulators[sample] / n_eligible
        for neuron in range(n_neurons):
            bias[neuron] += per_step * total[neuron]
            circuit_scales[neuron, : counts[neuron]] = per_step * spike * (0.5 if feedback else 1.0)
        for entry in range(len(active)):
            weight, count = per_step * spike * gain, input_counts[entry]
            is_busy = inputs[sample, active[entry]] * rate > 0.5
            input_scales[entry, :count] = -weight if is_busy else weight
            # A busy input adds the sum of all steps, less its silent ones.
            input_times[entry, count], input_scales[entry, count] = n_eligible, weight
            input_counts[entry] += is_busy
        potentiate(out[0], out[1], active, post, input_times, input_scales, input_counts)
        potentiate(out[2], out[3], neurons[:n_hidden], post, times, circuit_scales, counts)
        actions = neurons[: n_neurons - n_hidden]
        potentiate(out[4], out[1][:0], actions, post, times[n_hidden:], circuit_scales[n_hidden:], counts[n_hidden:])


@kernel
def fits_circuits(record: np.ndarray, offsets: np.ndarray) -> bool:
    """Whether each entry is silent or a neuron of its own circuit, which bounds the lists of spike times."""
    bounds = offsets.astype(np.int16)
    firsts, stops, entries = bounds[:-1], bounds[1:], record.reshape(len(record) * record.shape[1], record.shape[2])
    stray = False
    for row in range(len(entries)):
        for circuit in range(len(firsts)):
            neuron = entries[row, circuit]
            stray |= (neuron != SILENT) & ((neuron < firsts[circuit]) | (neuron >= stops[circuit]))
    return not stray
