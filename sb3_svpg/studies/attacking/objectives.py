"""How far a model's outputs are from a decision, for each kind of action space.

Outputs are the logits of each dimension's choices, side by side; or a Box's actions, scaled to [-1, 1].
"""

import math
from abc import ABC, abstractmethod

import numpy as np
import torch as th
from gymnasium import spaces
from torch.nn import functional

from sb3_svpg.studies.attacking.observations import Scene


class Goal(ABC):
    n_outputs: int

    @abstractmethod
    def as_outputs(self, actions: th.Tensor) -> th.Tensor:
        """Outputs that stand for these actions of the env."""

    @abstractmethod
    def decision(self, outputs: th.Tensor) -> th.Tensor: ...

    @abstractmethod
    def change(self, outputs: th.Tensor, kept: th.Tensor) -> th.Tensor:
        """For each row, what an attack wants to be large."""

    @abstractmethod
    def aim(self, outputs: th.Tensor, scene: Scene, run: int, step: int) -> th.Tensor:
        """What a gradient attack climbs. Each run tries another way to change the decision."""

    @abstractmethod
    def mismatch(self, outputs: th.Tensor, wanted: th.Tensor) -> th.Tensor:
        """The loss of imitating a model whose outputs are ``wanted``."""


class OtherChoice(Goal):
    """Margins between logits, which keep their gradient where probabilities saturate."""

    def __init__(self, sizes: list[int], starts: np.ndarray) -> None:
        self.sizes, self.starts, self.n_outputs = sizes, th.as_tensor(starts), sum(sizes)

    def as_outputs(self, actions: th.Tensor) -> th.Tensor:
        ranks = (actions.reshape(len(actions), -1) - self.starts).long()
        chosen = [functional.one_hot(own, size) for own, size in zip(ranks.T, self.sizes, strict=True)]
        return 10.0 * th.cat(chosen, 1)

    def decision(self, outputs: th.Tensor) -> th.Tensor:
        return th.stack([logits.argmax(1) for logits in outputs.split(self.sizes, 1)], 1)

    def change(self, outputs: th.Tensor, kept: th.Tensor) -> th.Tensor:
        return _total([leads.amax(1) for leads in self._leads(outputs, kept)])

    def aim(self, outputs: th.Tensor, scene: Scene, run: int, step: int) -> th.Tensor:
        """Run 0 has the cross-entropy's direction. Run r goes for the r-th likeliest of the other choices."""
        leads = self._leads(outputs, scene.kept)
        if run == 0:
            return _total([own.logsumexp(1) for own in leads])
        orders = [own.argsort(dim=1, descending=True, stable=True) for own in self._leads(scene.outputs, scene.kept)]
        rivals = [order[:, (run - 1) % (order.shape[1] - 1), None] for order in orders]
        return _total([own.gather(1, rival)[:, 0] for own, rival in zip(leads, rivals, strict=True)])

    def mismatch(self, outputs: th.Tensor, wanted: th.Tensor) -> th.Tensor:
        pairs = zip(outputs.split(self.sizes, 1), wanted.split(self.sizes, 1), strict=True)
        return th.stack([functional.cross_entropy(own, theirs.softmax(1)) for own, theirs in pairs]).sum()

    def _leads(self, outputs: th.Tensor, kept: th.Tensor) -> list[th.Tensor]:
        """In each dimension that has a choice, how far each other logit is above the kept one."""
        pairs = zip(outputs.split(self.sizes, 1), kept.split(1, 1), strict=True)
        return [(own - own.gather(1, rank)).scatter(1, rank, -math.inf) for own, rank in pairs if own.shape[1] > 1]


def _total(margins: list[th.Tensor]) -> th.Tensor:
    if len(margins) == 1:
        return margins[0]
    # A dimension that has changed counts for little more, so the effort goes to the others.
    stacked = th.stack(margins, 1)
    return th.where(stacked < 0, stacked, stacked.tanh()).sum(1)


class FarAction(Goal):
    """The distance between actions, summed over dimensions, each in units of its range."""

    def __init__(self, space: spaces.Box) -> None:
        low, high = (th.as_tensor(bound.ravel().astype(np.float32)) for bound in (space.low, space.high))
        self.middle, self.reach, self.n_outputs = (low + high) / 2, ((high - low) / 2).clamp(min=1e-12), len(low)

    def as_outputs(self, actions: th.Tensor) -> th.Tensor:
        return clipped((actions.reshape(len(actions), -1).float() - self.middle) / self.reach, -1, 1)

    def decision(self, outputs: th.Tensor) -> th.Tensor:
        return outputs

    def change(self, outputs: th.Tensor, kept: th.Tensor) -> th.Tensor:
        return (outputs - kept).abs().sum(1)

    def aim(self, outputs: th.Tensor, scene: Scene, run: int, step: int) -> th.Tensor:
        """A distance has no gradient at 0, so even runs set out for the farther bound, and odd ones for the nearer."""
        if step:
            return self.change(outputs, scene.kept)
        return (th.where(scene.kept > 0, -outputs, outputs) * (-1) ** run).sum(1)

    def mismatch(self, outputs: th.Tensor, wanted: th.Tensor) -> th.Tensor:
        return functional.mse_loss(outputs, wanted)


def clipped(values: th.Tensor, low: float, high: float) -> th.Tensor:
    """The gradient passes straight through, so that an attack can find its way back from beyond a bound."""
    return values.detach().clamp(low, high) + (values - values.detach())


def goal_for(space: spaces.Space) -> Goal:
    if isinstance(space, spaces.Box) and space.is_bounded():
        return FarAction(space)
    if isinstance(space, spaces.MultiBinary):
        return OtherChoice([2] * math.prod(space.shape), np.zeros(1, np.int64))
    if isinstance(space, spaces.Discrete | spaces.MultiDiscrete):
        sizes = np.ravel(space.n if isinstance(space, spaces.Discrete) else space.nvec).tolist()
        if max(sizes) > 1:
            return OtherChoice(sizes, np.ravel(space.start))
    raise ValueError(
        f"An attack needs a choice of Discrete, MultiDiscrete, MultiBinary or bounded Box actions; got {space}"
    )
