"""Spiking variational policy gradient."""

import inspect
import math
import warnings
from collections.abc import Iterable, Iterator
from typing import Any, ClassVar, Self

import numpy as np
import torch as th
from stable_baselines3.common.base_class import maybe_make_env
from stable_baselines3.common.policies import BasePolicy
from stable_baselines3.common.type_aliases import GymEnv, MaybeCallback, Schedule
from stable_baselines3.common.utils import FloatSchedule, update_learning_rate

from sb3_svpg.algorithms import automatic
from sb3_svpg.algorithms.automatic import AUTO
from sb3_svpg.algorithms.baseline import ReturnBaseline
from sb3_svpg.algorithms.experience import Experience
from sb3_svpg.algorithms.logs import (
    UpdateLog,
    describe_choices,
    flush_tensorboard,
    log_activity,
    log_explained_variance,
)
from sb3_svpg.algorithms.rehearsal import Rehearsal, rehearse
from sb3_svpg.algorithms.restoring import Restorable, normalises
from sb3_svpg.algorithms.settings import check_fit_to_policy, check_policy, check_settings
from sb3_svpg.common.checks import check_known
from sb3_svpg.network.rules import modulator
from sb3_svpg.policy import POLICY_OPTIONS, CnnRWTAPolicy, RWTAPolicy
from sb3_svpg.policy.actions import ActionDecoder
from sb3_svpg.policy.observations import ObservationEncoder
from sb3_svpg.policy.transfer import CONDITIONED_INPUTS

# With zero weights the held action changes nothing, so feedback credit would never start.
FEEDBACK_DEFAULTS = {"init_scale": 1.0, "settling": "sequential"}


