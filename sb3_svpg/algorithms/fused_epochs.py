"""Whole epochs in one compiled call each. On a small network, a minibatch's Python costs more than its arithmetic."""

import math
from collections.abc import Collection
from typing import Any

import numpy as np

from sb3_svpg.kernels import bands, epochs
from sb3_svpg.kernels.epochs import Notes, Samples, Settings
from sb3_svpg.kernels.products import spaced_width, spaced_zeros
from sb3_svpg.kernels.tiles import TILE_COLUMNS, WHOLE_VECTOR
from sb3_svpg.network.compiled import compiled
from sb3_svpg.network.plasticity import Plasticity, check_finite
from sb3_svpg.network.single import is_one_pass

_padded = bands.padded.py_func  # type: ignore[attr-defined]


class FusedEpochs:
    """One network's learning from one rollout."""

    @staticmethod
    def suits(plasticity: Plasticity, optimizer: Any) -> bool:
        network = plasticity.network
        is_plain = is_one_pass(network) and not network.weight_bits and network.feedback_synapses == "symmetric"
        if not (is_plain and plasticity.adam.suits(optimizer, network.blocks())):
            return False
        return (own := compiled(network)) is not None and own.backend.is_fused

    def __init__(self, plasticity: Plasticity, optimizer: Any, by_fan_in: bool, frozen: Collection[str] = ()) -> None:
        self.network, self.group = plasticity.network, optimizer.param_groups[0]
        own, layout = compiled(self.network), self.network.layout
        assert own is not None
        # The tables below hold only addresses.
        self._kept_alive: list[Any] = [own.backend]
        self.net, projections = own.net, own.backend.projections
        self.band = self._band([one.path.shape for one in projections], layout.n_inputs, layout.n_neurons)
        self.names = [one.name for one in projections] + ["bias"]
        self.learning = [place for place, name in enumerate(self.names) if name not in frozen]
        shapes = [one.path.shape for one in projections] + [(1, layout.n_neurons)]
        masks = [*self.net.projections["exists"], 0]
        sums = [*self.band.copies["sums"], self.band.bias_sums.ctypes.data]
        blocks = []
        for name, shape, exists, own_sums in zip(self.names, shapes, masks, sums, strict=True):
            places = [0] * 4 if name in frozen else plasticity.adam.places(optimizer, name, self.network.blocks()[name])
            options = name in plasticity.shared, plasticity.step_scales[name] if by_fan_in else 1.0
            blocks.append((*places, exists, own_sums, self._zeros(*shape).ctypes.data, *shape, *options))
        self.blocks = np.array(blocks, epochs.BLOCK)
        self.scratch = self._zeros(max(bands.BAND, *map(math.prod, shapes)))
        self.ends = np.cumsum([0, *layout.sizes[layout.n_circuits :]], dtype=np.int64)
        self.sharing = plasticity.sharing_table()

    def learn(
        self,
        samples: Samples,
        orders: list[np.ndarray],
        batch_size: int,
        max_norm: float | None,
        coarseness: np.ndarray | None = None,
        **objective: Any,
    ) -> tuple[list[dict[str, float]], np.ndarray, np.ndarray]:
        """Return each update's norms by block, and the outputs and entropies of :class:`Notes`."""
        group, n_samples = self.group, len(samples.inputs)
        numbers = self.network.dynamics.feedback_strength, math.inf if max_norm is None else max_norm, group["lr"]
        adams = *group["betas"], group["eps"], group["weight_decay"]
        given: list[Any] = [int(batch_size), *map(float, (*numbers, *adams))]
        settings = Settings(*given, **objective)
        actions = epochs.Actions(self.ends, np.empty(0) if coarseness is None else coarseness, self.sharing)
        norms = np.zeros((len(orders), math.ceil(n_samples / batch_size), len(self.names)))
        outputs, entropies = np.zeros((2, len(orders), n_samples), np.float32)
        for order, *notes in zip(orders, norms, outputs, entropies, strict=True):
            epochs.learn_epoch(
                self.net, self.band, self.blocks, actions, samples, order, settings, Notes(*notes), self.scratch
            )
            if not math.isfinite(notes[0].sum()):
                for row in notes[0].tolist():
                    check_finite(self._named(row))
        return [*map(self._named, norms.reshape(-1, len(self.names)).tolist())], outputs.ravel(), entropies.ravel()

    def _named(self, norms: list[float]) -> dict[str, float]:
        return {self.names[place]: norms[place] for place in self.learning}

    def _zeros(self, *shape: int) -> np.ndarray:
        """They start where a line of the cache does."""
        self._kept_alive.append(room := spaced_zeros(1, math.prod(shape)))
        return room.reshape(shape)

    def _band(self, shapes: list[tuple[int, int]], n_inputs: int, n_neurons: int) -> bands.Band:
        width = spaced_width(max(n_inputs, n_neurons) + WHOLE_VECTOR)
        copies = []
        for n_sources, n_targets in shapes:
            strips = (n_targets + TILE_COLUMNS, n_sources), (n_sources + TILE_COLUMNS, n_targets)
            rooms = *strips, (_padded(n_sources), _padded(n_targets)), (bands.BAND, width)
            copies.append(tuple(self._zeros(*shape).ctypes.data for shape in rooms))
        rates, changes = self._zeros(2, bands.BAND, width)
        return bands.Band(np.array(copies, bands.COPIES), rates, changes, self._zeros(_padded(1) * width))


def samples_of(inputs: np.ndarray, targets: np.ndarray, **of_an_actor: np.ndarray | None) -> Samples:
    """In the types that the kernel was compiled for."""
    given = {"inputs": inputs, "targets": targets, **of_an_actor}
    kinds = (np.float32, 2), (np.float32, 1), (np.float32, 1), (np.int64, 2), (np.int64, 1), (np.float64, 2), (bool, 2)
    columns = (
        np.empty((0,) * n_dims, dtype) if (column := given.get(name)) is None else np.array(column, dtype, order="C")
        for name, (dtype, n_dims) in zip(Samples._fields, kinds, strict=True)
    )
    return Samples(*columns)
