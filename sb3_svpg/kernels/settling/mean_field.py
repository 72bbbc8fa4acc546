"""Mean-field settling. Only changes of rate are passed on between turns."""

from typing import Any, NamedTuple

import numpy as np

from sb3_svpg.kernels.arithmetic.random import RATE_NOISE, START, normal, stream, uniform
from sb3_svpg.kernels.arithmetic.tiles import TILE_ROWS, add_rows_to_four
from sb3_svpg.kernels.compiling.jit import inner, steady_kernel
from sb3_svpg.kernels.compiling.vectors import FLOAT_BYTES, address, floats
from sb3_svpg.kernels.neurons.circuits import Circuits, compete

_GROUP = 16
# What is kept of each sample that is still moving.
_POTENTIALS, _SENT, _CHANGES, _PREVIOUS, _N_KEPT = range(5)


class Schedule(NamedTuple):
    """
    :param turns: bounds of the groups of circuits that update together. Circuits past the last bound are held.
    :param every_neuron: stop when every change is below the tolerance, not just their mean.
    :param top_down: whether a projection also carries its target's rates back to its source.
    """

    turns: np.ndarray
    random_start: bool
    noise: float
    max_iterations: int
    tolerance: float
    every_neuron: bool
    top_down: bool


@inner
def _kept(state: np.ndarray, slot: int, kind: Any) -> int:
    return address(state) + slot * state.strides[0] + kind * state.strides[1]


@inner
def _copy(to: int, source: int, count: int) -> None:
    out, values = floats(to), floats(source)
    for place in range(count):
        out[place] = values[place]


@inner
def _broadcast(state: np.ndarray, n_moving: int, first: int, stop: int, links: np.ndarray, neurons: np.ndarray) -> None:
    """Pass the change in the rates of neurons ``first`` to ``stop`` on to every potential."""
    stride = state.strides[0] // FLOAT_BYTES
    for entry in range(len(links)):
        link = links[entry]
        low, high = max(first, link.first), min(stop, link.stop)
        for slot in range(0, n_moving if low < high else 0, TILE_ROWS):
            own = address(state) + slot * state.strides[0]
            add_rows_to_four(
                (own + _POTENTIALS * state.strides[1] + link.target * FLOAT_BYTES, stride),
                (own + _CHANGES * state.strides[1], stride, 1),
                (link.address, link.n_targets),
                (address(neurons) + low * neurons.itemsize, high - low),
                link.n_targets,
            )


@inner
def _send(rates: Any, sent: Any, change: Any, first: Any, stop: Any, noise: Any, seed: Any) -> None:
    """Replace what other neurons see of the rates, with noise, and note the change."""
    for neuron in range(first, stop):
        seen = rates[neuron] + noise * normal(seed, neuron) if noise > 0 else rates[neuron]
        seen = np.float32(0) if seen < 0 else (np.float32(1) if seen > 1 else seen)
        change[neuron] = seen - sent[neuron]
        sent[neuron] = seen


@inner
def _has_settled(rates: Any, previous: Any, n_neurons: int, tolerance: Any, every_neuron: bool) -> bool:
    total, n_moving = np.float32(0), np.int32(0)
    for neuron in range(n_neurons):
        moved = abs(rates[neuron] - previous[neuron])
        previous[neuron] = rates[neuron]
        total += moved
        n_moving = np.int32(n_moving + np.int32(moved >= tolerance))
    return bool(n_moving == 0 if every_neuron else total < tolerance * n_neurons)


@inner
def _start_at_random(rates: Any, key: int, offsets: np.ndarray) -> None:
    seed = stream(key, START, 0)
    for neuron in range(np.intp(offsets[-1])):
        rates[neuron] = np.float32(1) - uniform(seed, neuron)
    for circuit in range(len(offsets) - 1):
        total = np.float32(0)
        for neuron in range(offsets[circuit], offsets[circuit + 1]):
            total += rates[neuron]
        share = np.float32(1) / total
        for neuron in range(offsets[circuit], offsets[circuit + 1]):
            rates[neuron] *= share


def scratch(n_samples: int, n_neurons: int) -> tuple[np.ndarray, ...]:
    """Working memory for :func:`settle`, in whole tiles. It also needs the neurons' numbers."""
    n_slots = min(_GROUP, (n_samples // TILE_ROWS + 1) * TILE_ROWS)
    state = np.zeros((n_slots, _N_KEPT, n_neurons), np.float32)
    return state, np.empty(n_slots, np.intp)


@steady_kernel
def settle(
    rates: np.ndarray,
    effort: np.ndarray,
    drive: np.ndarray,
    keys: np.ndarray,
    links: np.ndarray,
    circuits: Circuits,
    schedule: Schedule,
    memory: tuple[np.ndarray, ...],
) -> None:
    """The kernel of :func:`sb3_svpg.network.plain.rates.settle`. It moves ``rates`` on, and fills ``effort``."""
    state, members, neurons = memory
    n_neurons, offsets, turns = drive.shape[1], circuits.offsets, schedule.turns
    noise, tolerance = np.float32(schedule.noise), np.float32(schedule.tolerance)
    potentials, sent, changes, previous = np.intp(_POTENTIALS), np.intp(_SENT), np.intp(_CHANGES), np.intp(_PREVIOUS)
    for base in range(0, len(rates), _GROUP):
        n_moving = min(_GROUP, len(rates) - base)
        for slot in range(n_moving):
            members[slot], own = base + slot, address(rates) + (base + slot) * rates.strides[0]
            if schedule.random_start:
                _start_at_random(floats(own), keys[base + slot], offsets)
            for kind in range(_N_KEPT):
                source = address(drive) + (base + slot) * drive.strides[0] if kind == potentials else own
                _copy(_kept(state, slot, kind), source, n_neurons)
        first, stop = np.intp(0), n_neurons
        for iteration in range(schedule.max_iterations):
            for turn in range(len(turns) - 1):
                _broadcast(state, n_moving, first, stop, links, neurons)  # type: ignore[arg-type]
                first, stop = np.intp(offsets[turns[turn]]), np.intp(offsets[turns[turn + 1]])
                for slot in range(n_moving):
                    own, level = address(rates) + members[slot] * rates.strides[0], _kept(state, slot, potentials)
                    compete(own, level, np.intp(0), np.float32(1), circuits, turns[turn], turns[turn + 1])
                    seen, change = floats(_kept(state, slot, sent)), floats(_kept(state, slot, changes))
                    _send(
                        floats(own),
                        seen,
                        change,
                        first,
                        stop,
                        noise,
                        stream(keys[members[slot]], RATE_NOISE, iteration),
                    )
            n_before, n_moving = n_moving, 0
            for slot in range(n_before):
                sample, before = members[slot], floats(_kept(state, slot, previous))
                now = floats(address(rates) + sample * rates.strides[0])
                converged = _has_settled(now, before, n_neurons, tolerance, schedule.every_neuron)
                effort[sample, 0], effort[sample, 1] = iteration + 1, converged
                if not converged and n_moving < slot:
                    members[n_moving] = sample
                    _copy(_kept(state, n_moving, potentials), _kept(state, slot, potentials), _N_KEPT * n_neurons)
                n_moving += not converged
            if not n_moving:
                break
