"""A network's operations through the Numba kernels, for float32 on the CPU.

The kernels read the weights' own memory, so there is no copy to go stale. They check no bounds, so every array that
reaches one passes through :func:`_array` here.
"""

from collections.abc import Mapping
from typing import Any, cast

import numpy as np
import torch as th

from sb3_svpg.kernels import circuits, hebbian, rates, spikes, stdp
from sb3_svpg.kernels.jit import interruptible, over_shards
from sb3_svpg.network.dynamics import Dynamics
from sb3_svpg.network.layout import Layout
from sb3_svpg.network.rates import Schedule

# Neuron-steps that pay for handing to a thread. Many small shards keep every thread busy to the end.
_WORK_PER_SHARD = 200_000
# The update's shards depend on the batch alone, so its sums do not depend on the number of threads.
_MAX_UPDATE_SHARDS = 4
_SAMPLES_PER_UPDATE_SHARD = 50


def _array(name: str, array: np.ndarray, shape: tuple[int, ...], dtype: Any = np.float32) -> np.ndarray:
    if array.shape != shape:
        raise ValueError(f"{name} must have shape {shape}; got {array.shape}")
    return np.ascontiguousarray(array, dtype)


def _window(dynamics: Dynamics) -> tuple[float, np.ndarray, int]:
    n_memory_rows = len(dynamics.decays) or min(dynamics.window_length, dynamics.spike_steps) + 1
    return float(dynamics.firing_rate), np.array(dynamics.decays, np.float64), n_memory_rows