class SVPG(Restorable):
    """Spiking variational policy gradient (Yang, Guo, Fang and Liu, BMVC 2022, arXiv 2210.13225).

    ``learning_rate``, ``n_steps``, ``batch_size``, ``n_epochs`` and ``ent_coef`` may be ``"auto"``.

    :param policy: ``"RWTAPolicy"``, ``"CnnRWTAPolicy"`` for pictures, or a subclass.
    :param env: the env to learn from, or its id.
    :param learning_rate: of the network's optimizer; a number, or a function of the progress remaining.
    :param n_steps: steps of each env in a rollout.
    :param batch_size: samples in a minibatch; None for the whole rollout.
    :param n_epochs: passes over a rollout. Reuse is clipped as in PPO.
    :param gamma: discount factor.
    :param gae_lambda: trades bias for variance in the actor-critic's advantages.
    :param clip_range: PPO's clipping; a number, a schedule, or None for no clipping.
    :param ent_coef: weight of the action entropy in the objective.
    :param normalize_advantage: standardise the advantages of each rollout.
    :param max_grad_norm: longest update of the network; None for no limit.
    :param estimator: ``"actor_critic"``, or ``"reinforce"``: true returns, no critic, no autograd anywhere.
    :param hidden_credit: ``"sampled"`` is the paper's rule. ``"feedback"`` is ours, and trains the hidden circuits.
    :param baseline: what REINFORCE takes from its returns: None, a number, or ``"mean"`` for their mean.
    :param entropy_reward: adds this times the action entropy to each reward: the paper's intrinsic reward.
    :param stats_window_size: episodes that the logged means cover.
    :param tensorboard_log: folder for TensorBoard logs.
    :param policy_kwargs: options of :class:`RWTAPolicy`.
    :param verbose: 0 for no output, 1 for progress tables.
    :param seed: of the weights, the envs and every draw.
    :param device: where the network runs. Only the CPU has fast kernels, so ``"auto"`` means the CPU.
    :param scale_by_fan_in: divide each projection's steps by the root of its fan-in; by default, if the learning rate
        is ``"auto"``.
    :param rehearsal: robust training: the fields of a :class:`sb3_svpg.algorithms.rehearsal.Rehearsal`.
    :param hidden_decay: synapses into hidden circuits, a local critic's too, shrink by this times the learning rate
        for each update. It keeps the circuits from saturating in long runs.
    """

    policy_aliases: ClassVar[dict[str, type[BasePolicy]]] = {"RWTAPolicy": RWTAPolicy, "CnnRWTAPolicy": CnnRWTAPolicy}
    _has_announced = False

    def __init__(
        self,
        policy: str | type[RWTAPolicy],
        env: GymEnv | str,
        learning_rate: float | Schedule | str = "auto",
        n_steps: int | str = 128,
        batch_size: int | str | None = None,
        n_epochs: int | str = 1,
        gamma: float = 0.99,
        gae_lambda: float = 0.95,
        clip_range: float | Schedule | None = 0.2,
        ent_coef: float | str = 0.0,
        normalize_advantage: bool = True,
        max_grad_norm: float | None = 0.5,
        estimator: str = "actor_critic",
        hidden_credit: str = "sampled",
        baseline: float | str | None = None,
        entropy_reward: float = 0.0,
        stats_window_size: int = 100,
        tensorboard_log: str | None = None,
        policy_kwargs: dict[str, Any] | None = None,
        verbose: int = 0,
        seed: int | None = None,
        device: th.device | str = "auto",
        _init_setup_model: bool = True,
        scale_by_fan_in: bool | str = "auto",
        rehearsal: dict[str, Any] | None = None,
        hidden_decay: float = 0.0,
        **unknown: Any,
    ) -> None:
        self._check_option_names(unknown)
        check_policy(policy, self.policy_aliases)
        # Before SB3 wraps the env, which meets a space that it cannot handle with a bare assertion.
        if (env := maybe_make_env(env, verbose)) is not None:
            ObservationEncoder(env.observation_space)
            ActionDecoder(env.action_space, 2)
        super().__init__(
            *(policy, env, learning_rate, n_steps, gamma, gae_lambda, ent_coef),  # type: ignore[arg-type]
            vf_coef=1.0,
            max_grad_norm=max_grad_norm,  # type: ignore[arg-type]
            use_sde=False,
            sde_sample_freq=-1,
            stats_window_size=stats_window_size,
            tensorboard_log=tensorboard_log,
            policy_kwargs=policy_kwargs,
            verbose=verbose,
            seed=seed,
            device="cpu" if device == "auto" else device,
            _init_setup_model=False,
        )
        self.batch_size: Any = batch_size
        self.n_epochs: Any = n_epochs
        self.clip_range, self.scale_by_fan_in, self.rehearsal = clip_range, scale_by_fan_in, rehearsal
        self._chosen, self._steps_learned, self._return_baseline = {}, 0, ReturnBaseline()
        self.normalize_advantage, self.entropy_reward = normalize_advantage, entropy_reward
        self.estimator, self.hidden_credit, self.baseline = estimator, hidden_credit, baseline
        self.hidden_decay = hidden_decay
        if _init_setup_model:
            self._setup_model()

    def train(self) -> None:
        """Learn from the last rollout: infer, form each sample's modulator, apply the local rule."""
        experience, policy, network = self._experience, self.policy, self.policy.network
        if experience is None or not len(experience.returns):
            return
        task = int(experience.ages.sum()) / len(experience.ages), network.layout.n_inputs
        self._choose(n_epochs=automatic.n_epochs(*task), ent_coef=automatic.ent_coef(*task))
        self._update_learning_rate(policy.optimizer)
        by_fan_in = self.learning_rate == AUTO if self.scale_by_fan_in == AUTO else bool(self.scale_by_fan_in)
        clip_range, critic = self._clip_range(), None if "critic" in policy.frozen else policy.critic
        log, progress = UpdateLog(clip_range), 1 - self._current_progress_remaining
        if rehearsal := Rehearsal.of(self.rehearsal):
            rehearsal = rehearsal.at(progress)
        log_activity(self.logger, network, experience.activity)
        if critic is not None:
            log_explained_variance(self.logger, self.rollout_buffer)
            critic.rescale(experience.returns)

        for batch in self._minibatches(experience._replace(advantages=self._advantages(experience))):
            activity, log_probs = batch.activity, batch.log_probs
            if not self._experience_is_fresh:
                # The weights have moved: rerun the decisions with their own random draws and their own actions.
                activity = network.replay(activity)
                log_probs = network.log_prob(activity)
            entropy = network.action_entropy(activity)
            modulators = modulator(batch.advantages, log_probs, batch.log_probs, entropy, self.ent_coef, clip_range)
            rehearsed = rehearse(rehearsal, network, activity, policy.rng) if rehearsal else ()
            norms = policy.reinforce(activity, modulators, self.hidden_credit, self.max_grad_norm, by_fan_in, rehearsed)
            log.add(norms, batch, log_probs, entropy)
            if critic is not None:
                follows = by_fan_in and policy.options["critic_learning_rate"] == AUTO
                log.value_losses.append(critic.learn(activity, batch.returns, network, follows))
            self._experience_is_fresh = False
        if self.hidden_decay:
            policy.decay(self.hidden_decay * len(log.norms))
        policy.prune_gradually(progress)
        log.record(self.logger)
        self._n_updates += self.n_epochs
        self.logger.record("train/n_updates", self._n_updates, exclude="tensorboard")

    def learn(
        self,
        total_timesteps: int,
        callback: MaybeCallback = None,
        log_interval: int = 1,
        tb_log_name: str = "SVPG",
        reset_num_timesteps: bool = True,
        progress_bar: bool = False,
    ) -> Self:
        n_updates, first_step = self._n_updates, 0 if reset_num_timesteps else self.num_timesteps
        check_settings(self)
        check_fit_to_policy(self)
        if self.learning_rate is not self._scheduled_rate:
            self._setup_lr_schedule()
        super().learn(total_timesteps, callback, log_interval, tb_log_name, reset_num_timesteps, progress_bar)
        self._steps_learned += self.num_timesteps - first_step
        flush_tensorboard(self.logger)
        if self._open_steps is not None and self._n_updates == n_updates:
            warnings.warn("No episode ended, so REINFORCE had no return to learn from", stacklevel=2)
        return self

    def set_random_seed(self, seed: int | None = None) -> None:
        super().set_random_seed(seed)
        if seed is not None and hasattr(self, "policy"):
            self.policy.rng = np.random.default_rng([seed, self.num_timesteps])

    @classmethod
    def _check_option_names(cls, names: Iterable[str]) -> None:
        for name in names:
            if name in POLICY_OPTIONS:
                raise ValueError(f"{name} is an option of the policy: pass policy_kwargs=dict({name}=...)")
        arguments = inspect.getfullargspec(SVPG.__init__).args[1:]
        check_known("SVPG option", names, [name for name in arguments if not name.startswith("_")])

    def _policy_defaults(self) -> dict[str, Any]:
        defaults: dict[str, Any] = dict(FEEDBACK_DEFAULTS) if self.hidden_credit == "feedback" else {}
        # The automatic rate is for inputs of spread 1. A rate or an encoding of the user's own was tuned without that.
        if self.learning_rate == AUTO and not CONDITIONED_INPUTS.keys() & self.policy_kwargs.keys():
            defaults |= CONDITIONED_INPUTS
        return defaults

    def _setup_model(self) -> None:
        check_settings(self)
        self._chosen = {}
        self._choose(n_steps=automatic.n_steps(self.n_envs or 1))
        self._choose(batch_size=automatic.batch_size(self.n_steps * (self.n_envs or 1)))
        self._setup_lr_schedule()
        self.set_random_seed(self.seed)
        options: dict[str, Any] = {}
        # A file has every option that existed when it was saved, and a later one defaults to what was done without it.
        if not hasattr(self, "format_version"):
            options, self._is_normalised = self._policy_defaults(), normalises(self.env)
            options |= self.policy_class.default_options  # type: ignore[attr-defined]
            if self._is_normalised:
                # VecNormalize keeps the space's bounds, but its observations do not.
                options["observation_scaling"] = "running"
            if self.estimator == "reinforce":
                options["critic_arch"] = None
        options |= self.policy_kwargs
        self.policy = self.policy_class(self.observation_space, self.action_space, self.lr_schedule, **options)  # type: ignore[assignment]
        if (self.policy.critic is None) != (self.estimator == "reinforce"):
            raise ValueError(f"estimator={self.estimator!r} does not go with critic_arch={options['critic_arch']!r}")
        check_fit_to_policy(self)
        self.policy.has_default_inputs = not CONDITIONED_INPUTS.keys() & self.policy_kwargs.keys()
        self.policy.to(self.device)
        self.policy_kwargs = {**options, **self.policy.all_options()}
        self.rollout_buffer = self._make_rollout_buffer()
        self.set_random_seed(self.seed)

    def _choose(self, **choices: Any) -> None:
        """Take these values for the settings that are "auto", or that still hold our last choice."""
        for name, value in choices.items():
            if (present := getattr(self, name)) == AUTO or (name in self._chosen and present == self._chosen[name]):
                setattr(self, name, value)
                self._chosen[name] = value
                self._has_announced = self._has_announced and present != AUTO
            else:
                self._chosen.pop(name, None)

    def _setup_lr_schedule(self) -> None:
        self._scheduled_rate = rate = self.learning_rate
        self.lr_schedule = FloatSchedule(automatic.LEARNING_RATE if rate == AUTO else rate)

    def _update_learning_rate(self, optimizers: Any) -> None:
        rate, policy = self.lr_schedule(self._current_progress_remaining), self.policy
        if self.learning_rate == AUTO:
            # As of the rollout's start, so that a call of one rollout learns too.
            done = self.num_timesteps - self.n_steps * self.n_envs - self._num_timesteps_at_start
            budget = max(self._total_timesteps - self._num_timesteps_at_start, 1)
            rate *= automatic.annealing(done, budget, self._steps_learned)
        update_learning_rate(policy.optimizer, rate)
        if policy.critic is not None and policy.options["critic_learning_rate"] == AUTO:
            update_learning_rate(policy.critic.optimizer, rate)
        self.logger.record("train/learning_rate", rate)
        self.logger.record("train/ent_coef", self.ent_coef)
        if self.verbose and not self._has_announced:
            print(describe_choices(self))
        self._has_announced = True

    def _clip_range(self) -> float:
        return math.inf if self.clip_range is None else FloatSchedule(self.clip_range)(self._current_progress_remaining)

    def _advantages(self, experience: Experience) -> np.ndarray:
        advantages, normalize = experience.advantages.astype(np.float64), self.normalize_advantage
        if not (normalize or self.baseline == "mean"):
            advantages -= float(self.baseline or 0)
        elif self.estimator == "reinforce" and (experience.ages.any() or len(advantages) == 1):
            advantages = self._return_baseline.advantages(advantages, experience.ages, normalize)
        elif len(advantages) > 1:
            advantages -= advantages.mean()
            advantages /= (advantages.std(ddof=1) or 1) if normalize else 1
        elif self.policy.critic is not None:
            # One sample has no spread of its own.
            advantages /= self.policy.critic.statistics[1].item() or 1
        return advantages.astype(np.float32)

    def _minibatches(self, experience: Experience) -> Iterator[Experience]:
        n_samples, lean = len(experience.returns), experience.for_replay()
        for _ in range(self.n_epochs):
            if self.batch_size is None or self.batch_size >= n_samples:
                yield experience
                continue
            order = self.policy.rng.permutation(n_samples)
            for first in range(0, n_samples, self.batch_size):
                yield (experience if self._experience_is_fresh else lean).select(order[first : first + self.batch_size])

    def _update_current_progress_remaining(self, num_timesteps: int, total_timesteps: int) -> None:
        # The last rollout may overshoot, which would turn a linear learning rate negative.
        super()._update_current_progress_remaining(min(num_timesteps, total_timesteps), total_timesteps)

    def _excluded_save_params(self) -> list[str]:
        return [*super()._excluded_save_params(), "_return_baseline", "_scheduled_rate", "_has_announced"]
