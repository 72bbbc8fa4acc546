"""Robust training (ours): a policy rehearses its decisions under a disturbance, and learns to decide the same.

It reads no label and no reward. :class:`sb3_svpg.baselines.BP` does the same by backprop.
"""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import torch as th

from sb3_svpg.common.checks import check_integer, check_known, check_number
from sb3_svpg.network.activity import Activity, as_rates
from sb3_svpg.network.backend import Update
from sb3_svpg.network.masks import restrict
from sb3_svpg.network.network import RWTANetwork
from sb3_svpg.network.ways.upward import Upward

_WARM_UP = 0.2


@dataclass(frozen=True)
class Rehearsal:
    """Each update rehearses each of the disturbances by itself. Inputs count as rates, from 0 to 1.

    :param attack: how far an attack may move each input.
    :param attack_steps: of signed feedback, from a random start.
    :param noise: standard deviation of Gaussian noise on the inputs.
    :param synapse_loss: share of the synapses that fail.
    :param weight: of each disturbance, beside advantages of spread 1.
    """

    attack: float = 0.0
    attack_steps: int = 1
    noise: float = 0.0
    synapse_loss: float = 0.0
    weight: float = 1.0

    def __post_init__(self) -> None:
        for name, highest in (("attack", 1), ("noise", np.inf), ("synapse_loss", 1), ("weight", np.inf)):
            check_number(f"rehearsal's {name}", getattr(self, name), 0, highest)
        check_integer("rehearsal's attack_steps", self.attack_steps, 1)
        if not self.disturbances:
            raise ValueError("rehearsal needs an attack, a noise or a synapse_loss above 0")
        if self.attack_steps > 1 and not self.attack:
            raise ValueError("rehearsal's attack_steps needs an attack above 0")

    @classmethod
    def of(cls, options: Any) -> "Rehearsal | None":
        if options is None:
            return None
        if not isinstance(options, Mapping):
            raise ValueError(f"rehearsal must be None or a dict such as dict(attack=0.1); got {options!r}")
        check_known("option of rehearsal", options, [field.name for field in fields(cls)])
        return cls(**options)

    def at(self, progress: float) -> "Rehearsal":
        """Its weight rises over the first fifth of training. A policy that rehearsed its first guesses at full weight
        would hold on to them, and could lose an action for good.
        """
        return replace(self, weight=self.weight * min(progress / _WARM_UP, 1) ** 2)

    def check_fit(self, network: RWTANetwork, hidden_credit: str) -> None:
        if not isinstance(network.way, Upward) or hidden_credit != "feedback":
            raise ValueError("rehearsal needs hidden_credit='feedback' and settling='upward', as FeedbackSVPG has them")
        if self.attack and network.feedback_synapses == "learned":
            raise ValueError(
                "rehearsal's attack needs feedback_synapses='symmetric', since no learned ones reach the inputs"
            )

    @property
    def disturbances(self) -> list[str]:
        return [name for name in ("attack", "noise", "synapse_loss") if getattr(self, name)]

    @contextmanager
    def disturbed(
        self,
        kind: str,
        inputs: np.ndarray,
        weights: list[th.Tensor],
        away: Callable[[np.ndarray], np.ndarray],
        rng: np.random.Generator,
    ) -> Iterator[tuple[np.ndarray, list[th.Tensor]]]:
        """The disturbed inputs; and, if synapses fail, which of each matrix's still work until the block ends.

        :param away: the direction in which these inputs move the policy further from its decisions.
        """
        if kind == "attack":
            yield self._attacked(inputs, away, rng), []
        elif kind == "noise":
            yield (inputs + self.noise * rng.standard_normal(inputs.shape, np.float32)).clip(0, 1), []
        else:
            works = [th.from_numpy(rng.random(one.shape, np.float32) >= self.synapse_loss).to(one) for one in weights]
            with _masked(weights, works):
                yield inputs, works

    def _attacked(
        self, inputs: np.ndarray, away: Callable[[np.ndarray], np.ndarray], rng: np.random.Generator
    ) -> np.ndarray:
        low, high = np.maximum(inputs - self.attack, 0), np.minimum(inputs + self.attack, 1)
        moved = low + (high - low) * rng.random(inputs.shape, np.float32)
        for step in range(self.attack_steps):
            # The first step reaches a corner of the box, and later ones are shorter.
            moved = np.minimum(np.maximum(moved + 2 * self.attack / (step + 1) * np.sign(away(moved)), low), high)
        return moved


def rehearse(
    rehearsal: Rehearsal, network: RWTANetwork, decisions: Activity, rng: np.random.Generator
) -> Iterator[Update]:
    """Feedback credit with Δ = the undisturbed action rates less the disturbed ones."""
    output = network.layout.output.neurons

    def shortfall(inputs: np.ndarray) -> tuple[Activity, np.ndarray]:
        activity = restrict(network.respond(inputs, decisions.keys), decisions.allowed, network.layout)
        return activity, decisions.rates[:, output] - activity.rates[:, output]

    def away(inputs: np.ndarray) -> np.ndarray:
        return -network.input_feedback(*shortfall(inputs))

    weights = [network.blocks()[path.name] for path in network.paths]
    modulators = np.full(len(decisions.keys), rehearsal.weight / len(decisions.keys))
    for kind in rehearsal.disturbances:
        with rehearsal.disturbed(kind, as_rates(decisions.inputs), weights, away, rng) as (inputs, works):
            masks = dict(zip([path.name for path in network.paths], works, strict=False))
            # A synapse that has failed carries no feedback either.
            twins = {name: twin for name, twin in network.feedback_blocks().items() if name in masks}
            with _masked(list(twins.values()), [masks[name] for name in twins]):
                update = network.output_update(*shortfall(inputs), modulators)
        for name, mask in masks.items():
            update[name] *= mask
        yield update


@contextmanager
def _masked(weights: list[th.Tensor], masks: list[th.Tensor]) -> Iterator[None]:
    whole = [matrix.detach().clone() for matrix in weights]
    try:
        for matrix, mask in zip(weights, masks, strict=True):
            matrix.data.mul_(mask)
        yield
    finally:
        for matrix, original in zip(weights, whole, strict=True):
            matrix.data.copy_(original)