class NumbaBackend:
    """The operations of :class:`sb3_svpg.network.reference.TorchBackend`."""

    def __init__(
        self, layout: Layout, blocks: Mapping[str, th.Tensor], connected: th.Tensor, centre: th.Tensor, gain: float
    ) -> None:
        self.layout, self.gain, self.names = layout, float(gain), list(blocks)
        self.connected = _array("connected", connected.numpy(), (len(layout.sizes),) * 2, np.bool_)
        self.centre = _array("input_centre", centre.numpy(force=True), (layout.n_inputs,))
        self.bias = _array("bias", blocks["bias"].numpy(force=True), (layout.n_neurons,))
        stored = [
            _array(name, blocks[name].numpy(force=True), shape)
            if name in blocks
            else np.empty((0, shape[1]), np.float32)
            for name, shape in layout.shapes.items()
        ]
        self.stored = stored
        self.no_action_hidden = np.empty((0, layout.n_hidden), np.float32)
        # False if a weight had to be converted: the backend then serves one call only.
        self.is_view = all(
            tensor.is_contiguous() and tensor.dtype == th.float32 for tensor in (*blocks.values(), centre)
        )

    @property
    def blocks(self) -> rates.Blocks:
        hidden_action = self.stored[-1]
        return cast(
            rates.Blocks, (*self.stored, hidden_action.T.copy() if len(hidden_action) else self.no_action_hidden)
        )

    @interruptible
    def decide(self, inputs: np.ndarray, keys: np.ndarray, schedule: Schedule, greedy: bool) -> tuple[np.ndarray, ...]:
        layout, checked = self.layout, (self._inputs(inputs), _array("keys", keys, (len(inputs),), np.int64))
        weights = self.blocks, self.bias, self.centre, self.gain
        return rates.decide(*checked, *weights, bool(greedy), layout.even_rates, layout.offsets, *schedule)

    @interruptible
    def settle(self, drive: np.ndarray, start: np.ndarray, keys: np.ndarray, schedule: Schedule) -> np.ndarray:
        n_samples = len(drive)
        state = self._per_neuron("drive", drive, n_samples), self._per_neuron("start", start, n_samples)
        seeds = _array("keys", keys, (n_samples,), np.int64)
        return rates.settle(*state, seeds, self.blocks, self.layout.offsets, *schedule)[0]

    @interruptible
    def choose(self, odds: np.ndarray, keys: np.ndarray, greedy: bool) -> np.ndarray:
        n_samples = len(odds)
        checked = self._per_neuron("rates", odds, n_samples), _array("keys", keys, (n_samples,), np.int64)
        return circuits.choose_winners(*checked, self.layout.offsets, bool(greedy))

    @interruptible
    def simulate(
        self, inputs: np.ndarray, keys: np.ndarray, held: np.ndarray, dynamics: Dynamics, n_recorded: int
    ) -> tuple[np.ndarray, ...]:
        layout, n_samples, blocks = self.layout, len(inputs), self.blocks
        resting = rates.resting_potentials(blocks, self.bias, self.centre, self.gain)
        input_rates, seeds = self._inputs(inputs), _array("keys", keys, (n_samples,), np.int64)
        clamped = self._neurons("held", held, (n_samples, min(held.shape[-1], len(layout.sizes))))
        counts = np.zeros((n_samples, layout.n_neurons), np.int64)
        totals = np.zeros((n_samples, layout.n_neurons + 1), np.int64)
        record = np.empty((n_samples, n_recorded, len(layout.sizes)), np.int16)

        def run(part: slice) -> None:
            spikes.simulate(
                *(input_rates[part], seeds[part], clamped[part], blocks, resting, self.gain, layout.offsets),
                *(dynamics.spike_steps, dynamics.n_counted, *_window(dynamics)),
                *(counts[part], totals[part], record[part]),
            )

        n_shards = n_samples * layout.n_neurons * dynamics.spike_steps // _WORK_PER_SHARD
        over_shards(run, n_samples, n_shards, th.get_num_threads())
        return counts, totals, record

    @interruptible
    def hebbian_update(self, inputs: np.ndarray, pre: np.ndarray, post: np.ndarray) -> dict[str, th.Tensor]:
        n_samples, out = len(inputs), self._like_blocks()
        factors = self._per_neuron("pre", pre, n_samples), self._per_neuron("post", post, n_samples)
        return self._finish(out, hebbian.correlate_rates(self._inputs(inputs), *factors, self.gain, out))

    def stdp_update(
        self,
        inputs: np.ndarray,
        keys: np.ndarray,
        free: np.ndarray,
        held: np.ndarray | None,
        state: np.ndarray,
        modulators: np.ndarray,
        dynamics: Dynamics,
    ) -> dict[str, th.Tensor]:
        n_samples = len(inputs)
        shape = (n_samples, dynamics.n_eligible, len(self.layout.sizes))
        batch = (
            self._inputs(inputs),
            _array("keys", keys, (n_samples,), np.int64),
            self._record(free, shape),
            np.empty((n_samples, 0, 0), np.int16) if held is None else self._record(held, shape),
            self._per_neuron("state", state if held is None else np.zeros_like(state), n_samples),
            _array("modulators", modulators, (n_samples,)),
        )

        def run(part: slice) -> tuple[np.ndarray, ...]:
            out, bias = self._like_blocks(), np.zeros_like(self.bias)
            shard = (array[part] for array in batch)
            stdp.correlate_spikes(*shard, self.gain, dynamics.spike_steps, *_window(dynamics), out, bias)
            return *out, bias

        n_shards = min(_MAX_UPDATE_SHARDS, n_samples // _SAMPLES_PER_UPDATE_SHARD)
        sums, *others = over_shards(run, n_samples, n_shards, th.get_num_threads())
        for other in others:
            for total, part in zip(sums, other, strict=True):
                total += part
        return self._finish(cast(rates.Blocks, sums[:-1]), sums[-1])

    def _inputs(self, inputs: np.ndarray) -> np.ndarray:
        return _array("inputs", inputs, (len(inputs), self.layout.n_inputs))

    def _per_neuron(self, name: str, array: np.ndarray, n_samples: int) -> np.ndarray:
        return _array(name, array, (n_samples, self.layout.n_neurons))

    def _neurons(self, name: str, array: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
        neurons = _array(name, array, shape, np.int16)
        if neurons.size and not spikes.SILENT <= neurons.min() <= neurons.max() < self.layout.n_neurons:
            raise ValueError(f"{name} must hold neurons below {self.layout.n_neurons}")
        return neurons

    def _record(self, record: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
        neurons = _array("the spike record", record, shape, np.int16)
        if not stdp.fits_circuits(neurons, self.layout.offsets):
            raise ValueError("the spike record lists a neuron under a circuit that it is not in")
        return neurons

    def _like_blocks(self) -> rates.Blocks:
        action_hidden = (self.layout.n_action if len(self.stored[-1]) else 0, self.layout.n_hidden)
        shapes = (*(block.shape for block in self.stored), action_hidden)
        return cast(rates.Blocks, tuple(np.empty(shape, np.float32) for shape in shapes))

    def _finish(self, out: rates.Blocks, bias: np.ndarray) -> dict[str, th.Tensor]:
        hebbian.finish_update(out, bias, self.centre, self.gain, self.connected, self.layout.offsets)
        update = {**dict(zip(self.layout.shapes, out, strict=False)), "bias": bias}
        return {name: th.from_numpy(update[name]) for name in self.names}
