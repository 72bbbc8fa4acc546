"""The RWTA network as a Stable-Baselines3 policy."""

import inspect
import io
import math
from collections.abc import Collection, Sequence
from dataclasses import asdict, replace
from typing import Any, Self

import numpy as np
import torch as th
from gymnasium import spaces
from stable_baselines3.common.distributions import CategoricalDistribution, Distribution, MultiCategoricalDistribution
from stable_baselines3.common.policies import BasePolicy
from stable_baselines3.common.type_aliases import PyTorchObs, Schedule
from stable_baselines3.common.utils import get_device

from sb3_svpg.common.checks import check_choice, check_known
from sb3_svpg.common.saving import FORMAT_VERSION, UNREADABLE, check_format, write_atomically
from sb3_svpg.kernels.hebbian import sum_of_squares
from sb3_svpg.network.dynamics import DYNAMICS_OPTIONS, Dynamics
from sb3_svpg.network.layout import BLOCKS
from sb3_svpg.network.network import Activity, RWTANetwork
from sb3_svpg.policy.actions import ActionDecoder
from sb3_svpg.policy.critic import Critic
from sb3_svpg.policy.observations import ObservationEncoder


class RWTAPolicy(BasePolicy):
    """A recurrent winner-take-all network between an observation encoder and one action circuit per dimension.

    :param n_circuits: hidden circuits; 0 gives a linear softmax policy.
    :param circuit_size: neurons in a hidden circuit.
    :param connections: the blocks of synapses that exist, among ``"state_hidden"``, ``"state_action"``,
        ``"hidden_hidden"`` and ``"hidden_action"``.
    :param unconnected_share: share of circuit pairs, drawn at random, with no synapses between them.
    :param init_scale: initial weights have this standard deviation divided by √(presynaptic neurons).
    :param observation_scaling: ``"bounds"`` or ``"running"``; see :class:`ObservationEncoder`.
    :param input_centring: state neurons transmit ``input_gain * (rate - centre)``, where the centre is 1/2
        (``"midpoint"``), the running mean of each rate (``"mean"``) or 0 (``"none"``, as in the paper).
    :param input_gain: see ``input_centring``.
    :param action_bins: values in each dimension of a Box action.
    :param critic_arch: hidden layers of the critic; None for no critic.
    :param critic_learning_rate: of the critic's own Adam optimizer.
    :param optimizer_class: the torch optimizer that applies the rule's updates.
    :param optimizer_kwargs: its arguments, but for the learning rate.
    :param dynamics: ``coding``, ``window`` and the other options of :class:`sb3_svpg.network.dynamics.Dynamics`.
    """

    def __init__(
        self,
        observation_space: spaces.Space,
        action_space: spaces.Space,
        lr_schedule: Schedule,
        *,
        n_circuits: int = 8,
        circuit_size: int = 8,
        connections: Collection[str] = BLOCKS,
        unconnected_share: float = 0.0,
        init_scale: float = 0.0,
        observation_scaling: str = "bounds",
        input_centring: str = "midpoint",
        input_gain: float = 2.0,
        action_bins: int = 9,
        critic_arch: Sequence[int] | None = (64, 64),
        critic_learning_rate: float = 3e-3,
        optimizer_class: type[th.optim.Optimizer] = th.optim.Adam,
        optimizer_kwargs: dict[str, Any] | None = None,
        **dynamics: Any,
    ) -> None:
        options = {name: value for name, value in locals().items() if name in POLICY_OPTIONS}
        check_known("policy option", dynamics, POLICY_OPTIONS)
        check_choice("input_centring", input_centring, ("midpoint", "mean", "none"))
        if not callable(optimizer_class):
            raise ValueError(f"optimizer_class must be a class such as torch.optim.Adam; got {optimizer_class!r}")
        super().__init__(
            observation_space, action_space, optimizer_class=optimizer_class, optimizer_kwargs=optimizer_kwargs
        )
        self.options = options
        self.encoder = ObservationEncoder(observation_space, observation_scaling)
        self.decoder = ActionDecoder(action_space, action_bins)
        self.network = RWTANetwork(
            *(self.encoder.n_inputs, self.decoder.sizes, n_circuits, circuit_size, connections, unconnected_share),
            init_scale=init_scale,
            input_centre=0.5 if input_centring == "midpoint" else 0.0,
            input_gain=input_gain,
            dynamics=Dynamics(**dynamics),
        )
        self.critic = None if critic_arch is None else Critic(self.encoder.n_inputs, critic_arch, critic_learning_rate)
        defaults: dict[str, Any] = {"lr": lr_schedule(1)}
        if optimizer_class in (th.optim.Adam, th.optim.AdamW) and "foreach" not in self.optimizer_kwargs:
            defaults["fused"] = True
        self.optimizer = optimizer_class(self.network.parameters(), **{**defaults, **self.optimizer_kwargs})
        # Its own generator, so that models in one process do not disturb each other.
        self.rng = np.random.default_rng(int(th.randint(2**62, ())))

    @property
    def device(self) -> th.device:
        return self.network.bias.device

    def set_dynamics(self, **dynamics: Any) -> None:
        check_known("dynamics option", dynamics, DYNAMICS_OPTIONS)
        self.network.dynamics = replace(self.network.dynamics, **dynamics)

    def decide(self, values: np.ndarray, deterministic: bool = False) -> tuple[np.ndarray, Activity]:
        """The actions for rows from ``encoder.flatten``, and the activity behind them."""
        network = self.network
        keys = np.zeros(len(values), np.int64) if deterministic else self.draw_keys(len(values))
        activity = network.forward(self.encoder.rates(values), keys, deterministic)
        neurons = activity.winners[:, network.layout.n_circuits :] - network.layout.n_hidden
        return self.decoder(neurons), activity

    def draw_keys(self, count: int) -> np.ndarray:
        return self.rng.bit_generator.random_raw(count).view(np.int64) & 0xFFFFFFFF

    def predict(
        self,
        observation: np.ndarray | dict[str, np.ndarray],
        state: tuple[np.ndarray, ...] | None = None,
        episode_start: np.ndarray | None = None,
        deterministic: bool = False,
    ) -> tuple[np.ndarray, tuple[np.ndarray, ...] | None]:
        values, batched = self.encoder.flatten(observation)
        actions = self.decide(values, deterministic)[0]
        return (actions if batched else actions.squeeze(0)), state

    def forward(self, obs: PyTorchObs, deterministic: bool = False) -> tuple[th.Tensor, th.Tensor, th.Tensor]:
        """Actions, values and log-probabilities, as from SB3's actor-critic policies."""
        actions, activity = self.decide(self._flatten_tensor(obs), deterministic)
        results = actions, self.state_values(activity.inputs)[:, None], self.network.log_prob(activity)
        return tuple(th.as_tensor(result, device=self.device) for result in results)  # type: ignore[return-value]

    def _predict(self, observation: PyTorchObs, deterministic: bool = False) -> th.Tensor:
        return self.forward(observation, deterministic)[0]

    def get_distribution(self, obs: PyTorchObs) -> Distribution:
        """The rates of deterministic inference, as a distribution over each action circuit's neurons."""
        sizes, rates = self.decoder.sizes, self.decide(self._flatten_tensor(obs), deterministic=True)[1].rates
        distribution = CategoricalDistribution(sizes[0]) if len(sizes) == 1 else MultiCategoricalDistribution(sizes)
        return distribution.proba_distribution(th.as_tensor(rates[:, -sum(sizes) :], device=self.device).log())

    def predict_values(self, obs: PyTorchObs) -> th.Tensor:
        values = self.state_values(self.encoder.rates(self._flatten_tensor(obs)))
        return th.as_tensor(values[:, None], device=self.device)

    def state_values(self, inputs: np.ndarray) -> np.ndarray:
        """The critic's values for input rates; zeros if there is no critic."""
        if self.critic is None:
            return np.zeros(len(inputs), np.float32)
        return self.critic.forward(self.critic_state(inputs)).numpy(force=True)

    def critic_state(self, inputs: np.ndarray) -> th.Tensor:
        network = self.network
        return th.from_numpy(network.input_gain * (inputs - network.input_centre.numpy(force=True))).to(network.bias)

    def adapt_encoding(self, values: np.ndarray) -> None:
        """Add rows from ``encoder.flatten`` to the running statistics."""
        self.encoder.adapt(values)
        if self.options["input_centring"] == "mean":
            centre, mean = self.network.input_centre, th.from_numpy(self.encoder.rates(values).mean(0))
            centre.lerp_(mean.to(centre), len(values) / self.encoder.count.item())

    def reinforce(
        self, activity: Activity, modulators: np.ndarray, hidden_credit: str, max_norm: float | None
    ) -> dict[str, float]:
        """Apply the local rule through the optimizer. Return the norm of each block's update, before clipping."""
        for block in self.network.blocks().values():
            # Freed first, so that the new update gets the same memory while it is still in the cache.
            block.grad = None
        # Optimizers descend, and the rule is linear in the modulator.
        descent = self.network.local_update(activity, -modulators, hidden_credit)
        norms = {name: _norm(change) for name, change in descent.items()}
        total = math.hypot(*norms.values())
        if not math.isfinite(total):
            raise ValueError(f"The update is not finite, so it was not applied. Its norms: {norms}")
        for name, block in self.network.blocks().items():
            block.grad = (
                descent[name] if max_norm is None or total <= max_norm else descent[name].mul_(max_norm / total)
            )
        self.optimizer.step()
        return norms

    def save(self, path: str) -> None:
        saved, contents = {"state_dict": self.state_dict(), "data": self._get_constructor_parameters()}, io.BytesIO()
        th.save({**saved, "format_version": FORMAT_VERSION}, contents)
        write_atomically(path, contents.getvalue())

    @classmethod
    def load(cls, path: str, device: th.device | str = "auto") -> Self:
        try:
            saved = th.load(path, map_location=get_device(device), weights_only=False)
            data, state_dict = saved["data"], saved["state_dict"]
        except (*UNREADABLE, IndexError) as error:
            raise ValueError(f"{path} is corrupt, or is not a saved policy: {error}") from error
        check_format(saved.get("format_version"), path)
        policy = cls(**data)
        policy.load_state_dict(state_dict)
        return policy.to(get_device(device))

    def all_options(self) -> dict[str, Any]:
        """Every option with its value, so that a saved policy does not depend on today's defaults."""
        return {**self.options, **asdict(self.network.dynamics)}

    def _get_constructor_parameters(self) -> dict[str, Any]:
        both_spaces = {"observation_space": self.observation_space, "action_space": self.action_space}
        return {**both_spaces, "lr_schedule": self._dummy_schedule, **self.all_options()}

    def _flatten_tensor(self, obs: PyTorchObs) -> np.ndarray:
        if isinstance(obs, dict):
            return self.encoder.flatten({key: part.numpy(force=True) for key, part in obs.items()})[0]
        return self.encoder.flatten(obs.numpy(force=True))[0]


def _norm(change: th.Tensor) -> float:
    """On the CPU a kernel, as two tensor operations per block would cost a tenth of the update."""
    return math.sqrt(sum_of_squares(change.numpy().ravel())) if change.is_cpu else change.norm().item()


POLICY_OPTIONS = (*inspect.getfullargspec(RWTAPolicy.__init__).kwonlyargs, *DYNAMICS_OPTIONS)
