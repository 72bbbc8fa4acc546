"""The state values of the actor-critic estimator: from circuits that learn by a local rule (ours), or from an MLP."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import torch as th
from stable_baselines3.common.torch_layers import create_mlp
from torch import nn

from sb3_svpg.common.checks import check_integer, check_number
from sb3_svpg.kernels.learners.gauge import GAUGE
from sb3_svpg.network.activity import Activity
from sb3_svpg.network.dynamics import Dynamics
from sb3_svpg.network.network import RWTANetwork
from sb3_svpg.network.synapses.plasticity import Plasticity
from sb3_svpg.policy.statistics import KeepsStatistics

CIRCUIT_SIZE = 4
_SLOWEST_SCALE_RATE = 0.05
_FIRST_HEAD = 0.1
MAX_LOCAL_NORM = 0.5


def _unmeasured() -> dict[str, th.Tensor]:
    return {"gauge": th.from_numpy(np.zeros(1, GAUGE).view(np.float64)), "is_junior": th.zeros(1, dtype=th.float64)}


class BaseCritic(KeepsStatistics, ABC):
    """It learns standardised returns (PopArt, van Hasselt et al. 2016), so the rewards' scale needs no tuning.

    Until it has seen a return that is not 0 it has no scale, and its values are 0.
    """

    statistics: th.Tensor
    gauge: th.Tensor
    is_junior: th.Tensor
    optimizer: th.optim.Optimizer

    def __init__(self, widths: Sequence[int], learning_rate: float) -> None:
        super().__init__()
        if not isinstance(widths, list | tuple):
            raise ValueError(f"critic_arch must be a list of layer widths; got {widths!r}")
        for width in widths:
            check_integer("each width in critic_arch", width, 1)
        check_number("critic_learning_rate", learning_rate)
        # The returns' mean and spread, and how many rollouts those are from.
        self.register_buffer("statistics", th.zeros(3, dtype=th.float64))
        # The rewards that it has met, and whether it began after its actor: see ``algorithms.common.gauge``.
        for name, tensor in _unmeasured().items():
            self.register_buffer(name, tensor)

    @abstractmethod
    def values(self, inputs: np.ndarray, actor: RWTANetwork) -> np.ndarray:
        """For input rates, which are transmitted as the actor's are."""

    @abstractmethod
    def _fit(self, decisions: Activity, targets: np.ndarray, actor: RWTANetwork, by_fan_in: bool) -> float:
        """Take one step towards standardised returns, and return the mean squared error."""

    @abstractmethod
    def _head(self) -> tuple[th.Tensor, th.Tensor]:
        """The output's weights and bias."""

    def _scale_head(self, factor: float) -> None:
        self._head()[0].mul_(factor)

    def learn(self, decisions: Activity, returns: np.ndarray, actor: RWTANetwork, by_fan_in: bool = False) -> float:
        """Take one step, and return the mean squared error in the rewards' units."""
        shift, scale, _ = self.statistics.tolist()
        return self._fit(decisions, (returns - shift) / scale, actor, by_fan_in) * scale**2 if scale else 0.0

    @th.no_grad()
    def scale_values(self, factor: float) -> None:
        """For rewards in a new unit. With 0 it starts again, from the features that it has."""
        self.statistics[:2] *= factor
        if not factor:
            self._scale_head(_FIRST_HEAD)
            self._head()[1].zero_()
            self.statistics[2], self.is_junior[0] = 0, 1

    def _load_from_state_dict(self, state_dict: Any, prefix: str, *args: Any) -> None:
        # An older file has neither.
        for name, tensor in _unmeasured().items() if f"{prefix}statistics" in state_dict else ():
            state_dict.setdefault(prefix + name, tensor)
        super()._load_from_state_dict(state_dict, prefix, *args)

    @th.no_grad()
    def rescale(self, returns: np.ndarray) -> None:
        """Follow the returns' mean and spread, and change the last layer so that the values stay as they are."""
        old_shift, old_scale, count = self.statistics.tolist()
        rate, exact = max(1 / (count + 1), _SLOWEST_SCALE_RATE), returns.astype(np.float64)
        shift = old_shift + rate * (exact.mean() - old_shift)
        scale = math.sqrt((1 - rate) * old_scale**2 + rate * np.square(exact - shift).mean())
        # Constant returns would shrink the scale to nothing, and blow up the last layer.
        scale = max(scale, 1e-2 * abs(shift))
        if not scale:
            return
        if old_scale:
            self._scale_head(old_scale / scale)
            bias = self._head()[1]
            bias.fill_((bias.item() * old_scale + old_shift - shift) / scale)
        self.statistics.copy_(th.from_numpy(np.array([shift, scale, count + 1])))


