"""Applying the rule's updates to a network's weights, through a torch optimizer."""

import math
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from itertools import groupby
from typing import Any

import numpy as np
import torch as th

from sb3_svpg.kernels.arithmetic.learning import sum_of_squares
from sb3_svpg.kernels.layered.steps import ALIGNING_DECAY
from sb3_svpg.network import engine
from sb3_svpg.network.backend import Update
from sb3_svpg.network.network import RWTANetwork
from sb3_svpg.network.synapses import compression
from sb3_svpg.network.synapses.adam import KernelAdam

# A bias learns as a weight of this fan-in would.
BIAS_FAN_IN = 256
# The paper's rule gives synapses into hidden circuits only noise, which Adam would follow at full stride.
UNCREDITED_SHARE = 0.1


class Plasticity:
    """
    :param sharing: the part of what an action neuron learns that goes to the next one of its circuit. The part falls
        as ``sharing ** distance²``.
    """

    def __init__(self, network: RWTANetwork, sharing: float = 0.0) -> None:
        layout = network.layout
        self.network, self.adam = network, KernelAdam()
        self.step_scales = {path.name: path.shape[0] ** -0.5 for path in network.paths} | {"bias": BIAS_FAN_IN**-0.5}
        self.shared = (
            [path.name for path in network.paths if path.target == layout.output] + ["bias"] if sharing else []
        )
        self.into_hidden = [path.name for path in network.paths if path.target != layout.output]
        self.neighbours = _neighbours(layout.sizes[layout.n_circuits :], sharing) if sharing else []

    def apply(
        self,
        descent: Update,
        optimizer: th.optim.Optimizer,
        max_norm: float | None,
        by_fan_in: bool = False,
        frozen: Collection[str] = (),
        hidden_credit: str = "feedback",
    ) -> dict[str, float]:
        """Take one step. Return the norm of each block's update, before clipping.

        :param by_fan_in: divide each projection's step by the root of its fan-in, and shorten steps of noise.
        """
        blocks = self.network.blocks()
        changes = {name: _view(change) for name, change in descent.items() if name not in frozen}
        for name in (name for name in self.shared if name in changes):
            self.share(changes[name])
        norms = {name: _norm(change) for name, change in changes.items()}
        total = check_finite(norms)
        if max_norm is not None and total > max_norm:
            for change in changes.values():
                change *= max_norm / total
        for name, block in blocks.items():
            block.grad = descent[name] if name in changes else None

        scales = {name: self.step_scales[name] if by_fan_in else 1.0 for name in changes}
        if by_fan_in and hidden_credit == "sampled":
            scales |= {name: UNCREDITED_SHARE * scales[name] for name in self.into_hidden if name in scales}
        has_twins = self.network.feedback_synapses == "learned"
        twins_follow = self._with_twins(optimizer, scales) if has_twins else nullcontext()
        with compression.learning(self.network, changes), twins_follow:
            self._step(changes, optimizer, scales, by_fan_in)
        return norms

    def decay(self, amounts: dict[str, float], optimizer: th.optim.Optimizer) -> None:
        """``J *= exp(-amount x learning rate)`` for these projections into hidden circuits (ours).

        Under Adam they otherwise grow without end, until each circuit has one sure winner and passes no feedback.
        """
        if not amounts:
            return
        blocks, twins, rate = self.network.blocks(), self.network.feedback_blocks(), optimizer.param_groups[0]["lr"]
        with compression.learning(self.network, amounts):
            for name, own in amounts.items():
                for weights in (blocks[name], *([twins[name]] if name in twins else [])):
                    _view(weights)[:] *= math.exp(-own * rate)

    @contextmanager
    def _with_twins(self, optimizer: th.optim.Optimizer, scales: dict[str, float]) -> Iterator[None]:
        """Around a step of these blocks: ``J ← k (J + dJ)`` and ``B ← k (B + dJ)`` for their feedback weights B."""
        group, blocks = optimizer.param_groups[0], self.network.blocks()
        rate, twins = float(group["lr"]), self.network.feedback_blocks()
        before = {name: _view(blocks[name]) + 0 for name in twins if name in scales}
        yield
        kept = math.exp(-ALIGNING_DECAY * rate)
        decoupled = group["weight_decay"] if group.get("decoupled_weight_decay") else 0
        for name, old in before.items():
            # The optimizer's own decay is no part of dJ: each of the two shrinks by its own size.
            weights, twin, left = _view(blocks[name]), _view(twins[name]), 1 - rate * scales[name] * decoupled
            twin[:] = kept * (left * (twin - old) + weights)
            weights *= kept

    def _step(
        self, changes: dict[str, Any], optimizer: th.optim.Optimizer, scales: dict[str, float], by_fan_in: bool
    ) -> None:
        blocks, shared = self.network.blocks(), [name for name in self.shared if name in changes]
        by_kernel = self.network.use_kernels and engine.is_plain_adam(optimizer, blocks)
        weights = {name: _view(blocks[name]) for name in (shared if by_kernel or not by_fan_in else changes)}
        before = {name: values + 0 for name, values in weights.items()}
        if by_kernel:
            self.adam.step(optimizer, blocks, changes, scales)
        else:
            optimizer.step()
        for name, values in weights.items():
            step = values - before[name] if by_kernel else (values - before[name]) * scales[name]
            if name in shared:
                self.share(step)
            values[:] = before[name] + step

    def share(self, values: Any) -> None:
        """Spread values among neighbours, in the action neurons' columns, which come last."""
        for columns, matrix in self.neighbours:
            part = values[..., columns]
            mixing = matrix if isinstance(part, np.ndarray) else part.new_tensor(matrix)
            part[:] = (part.reshape(-1, len(matrix)) @ mixing).reshape(part.shape)

    def sharing_table(self, n_times: int = 1) -> np.ndarray:
        """A row for each action neuron, and a column for each of its circuit. No rows if none share."""
        layout = self.network.layout
        sizes = layout.sizes[layout.n_circuits :]
        table = np.zeros((sum(sizes) if self.neighbours else 0, max(sizes, default=0)), np.float32)
        for columns, matrix in self.neighbours:
            rows = table[columns]
            rows[:, : len(matrix)] = np.tile(np.linalg.matrix_power(matrix, n_times), (len(rows) // len(matrix), 1))
        return table


def check_finite(norms: dict[str, float]) -> float:
    """Return the norm of an update whose blocks have these."""
    if not math.isfinite(total := math.hypot(*norms.values())):
        raise ValueError(f"The update is not finite, so it was not applied. Its norms: {norms}")
    return total


def _neighbours(sizes: Sequence[int], sharing: float) -> list[tuple[slice, np.ndarray]]:
    """For each run of circuits of one size: its columns, counted from the end, and the share between two neurons."""
    runs, first = [], -sum(sizes)
    for size, run in groupby(sizes):
        stop, ranks = first + size * len(list(run)), np.arange(size)
        shares = sharing ** (ranks[:, None] - ranks) ** 2.0
        runs.append((slice(first, stop or None), np.where(shares > 1e-9, shares, 0).astype(np.float32)))
        first = stop
    return runs


def _view(tensor: th.Tensor) -> Any:
    """On the CPU an array, whose operations cost a fraction of a tensor's."""
    return tensor.numpy(force=True) if tensor.is_cpu else tensor.data


def _norm(change: Any) -> float:
    return math.sqrt(sum_of_squares(change.ravel())) if isinstance(change, np.ndarray) else change.norm().item()
