"""The RWTA network as a Stable-Baselines3 policy."""

import inspect
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
import torch as th
from gymnasium import spaces
from stable_baselines3.common.distributions import Distribution
from stable_baselines3.common.type_aliases import PyTorchObs, Schedule

from sb3_svpg.common.checks import check_known
from sb3_svpg.kernels.inputs.scaling import USUAL_SPREAD, Conditioning, Inputs, condition_on
from sb3_svpg.network.activity import as_rates
from sb3_svpg.network.backend import Update
from sb3_svpg.network.dynamics import DYNAMICS_OPTIONS, Dynamics
from sb3_svpg.network.geometry import Picture
from sb3_svpg.network.layout import BLOCKS
from sb3_svpg.network.network import Activity, RWTANetwork
from sb3_svpg.network.synapses import compression
from sb3_svpg.network.synapses.plasticity import Plasticity
from sb3_svpg.policy.actions import ActionDecoder
from sb3_svpg.policy.critic import BaseCritic, Critic, LocalCritic
from sb3_svpg.policy.distribution import action_distribution
from sb3_svpg.policy.fused import FusedDecision
from sb3_svpg.policy.limits import check_inputs
from sb3_svpg.policy.masks import Masks
from sb3_svpg.policy.memory import Memory
from sb3_svpg.policy.no_gradient import gradientless
from sb3_svpg.policy.observations import ObservationEncoder
from sb3_svpg.policy.options import check_option_names, resolve_options
from sb3_svpg.policy.storing import StoredPolicy

_VALUES_PER_PART = 8_000_000


