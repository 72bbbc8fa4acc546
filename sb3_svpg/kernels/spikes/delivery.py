"""Carrying spikes across projections, and counting the synapses that they meet."""

from typing import Any, NamedTuple

import numpy as np

from sb3_svpg.kernels.arithmetic.tiles import add_rows
from sb3_svpg.kernels.compiling.jit import inner, kernel
from sb3_svpg.kernels.compiling.vectors import FLOAT_BYTES, address, floats, integers
from sb3_svpg.kernels.neurons.circuits import Circuits

SILENT = -1


class Wiring(NamedTuple):
    """
    :param from_inputs: links whose matrices lack the inputs' ``gain``.
    :param resting: each neuron's potential when nothing fires.
    """

    from_inputs: np.ndarray
    from_circuits: np.ndarray
    gain: np.ndarray
    resting: np.ndarray
    circuits: Circuits


@inner
def is_due(chance: Any, step: int) -> bool:
    """Whether an evenly spaced train has a spike on this step. A float32 times a step is exact in float64."""
    return bool(np.floor(np.float64(chance) * (step + 1) + 0.5) > np.floor(np.float64(chance) * step + 0.5))


@inner
def _add_row(to: int, link: Any, row: int, scale: Any) -> None:
    out = floats(to)
    if link.starts:
        starts, columns, weights = integers(link.starts), integers(link.columns), floats(link.address)
        for synapse in range(starts[row], starts[row + 1]):
            out[columns[synapse]] += scale * weights[synapse]
    else:
        weights = floats(link.address + row * link.n_targets * FLOAT_BYTES)
        for channel in range(link.n_targets):
            out[channel] += scale * weights[channel]


@inner
def _deliver(current: np.ndarray, link: Any, rows: np.ndarray, scales: np.ndarray, count: int) -> None:
    """Add the events that this link carries. ``rows`` lists their sources in order."""
    first, to = 0, address(current) + link.target * FLOAT_BYTES
    while first < count and rows[first] < link.first:
        first += 1
    while first < count and rows[count - 1] >= link.stop:
        count -= 1
    if not (link.n_taps or link.starts):
        listed, own = address(rows) + first * rows.itemsize, address(scales) + first * FLOAT_BYTES
        add_rows(to, own, link.address, link.n_targets, listed, count - first, link.n_targets)
        return
    for event in range(first, count):
        source, scale = rows[event] - link.first, scales[event]
        if not link.n_taps:
            _add_row(to, link, source, scale)
        taps = integers(link.taps + source * link.n_taps * 8)
        for tap in range(link.n_taps):
            if taps[2 * tap] >= 0:
                _add_row(to + taps[2 * tap + 1] * FLOAT_BYTES, link, np.intp(taps[2 * tap]), scale)  # type: ignore[arg-type]


@inner
def add_input_events(
    current: np.ndarray, wiring: Wiring, spike: Any, rows: np.ndarray, scales: np.ndarray, count: int
) -> None:
    """Add the listed inputs' spikes, or take them away where their scale is -1."""
    for event in range(count):
        scales[event] *= spike * wiring.gain[np.uint64(rows[event])]
    for entry in range(len(wiring.from_inputs)):
        _deliver(current, wiring.from_inputs[entry], rows, scales, count)


@inner
def add_circuit_events(
    current: np.ndarray, winners: np.ndarray, link: Any, rows: np.ndarray, scales: np.ndarray
) -> None:
    count = np.uint64(0)
    for circuit in range(np.uint64(link.first_circuit), np.uint64(link.stop_circuit)):
        rows[count] = winners[circuit]
        count += np.uint64(winners[circuit] != SILENT)
    _deliver(current, link, rows, scales, np.intp(count))  # type: ignore[arg-type]


@kernel
def count_operations(totals: np.ndarray, fan_out: np.ndarray, effort: np.ndarray) -> None:
    """Each sample's spikes and synaptic operations, into the first two columns of ``effort``."""
    for sample in range(len(totals)):
        own, n_spikes, n_operations = totals[sample], 0, 0
        for source in range(len(fan_out)):
            n_spikes += np.int64(own[source])  # type: ignore[assignment]
            n_operations += np.int64(own[source]) * fan_out[source]
        effort[sample, 0], effort[sample, 1] = n_spikes, n_operations


@kernel
def count_nonzero(weights: np.ndarray, by_row: np.ndarray) -> None:
    for row in range(len(weights)):
        own, count = weights[row], np.int32(0)
        for column in range(len(own)):
            count = np.int32(count + np.int32(own[column] != 0))
        by_row[row] = count