class Critic(BaseCritic):
    """An MLP that learns by backprop: the one place in the package's own algorithms that uses autograd."""

    def __init__(self, n_inputs: int, widths: Sequence[int], learning_rate: float) -> None:
        super().__init__(widths, learning_rate)
        self.body = nn.Sequential(*create_mlp(n_inputs, -1, list(widths), nn.Tanh))
        self.head = nn.Linear(widths[-1] if widths else n_inputs, 1)
        for layer in self.body:
            if isinstance(layer, nn.Linear):
                nn.init.orthogonal_(layer.weight, 2**0.5)
        self.optimizer = th.optim.Adam(self.parameters(), learning_rate, eps=1e-5, fused=True)

    @th.no_grad()
    def forward(self, state: th.Tensor) -> th.Tensor:
        shift, scale, _ = self.statistics.tolist()
        return self._standardised(state) * scale + shift

    def values(self, inputs: np.ndarray, actor: RWTANetwork) -> np.ndarray:
        return self.forward(actor.transmitted(inputs)).numpy(force=True)

    @th.enable_grad()
    def _fit(self, decisions: Activity, targets: np.ndarray, actor: RWTANetwork, by_fan_in: bool) -> float:
        state = actor.transmitted(decisions.inputs)
        loss = nn.functional.mse_loss(self._standardised(state), th.from_numpy(targets).to(state))
        if loss.requires_grad:
            self.optimizer.zero_grad()
            loss.backward()
            self.optimizer.step()
        return loss.item()

    def _head(self) -> tuple[th.Tensor, th.Tensor]:
        return self.head.weight, self.head.bias

    def _standardised(self, state: th.Tensor) -> th.Tensor:
        return self.head(self.body(state)).squeeze(-1)


class LocalCritic(BaseCritic):
    """Layers of circuits under one linear neuron. It learns by feedback credit, with its error as the modulator."""

    def __init__(self, actor: RWTANetwork, widths: Sequence[int], learning_rate: float) -> None:
        super().__init__(widths, learning_rate)
        if any(width % CIRCUIT_SIZE for width in widths):
            raise ValueError(
                f"A local critic has circuits of {CIRCUIT_SIZE} neurons; critic_arch={widths!r} splits one"
            )
        self.network = type(actor)(
            *(actor.layout.n_inputs, [], [width // CIRCUIT_SIZE for width in widths], CIRCUIT_SIZE),
            connections=("state_hidden", "hidden_action") if widths or actor.layout.windows else ("state_action",),
            init_scale=1.0,
            input_gain=actor.input_gain,
            dynamics=Dynamics(settling="upward"),
            hidden_centring=True,
            picture=actor.layout.picture,
            input_contrast=actor.input_contrast,
        )
        self._scale_head(_FIRST_HEAD)
        self.plasticity = Plasticity(self.network)
        self.optimizer = th.optim.Adam(self.network.parameters(), learning_rate)
        self._followed: Dynamics | None = None
        self.follow_encoding(actor)
        self.follow_feedback(actor)

    def follow_feedback(self, actor: RWTANetwork, from_forward: bool = False) -> None:
        self.network.set_feedback_synapses(actor.feedback_synapses, from_forward)

    def follow_encoding(self, actor: RWTANetwork) -> None:
        self.network.input_centre.copy_(actor.input_centre)
        if actor.input_gain is None:
            self.network.input_gains.copy_(actor.input_gains)

    def values(self, inputs: np.ndarray, actor: RWTANetwork) -> np.ndarray:
        shift, scale, _ = self.statistics.tolist()
        return self.like(actor).infer(inputs, np.zeros(len(inputs), np.int64))[:, -1] * scale + shift

    def _fit(self, decisions: Activity, targets: np.ndarray, actor: RWTANetwork, by_fan_in: bool) -> float:
        activity = self.like(actor).respond(decisions.inputs, decisions.keys)
        excess = activity.rates[:, -1] - targets
        self.plasticity.apply(self.network.value_update(activity, excess), self.optimizer, MAX_LOCAL_NORM, by_fan_in)
        return float(excess @ excess) / len(excess)

    def _head(self) -> tuple[th.Tensor, th.Tensor]:
        return self.network.get_parameter(self.network.paths[-1].name), self.network.bias[-1:]

    def _scale_head(self, factor: float) -> None:
        super()._scale_head(factor)
        if (twin := self.network.feedback_blocks().get(self.network.paths[-1].name)) is not None:
            twin *= factor

    def like(self, actor: RWTANetwork) -> RWTANetwork:
        """It runs in the actor's coding and with its kind of feedback, but always bottom up, and for all its steps."""
        network = self.network
        if self._followed is not actor.dynamics:
            self._followed = actor.dynamics
            # The chip that threshold neurons are for runs the actor alone.
            coding = "rate" if actor.layout.has_threshold_neurons else actor.dynamics.coding
            network.dynamics = replace(actor.dynamics, coding=coding, settling="upward", decision_margin=None)
        if network.use_kernels != actor.use_kernels:
            network.use_kernels = actor.use_kernels
        if network.feedback_synapses != actor.feedback_synapses:
            self.follow_feedback(actor, from_forward=bool(self.statistics[2]))
        return network