class RWTAPolicy(StoredPolicy):
    """A recurrent winner-take-all network between an observation encoder and one action circuit per dimension.

    :param n_circuits: hidden circuits, or a list with those of each layer; 0 gives a linear softmax policy.
    :param circuit_size: neurons in a hidden circuit.
    :param connections: the blocks of synapses that exist, among ``"state_hidden"``, ``"state_action"``,
        ``"hidden_hidden"`` and ``"hidden_action"``.
    :param unconnected_share: share of circuit pairs, drawn at random, with no synapses between them.
    :param init_scale: initial weights have this standard deviation divided by √(presynaptic neurons).
    :param observation_scaling: ``"bounds"``, ``"running"`` or ``"auto"``; see :class:`ObservationEncoder`.
    :param input_centring: state neurons transmit ``input_gain * (rate - centre)``, where the centre is 1/2
        (``"midpoint"``), the running mean of each rate (``"mean"``) or 0 (``"none"``, as in the paper).
    :param input_gain: see ``input_centring``. ``"auto"`` keeps the spread of what they transmit near 1.
    :param input_contrast: state neurons fire at ``(rate - 1/2) * input_contrast + 1/2``, clipped to [0, 1].
    :param hidden_centring: a hidden neuron transmits ``circuit_size * rate - 1``, and not its rate.
    :param action_bins: values in each dimension of a Box action.
    :param action_sharing: the part of what an action value learns that its neighbour learns too.
    :param action_readout: a deterministic action is each circuit's ``"winner"``, or for a Box the ``"mean"`` value.
        ``"graded"`` also reaches the values between a Box's bins, and grows more precise as it learns.
    :param gentle_start: weights into the actions start a tenth as large, and Box actions start near their middle.
    :param feedback_synapses: feedback goes down through the forward weights (``"symmetric"``), or through
        ``"learned"`` ones of its own.
    :param critic_kind: ``"mlp"`` learns by backprop; ``"local"`` is made of circuits, and learns by feedback credit.
    :param critic_arch: neurons in each hidden layer of the critic; None for no critic.
    :param critic_learning_rate: of the critic's own Adam optimizer; ``"auto"`` makes a local one follow the actor's.
    :param sparsity: share of each projection's synapses that ``learn`` prunes, or a dict of them by projection.
    :param weight_bits: bits of each of the actor's weights; None for floats.
    :param frozen: the parts that do not learn; see :meth:`freeze`.
    :param optimizer_class: the torch optimizer that applies the rule's updates.
    :param optimizer_kwargs: its arguments, but for the learning rate.
    :param convolutions: for :class:`CnnRWTAPolicy`.
    :param picture_size: likewise.
    :param memory: slow traces carry each episode's past from one decision to the next; see :meth:`predict`.
    :param neurons: those of the actor's hidden circuits: ``"softmax"``, or ``"threshold"`` for plain integrate-and-fire
        neurons with lateral inhibition, as spiking chips have.
    :param dynamics: ``coding``, ``window`` and the other options of :class:`sb3_svpg.network.dynamics.Dynamics`.
    """

    # What a subclass needs in place of the defaults below, and of an algorithm's.
    default_options: ClassVar[dict[str, Any]] = {}
    network_class: ClassVar[type[RWTANetwork]] = RWTANetwork
    _fused: FusedDecision | None = None

    def __init__(
        self,
        observation_space: spaces.Space,
        action_space: spaces.Space,
        lr_schedule: Schedule,
        *,
        n_circuits: int | Sequence[int] | str = 8,
        circuit_size: int = 8,
        connections: Collection[str] = BLOCKS,
        unconnected_share: float = 0.0,
        init_scale: float = 0.0,
        observation_scaling: str = "bounds",
        input_centring: str = "midpoint",
        input_gain: float | str = 2.0,
        input_contrast: float = 1.0,
        hidden_centring: bool = False,
        action_bins: int | str = 9,
        action_sharing: float | str = 0.0,
        action_readout: str = "winner",
        gentle_start: bool = False,
        feedback_synapses: str = "symmetric",
        critic_kind: str = "mlp",
        critic_arch: Sequence[int] | None = (64, 64),
        critic_learning_rate: float | str = 3e-3,
        sparsity: compression.Sparsity = 0.0,
        weight_bits: int | None = None,
        frozen: Collection[str] = (),
        convolutions: Sequence[Sequence[int]] | str | None = None,
        picture_size: Sequence[int] | str | None = None,
        optimizer_class: type[th.optim.Optimizer] = th.optim.Adam,
        optimizer_kwargs: dict[str, Any] | None = None,
        memory: bool = False,
        neurons: str = "softmax",
        **dynamics: Any,
    ) -> None:
        options = {name: value for name, value in locals().items() if name in POLICY_OPTIONS}
        check_option_names(dynamics, POLICY_OPTIONS)
        super().__init__(
            observation_space, action_space, optimizer_class=optimizer_class, optimizer_kwargs=optimizer_kwargs
        )
        self.options = options
        keys, picture = self._find_pictures()
        check_inputs(observation_space, action_space, options, picture)
        pixels = None if picture is None else picture.pixels
        self.encoder = ObservationEncoder(observation_space, observation_scaling, keys, pixels)
        self.options = options = resolve_options(options, self.encoder.n_inputs, action_space)
        self.decoder = ActionDecoder(action_space, options["action_bins"], options["action_readout"])
        self.grading = self.decoder.grading
        self.memory = Memory(self.encoder, action_space) if memory else None
        self.masks = Masks(self.decoder, action_space, observation_space)
        self.network = self.network_class(
            *(self.encoder.n_inputs, self.decoder.sizes, options["n_circuits"], circuit_size),
            *(connections, unconnected_share, init_scale),
            input_centre=0.5 if input_centring == "midpoint" else 0.0,
            input_gain=None if input_gain == "auto" else input_gain,  # type: ignore[arg-type]
            dynamics=Dynamics(**dynamics),
            hidden_centring=hidden_centring,
            picture=picture,
            input_contrast=input_contrast,
            neurons=neurons,
        )
        if input_gain == "auto":
            self.network.input_gains.fill_(1 / USUAL_SPREAD)
        if gentle_start:
            self._start_gently()
        self.network.set_feedback_synapses(feedback_synapses)
        compression.shares_by_projection(self.network, sparsity)
        if weight_bits is not None:
            compression.set_bits(self.network, weight_bits)
        self.plasticity = Plasticity(self.network, options["action_sharing"])
        self.critic = self._make_critic(lr_schedule(1) if critic_learning_rate == "auto" else critic_learning_rate)
        self.freeze(*([frozen] if isinstance(frozen, str) else frozen))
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

    def set_feedback_synapses(self, kind: str) -> None:
        """In the actor and a local critic. Learned ones start as copies, so learning goes on as it was."""
        if kind != self.options["feedback_synapses"]:
            self.network.set_feedback_synapses(kind, from_forward=True)
            if isinstance(self.critic, LocalCritic):
                self.critic.follow_feedback(self.network, from_forward=True)
            self.options["feedback_synapses"] = kind

    def freeze(self, *parts: str) -> None:
        """Stop these parts learning, and let all others learn.

        A part is a name in ``network.blocks()``, ``"actor"`` for all of those, ``"critic"``, or ``"encoder"`` for the
        running statistics of the observations.
        """
        blocks = list(self.network.blocks())
        check_known(
            "part to freeze", parts, [*blocks, "actor", "encoder", *([] if self.critic is None else ["critic"])]
        )
        self.options["frozen"] = parts
        self.frozen = {*parts, *(blocks if "actor" in parts else ())}

    def compress(self, sparsity: compression.Sparsity | None = None, weight_bits: int | None = None) -> None:
        """Prune the actor and round its weights now. Further learning keeps to both. None leaves either as it is."""
        shares = {} if sparsity is None else compression.shares_by_projection(self.network, sparsity)
        if weight_bits is not None:
            compression.set_bits(self.network, weight_bits)
            self.options["weight_bits"] = weight_bits
        if sparsity is not None:
            compression.prune(self.network, shares)
            self.options["sparsity"] = sparsity

    def prune_gradually(self, progress: float) -> None:
        """Prune what is due once this share of the training is done."""
        compression.prune(self.network, self._shares_to_prune(compression.pruning_progress(progress)))

    def has_pruning_left(self) -> bool:
        return not compression.is_pruned(self.network, self._shares_to_prune(1))

    def _shares_to_prune(self, part: float) -> dict[str, float]:
        wanted = self.options["sparsity"]
        shares = compression.shares_by_projection(self.network, wanted) if wanted else {}
        return {name: part * share for name, share in shares.items() if name not in self.frozen}

    def requires_grad_(self, requires_grad: bool = True) -> Self:
        """As in torch, False stops all learning. The rule uses no autograd, so True only thaws what was frozen."""
        self.freeze(*(() if requires_grad else ["actor", "encoder", *([] if self.critic is None else ["critic"])]))
        return self

    def decide(
        self, values: np.ndarray, deterministic: bool = False, allowed: np.ndarray | None = None
    ) -> tuple[np.ndarray, Activity]:
        """The actions for rows from :meth:`perceive`, and the activity behind them.

        :param allowed: from ``masks.checked``.
        """
        keys = np.zeros(len(values), np.int64) if deterministic else self.draw_keys(len(values))
        if values.dtype.kind == "f" and allowed is None:
            if (fused := self._fused) is None or not fused.serves(self._modules):
                fused = self._fused = FusedDecision(self.encoder, self.network, self.decoder)
            if fused.takes(values):
                return fused.decide(values, keys, deterministic)
        network: Any = self._modules["network"]  # Quicker than a Module's attribute, on every step.
        activity = network.forward(self.encoder.rates(values), keys, deterministic, allowed)
        n_hidden = network.layout.n_hidden
        rates = activity.rates[:, n_hidden:]
        if deterministic and self.decoder.readout != "winner":
            return self.decoder.best(rates), activity
        return self.decoder.tried(rates, network.chosen(activity) - n_hidden, keys), activity

    def trials(self, activity: Activity) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The action neurons' rates, their winners and the keys of some decisions, as the decoder takes them."""
        n_hidden = self.network.layout.n_hidden
        return activity.rates[:, n_hidden:], self.network.chosen(activity) - n_hidden, activity.keys

    def draw_keys(self, count: int) -> np.ndarray:
        return self.rng.bit_generator.random_raw(count).view(np.int64) & 0xFFFFFFFF

    def predict(
        self,
        observation: np.ndarray | dict[str, np.ndarray],
        state: tuple[np.ndarray, ...] | None = None,
        episode_start: np.ndarray | None = None,
        deterministic: bool = False,
        action_masks: Any = None,
    ) -> tuple[np.ndarray, tuple[np.ndarray, ...] | None]:
        """SB3's ``predict``. With a memory, give each call the state that the last one returned.

        :param episode_start: for each env, whether this observation begins an episode, which clears its state.
        :param action_masks: True for each value of each dimension of the action that may be chosen.
        """
        encoder: Any = self._modules["encoder"]
        masks: Any = self._modules["masks"]
        values, batched = encoder.flatten(observation)
        allowed = masks.for_prediction(action_masks, observation, len(values), episode_start)
        if (memory := self.memory) is not None:
            traces = memory.resumed(state, episode_start, len(values))
            values = memory.perceive(encoder, values, traces)
        actions = self.decide(values, deterministic, allowed)[0]
        if memory is not None:
            memory.remember(traces, actions)
            state = (traces,)
        return (actions if batched else actions.squeeze(0)), state

    def perceive(self, observation: Any, traces: np.ndarray | None = None) -> np.ndarray:
        """The rows to decide on: the observations, and what the network sees of its memory.

        :param traces: a row of the memory's state for each env; by default that of an episode's start.
        """
        values = self.encoder.flatten(observation)[0]
        if self.memory is None:
            return values
        return self.memory.perceive(self.encoder, values, self.memory.blank(len(values)) if traces is None else traces)

    def forward(self, obs: PyTorchObs, deterministic: bool = False) -> tuple[th.Tensor, th.Tensor, th.Tensor]:
        """Actions, values and log-probabilities, as from SB3's actor-critic policies."""
        if self.masks.key is None:
            self.masks.for_prediction(None, obs, 1)  # It has no way to take the masks that it may need.
        actions, activity = self._decide_on_tensor(obs, deterministic)
        if self.grading is not None:
            # A graded action counts as its nearest value, which need not be the winner's.
            firsts = self.decoder.firsts + self.network.layout.n_hidden
            self.network.chosen(activity)[:] = self.decoder.ranks(actions) + firsts
        results = actions, self.state_values(activity.inputs)[:, None], self.network.log_prob(activity)
        return tuple(gradientless(result, self.device) for result in results)  # type: ignore[return-value]

    def _predict(self, observation: PyTorchObs, deterministic: bool = False) -> th.Tensor:
        return self.forward(observation, deterministic)[0]

    def get_distribution(self, obs: PyTorchObs) -> Distribution:
        """The distribution of actions under deterministic inference. Its ``distribution`` has the circuits' rates."""
        rates = self._decide_on_tensor(obs, deterministic=True)[1].rates[:, self.network.layout.n_hidden :]
        return action_distribution(self.decoder, gradientless(rates, self.device))

    def evaluate_actions(self, obs: PyTorchObs, actions: th.Tensor) -> tuple[th.Tensor, th.Tensor, th.Tensor | None]:
        """Values, log-probabilities and entropies, as from SB3's actor-critic policies, but with no gradient."""
        distribution = self.get_distribution(obs)
        return self.predict_values(obs), distribution.log_prob(actions), distribution.entropy()

    def predict_values(self, obs: PyTorchObs) -> th.Tensor:
        values = self.state_values(self.encoder.rates(self._flatten_tensor(obs)))
        return gradientless(values[:, None], self.device)

    def state_values(self, inputs: np.ndarray) -> np.ndarray:
        """The critic's values for input rates; zeros if there is no critic."""
        if self.critic is None:
            return np.zeros(len(inputs), np.float32)
        return np.concatenate([self.critic.values(part, self.network) for part in _in_parts(inputs)])

    def adapt_encoding(self, values: np.ndarray) -> None:
        """Add rows from ``encoder.flatten`` to the running statistics."""
        for part in () if "encoder" in self.frozen else _in_parts(values):
            self.encoder.adapt(part)
            self._condition(part, len(part) / self.encoder.count.item())

    def widen_encoding(self, values: np.ndarray) -> None:
        """Fit the statistics to rows that are all at hand, once they have taken those in."""
        if "encoder" not in self.frozen:
            self.encoder.widen_to(some := _in_parts(values[self.rng.permutation(len(values))])[0])
            self._condition(some, 1.0)

    def input_views(self) -> Inputs:
        """What :mod:`sb3_svpg.kernels.inputs.scaling` reads and updates in place, for a float32 policy on the CPU.

        The views last until the policy is moved or loads a state. A local critic has copies of the centre and gains.
        """
        return Inputs(self.encoder.encoding(), self._conditioning())

    def _conditioning(self) -> Conditioning:
        network, encoder = self.network, self.encoder
        gains = network.input_gains if network.input_gain is None else th.empty(0)
        return Conditioning(
            *(network.input_centre.float().numpy(force=True), self.options["input_centring"] == "mean"),
            *(gains.float().numpy(force=True), np.append(encoder.groups, encoder.n_inputs)),
            *(encoder.least_spreads, network.input_contrast),
        )

    def _condition(self, values: np.ndarray, share: float) -> None:
        network, own = self.network, self._conditioning()
        if not (own.follows_mean or len(own.gains)):
            return
        condition_on(own, as_rates(self.encoder.rates(values)), share)
        # On another device or in another dtype, those were copies.
        network.input_centre.copy_(th.from_numpy(own.centre))
        if len(own.gains):
            network.input_gains.copy_(th.from_numpy(own.gains))
        if isinstance(self.critic, LocalCritic):
            self.critic.follow_encoding(network)

    def reinforce(
        self,
        activity: Activity,
        modulators: np.ndarray,
        hidden_credit: str,
        max_norm: float | None,
        by_fan_in: bool = False,
        rehearsed: Iterable[Update] = (),
        outputs: np.ndarray | None = None,
    ) -> dict[str, float]:
        """Apply the local rule through the optimizer. Return the norm of each block's update, before clipping.

        :param rehearsed: further changes of the blocks.
        :param outputs: the action neurons' Δ, if it is not ``v - q``.
        """
        for block in self.network.blocks().values():
            # Freed first, so that the new update gets the same memory while it is still in the cache.
            block.grad = None
        # Optimizers descend, and the rule is linear in the modulator.
        if outputs is None:
            descent = self.network.local_update(activity, -modulators, hidden_credit)
        else:
            # Feedback must stay a small nudge, so a large Δ hands its size to the modulator.
            sizes = np.maximum(abs(outputs).max(1), 1)
            descent = self.network.output_update(activity, outputs / sizes[:, None], -modulators * sizes / len(sizes))
        for update in rehearsed:
            for name, change in update.items():
                descent[name] -= change
        return self.plasticity.apply(descent, self.optimizer, max_norm, by_fan_in, self.frozen, hidden_credit)

    def learners(self) -> list[tuple[Plasticity, th.optim.Optimizer, Collection[str]]]:
        """The actor, and a local critic unless it is frozen, each with its optimizer and its frozen blocks."""
        found: list[Any] = [(self.plasticity, self.optimizer, self.frozen)]
        if isinstance(self.critic, LocalCritic) and "critic" not in self.frozen:
            found.append((self.critic.plasticity, self.critic.optimizer, ()))
        return found

    def _find_pictures(self) -> tuple[Sequence[str], Picture | None]:
        """The keys of the observation that convolutions read, and their picture."""
        for name in ("convolutions", "picture_size"):
            if self.options[name] is not None:
                raise ValueError(f"{name} is an option of 'CnnRWTAPolicy'")
        return (), None

    def _make_critic(self, learning_rate: Any) -> BaseCritic | None:
        if (widths := self.options["critic_arch"]) is None:
            return None
        if self.options["critic_kind"] == "local":
            return LocalCritic(self.network, widths, learning_rate)
        return Critic(self.encoder.n_inputs, widths, learning_rate)

    def _start_gently(self) -> None:
        network, output = self.network, self.network.layout.output
        for path in network.paths:
            if path.target == output:
                network.get_parameter(path.name).mul_(0.1)
        if self.decoder.is_continuous:
            self.decoder.narrow()
            places = th.cat([th.linspace(-1, 1, size) for size in self.decoder.sizes])
            network.bias[output.neurons] = -2 * places**2

    def _decide_on_tensor(self, obs: PyTorchObs, deterministic: bool) -> tuple[np.ndarray, Activity]:
        values = self._flatten_tensor(obs)
        return self.decide(values, deterministic, self.masks.checked(self.masks.observed(obs), len(values)))

    def _flatten_tensor(self, obs: PyTorchObs) -> np.ndarray:
        if self.memory is not None:
            raise ValueError("With memory=True an observation alone does not say what the policy does; use predict")
        if th.jit.is_tracing() or th.compiler.is_exporting():
            raise NotImplementedError(
                "An RWTAPolicy runs outside torch, so a trace or an export of it would hold one constant answer. "
                "Use sb3_svpg.export.to_onnx"
            )
        if isinstance(obs, dict):
            return self.encoder.flatten({key: part.numpy(force=True) for key, part in obs.items()})[0]
        return self.encoder.flatten(obs.numpy(force=True))[0]


def _in_parts(batch: np.ndarray) -> list[np.ndarray]:
    """A rollout of large frames is too much to hold as floats all at once."""
    n_values = batch.nbytes if batch.dtype.names else batch.size
    n_parts = min(n_values // _VALUES_PER_PART + 1, len(batch))
    return np.array_split(batch, n_parts) if n_parts > 1 else [batch]


POLICY_OPTIONS = (*inspect.getfullargspec(RWTAPolicy.__init__).kwonlyargs, *DYNAMICS_OPTIONS)
