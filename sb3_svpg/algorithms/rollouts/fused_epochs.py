"""Whole epochs in one compiled call each. On a small network, a minibatch's Python costs more than its arithmetic."""

import math
from collections.abc import Collection
from typing import Any

import numpy as np

from sb3_svpg.kernels.learners import epochs
from sb3_svpg.kernels.learners.epochs import Notes, Samples, Settings
from sb3_svpg.network.backend import check_shape
from sb3_svpg.network.compiled.single_plan import in_place_backend
from sb3_svpg.network.single import is_one_pass
from sb3_svpg.network.synapses.plasticity import Plasticity, check_finite

# Of inputs and neurons. With more, a band outgrows the caches.
_MOST_ROWS = 16_384
# In a rollout, all of which the kernel needs as floats at once.
_MOST_INPUTS = 2**25
# Those of :class:`Samples` after the inputs, as the kernel was compiled for them.
_KINDS = (np.float32, 1), (np.float32, 1), (np.int64, 2), (np.int64, 1), (np.float64, 2), (bool, 2)


class FusedEpochs:
    """One network's learning from one rollout."""

    @staticmethod
    def suits(plasticity: Plasticity, optimizer: Any, n_samples: int = 1) -> bool:
        network, layout = plasticity.network, plasticity.network.layout
        is_plain = is_one_pass(network) and not network.weight_bits and network.feedback_synapses == "symmetric"
        is_small = layout.n_inputs + layout.n_neurons <= _MOST_ROWS and layout.n_inputs * n_samples <= _MOST_INPUTS
        if not (is_plain and is_small):
            return False
        return plasticity.adam.suits(optimizer, network.blocks()) and in_place_backend(network) is not None

    def __init__(self, plasticity: Plasticity, optimizer: Any, by_fan_in: bool, frozen: Collection[str] = ()) -> None:
        network = self.network = plasticity.network
        self.group = optimizer.param_groups[0]
        backend = in_place_backend(network)
        assert backend is not None
        self.plan, layout, weights = backend.band_plan, network.layout, network.blocks()
        self.names = list(self.plan.descents)
        self.learning = [place for place, name in enumerate(self.names) if name not in frozen]
        shapes = [one.path.shape for one in self.plan.projections] + [(1, layout.n_neurons)]
        masks = [0 if one.exists is None else one.exists.ctypes.data for one in self.plan.projections] + [0]
        blocks = []
        for (name, descent), shape, exists in zip(self.plan.descents.items(), shapes, masks, strict=True):
            places = [0] * 4 if name in frozen else plasticity.adam.places(optimizer, name, weights[name])
            options = name in plasticity.shared, plasticity.step_scales[name] if by_fan_in else 1.0
            blocks.append((*places, exists, descent.ctypes.data, *shape, *options))
        self.blocks = np.array(blocks, epochs.BLOCK)
        self.ends, self.sharing = layout.action_ends, plasticity.sharing_table()

    def samples(self, inputs: np.ndarray, targets: np.ndarray, **of_an_actor: np.ndarray | None) -> Samples:
        given = {"targets": targets, **of_an_actor}
        columns = (
            np.empty((0,) * n_dims, dtype)
            if (column := given.get(name)) is None
            else np.array(column, dtype, order="C")
            for name, (dtype, n_dims) in zip(Samples._fields[1:], _KINDS, strict=True)
        )
        check_shape("inputs", tuned := self.network.tuned(inputs), (len(targets), self.network.layout.n_inputs))
        return Samples(self.plan.transmitted(tuned), *columns)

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
                self.plan.band, self.plan.ends, self.blocks, actions, samples, order, settings, Notes(*notes)
            )
            if not math.isfinite(notes[0].sum()):
                for row in notes[0].tolist():
                    check_finite(self._named(row))
        return [*map(self._named, norms.reshape(-1, len(self.names)).tolist())], outputs.ravel(), entropies.ravel()

    def _named(self, norms: list[float]) -> dict[str, float]:
        return {self.names[place]: norms[place] for place in self.learning}
