"""Spike-timing-dependent plasticity: each presynaptic spike adds the postsynaptic factor of its own step."""

from typing import Any, NamedTuple

import numpy as np

from sb3_svpg.kernels.arithmetic.tiles import TILE_COLUMNS, add_rows
from sb3_svpg.kernels.compiling.jit import inner, kernel, steady_kernel
from sb3_svpg.kernels.compiling.vectors import FLOAT_BYTES, address, lowest_bit
from sb3_svpg.kernels.spikes.delivery import SILENT
from sb3_svpg.kernels.spikes.windowed import Timing, apply_window, draw_surprises, sort_inputs

_WORD = 64


class Decisions(NamedTuple):
    """
    :param free: the spike record of each decision.
    :param held: that of the feedback phase; it has no steps under the paper's rule.
    :param states: v under the paper's rule, and zero under feedback.
    """

    inputs: np.ndarray
    keys: np.ndarray
    free: np.ndarray
    held: np.ndarray
    states: np.ndarray
    modulators: np.ndarray


class Sums(NamedTuple):
    """Links to the matrices that receive ``Σ spike x factor``, and ``Σ factor``."""

    from_inputs: np.ndarray
    from_circuits: np.ndarray
    bias: np.ndarray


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
def _mark_surprises(surprises: np.ndarray, step: int, marks: np.ndarray) -> None:
    """Set the step's bit for each surprise. This vectorises, where appending to lists does not."""
    word, bit = marks[step // _WORD], np.uint64(1) << np.uint64(step % _WORD)
    for entry in range(len(surprises)):
        word[entry] |= bit if surprises[entry] != 0 else np.uint64(0)


@inner
def _list_marked_steps(marks: np.ndarray, entry: int, scale: Any, times: np.ndarray, scales: np.ndarray) -> int:
    count = np.uint64(0)
    for word in range(len(marks)):
        bits = marks[word, entry]
        while bits:
            times[count], scales[count] = np.uint64(word * _WORD) + lowest_bit(bits), scale
            count += np.uint64(1)
            bits &= bits - np.uint64(1)
    return np.intp(count)  # type: ignore[return-value]


@inner
def _potentiate(
    links: np.ndarray, neurons: np.ndarray, post: np.ndarray, rows: np.ndarray, scales: np.ndarray, counts: np.ndarray
) -> None:
    """To each listed neuron's sums, add its own list of rows of ``post``, a strip at a time while that is cached."""
    for place in range(len(links)):
        link = links[place]
        for column in range(0, link.n_targets, TILE_COLUMNS):
            strip, width = (
                address(post) + (link.target + column) * FLOAT_BYTES,
                min(TILE_COLUMNS, link.n_targets - column),
            )
            for entry in range(len(neurons)):
                if counts[entry] and link.first <= neurons[entry] < link.stop:
                    sums = link.address + (neurons[entry] * link.n_targets + column) * FLOAT_BYTES
                    add_rows(
                        sums, address(scales[entry]), strip, post.shape[1], address(rows[entry]), counts[entry], width
                    )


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


@steady_kernel
def correlate_spikes(decisions: Decisions, timing: Timing, out: Sums) -> None:
    """The kernel of :func:`sb3_svpg.network.rules.stdp_update`, one direction of each synapse at a time."""
    inputs, keys, free, held, states, modulators = decisions
    bias, n_steps, firing_rate = out.bias, timing.n_steps, timing.firing_rate
    n_inputs, n_neurons, n_eligible = inputs.shape[1], len(bias), free.shape[1]
    feedback = held.shape[1] > 0
    lists, values = np.empty((2, n_inputs), np.int32), np.empty((2, n_inputs), np.float32)
    uncertain, busy, chances, surprises = lists[0], lists[1], values[0], values[1]
    marks = np.empty((n_eligible // _WORD + 1, n_inputs), np.uint64)
    input_times, input_counts = np.empty((n_inputs, n_eligible + 1), np.int32), np.empty(n_inputs, np.intp)
    times, counts = np.empty((n_neurons, 2 * n_eligible), np.int32), np.empty(n_neurons, np.intp)
    input_scales, circuit_scales = np.empty(input_times.shape, np.float32), np.empty(times.shape, np.float32)
    neurons = np.arange(n_neurons).astype(np.int32)
    # A row of v - trace (or held trace - free trace) per step, and then their sum; padded to whole cache lines.
    post = np.empty((n_eligible + 1, (n_neurons + 15) // 16 * 16), np.float32)
    signal, memory = np.empty(n_neurons, np.float32), np.empty((timing.n_memory_rows, n_neurons), np.float32)
    rate, spike = np.float32(firing_rate), np.float32(1 / firing_rate)
    for sample in range(len(inputs)):
        n_uncertain, n_busy = sort_inputs(inputs[sample], rate, uncertain, chances, busy)
        active = uncertain[: _list_active_inputs(uncertain, n_uncertain, busy[:n_busy], inputs[sample], rate)]
        marks[:], counts[:], memory[:], post[n_eligible] = 0, 0, 0, 0
        drawn, state, total = uncertain[:n_uncertain], states[sample], post[n_eligible]
        for step in range(n_eligible):
            draw_surprises(keys[sample], n_steps - n_eligible + step, timing.even, drawn, chances, surprises)
            _mark_surprises(surprises[:n_uncertain], step, marks)
            signal[:] = 0
            _note_spikes(free[sample, step], step, -spike, signal, times, counts)
            if feedback:
                _note_spikes(held[sample, step], step, spike, signal, times, counts)
            factor = post[step][:n_neurons]
            apply_window(signal, step, timing.decays, memory, factor)
            for neuron in range(n_neurons):
                factor[neuron] += state[neuron]
                total[neuron] += factor[neuron]

        per_step = modulators[sample] / n_eligible
        for neuron in range(n_neurons):
            bias[neuron] += per_step * total[neuron]
            circuit_scales[neuron, : counts[neuron]] = per_step * spike * (0.5 if feedback else 1.0)
        for entry in range(len(active)):
            weight, is_busy = per_step * spike, inputs[sample, active[entry]] * rate > 0.5
            scale = np.float32(-weight if is_busy else weight)
            count = _list_marked_steps(marks, entry, scale, input_times[entry], input_scales[entry])
            # A busy input adds the sum of all steps, less its silent ones.
            input_times[entry, count], input_scales[entry, count] = n_eligible, weight
            input_counts[entry] = count + is_busy
        _potentiate(out.from_inputs, active, post, input_times, input_scales, input_counts)
        _potentiate(out.from_circuits, neurons, post, times, circuit_scales, counts)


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
