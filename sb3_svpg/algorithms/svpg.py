"""Spiking variational policy gradient."""

import inspect
import math
import warnings
from collections.abc import Iterator
from typing import Any, ClassVar, Self

import numpy as np
import torch as th
from stable_baselines3.common.base_class import maybe_make_env
from stable_baselines3.common.policies import BasePolicy
from stable_baselines3.common.type_aliases import GymEnv, MaybeCallback, Schedule
from stable_baselines3.common.utils import FloatSchedule

from sb3_svpg.algorithms.collector import RolloutCollector
from sb3_svpg.algorithms.experience import Experience
from sb3_svpg.algorithms.logs import flush_tensorboard, log_activity, log_explained_variance, log_update
from sb3_svpg.common.checks import check_choice, check_integer, check_known, check_number
from sb3_svpg.common.saving import ModelFile, SafelySaved
from sb3_svpg.network.dynamics import DYNAMICS_OPTIONS
from sb3_svpg.network.rules import HIDDEN_CREDITS, modulator
from sb3_svpg.policy import POLICY_OPTIONS, RWTAPolicy
from sb3_svpg.policy.actions import ActionDecoder
from sb3_svpg.policy.observations import ObservationEncoder

# With zero weights the held action changes nothing, so feedback credit would never start.
FEEDBACK_DEFAULTS = {"init_scale": 1.0, "settling": "sequential"}


class SVPG(SafelySaved, RolloutCollector):
    """Spiking variational policy gradient (Yang, Guo, Fang and Liu, BMVC 2022, arXiv 2210.13225).

    :param policy: ``"RWTAPolicy"``, or a subclass of it.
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
    """

    policy_aliases: ClassVar[dict[str, type[BasePolicy]]] = {"RWTAPolicy": RWTAPolicy}

    def __init__(
        self,
        policy: str | type[RWTAPolicy],
        env: GymEnv | str,
        learning_rate: float | Schedule = 1e-2,
        n_steps: int = 128,
        batch_size: int | None = None,
        n_epochs: int = 1,
        gamma: float = 0.99,
        gae_lambda: float = 0.95,
        clip_range: float | Schedule | None = 0.2,
        ent_coef: float = 0.0,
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
        **unknown: Any,
    ) -> None:
        _check_option_names(unknown)
        if isinstance(policy, str):
            check_choice("policy", policy, self.policy_aliases)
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
        self.batch_size, self.n_epochs, self.clip_range = batch_size, n_epochs, clip_range
        self.normalize_advantage, self.entropy_reward = normalize_advantage, entropy_reward
        self.estimator, self.hidden_credit, self.baseline = estimator, hidden_credit, baseline
        if _init_setup_model:
            self._setup_model()

    def train(self) -> None:
        """Learn from the last rollout: infer, form each sample's modulator, apply the local rule."""
        experience, fresh = self._experience, self._experience_is_fresh
        if experience is None or not len(experience.returns):
            return
        policy, network = self.policy, self.policy.network
        self._update_learning_rate(policy.optimizer)
        clip_range = (
            math.inf if self.clip_range is None else FloatSchedule(self.clip_range)(self._current_progress_remaining)
        )
        log_activity(self.logger, network, experience.activity)
        if policy.critic is not None:
            log_explained_variance(self.logger, self.rollout_buffer)
            policy.critic.rescale(experience.returns)

        for batch in self._minibatches(experience._replace(advantages=self._advantages(experience))):
            activity, log_probs = batch.activity, batch.log_probs
            if not fresh:
                # The weights have moved: rerun the decisions with their own random draws and their own actions.
                activity = network.replay(activity)
                log_probs = network.log_prob(activity)
            entropy = network.action_entropy(activity)
            modulators = modulator(batch.advantages, log_probs, batch.log_probs, entropy, self.ent_coef, clip_range)
            norms = policy.reinforce(activity, modulators, self.hidden_credit, self.max_grad_norm)
            log_update(self.logger, norms, batch, log_probs, entropy, clip_range)
            if policy.critic is not None:
                value_loss = policy.critic.fit(policy.critic_state(activity.inputs), batch.returns)
                self.logger.record_mean("train/value_loss", value_loss)
            fresh = self._experience_is_fresh = False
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
        n_updates = self._n_updates
        super().learn(total_timesteps, callback, log_interval, tb_log_name, reset_num_timesteps, progress_bar)
        flush_tensorboard(self.logger)
        if self._open_steps is not None and self._n_updates == n_updates:
            warnings.warn("No episode ended, so REINFORCE had no return to learn from", stacklevel=2)
        return self

    def set_dynamics(self, **dynamics: Any) -> None:
        """Change how the network runs and keep its weights, e.g. ``set_dynamics(coding="spike", spike_steps=100)``."""
        self.policy.set_dynamics(**dynamics)
        self.policy_kwargs = {**self.policy_kwargs, **dynamics}
        self._experience = self._open_steps = None

    def set_random_seed(self, seed: int | None = None) -> None:
        super().set_random_seed(seed)
        if seed is not None and hasattr(self, "policy"):
            self.policy.rng = np.random.default_rng([seed, self.num_timesteps])

    @classmethod
    def load(cls, path: ModelFile, *args: Any, **kwargs: Any) -> Self:
        """SB3's ``load``. It also takes the options of ``set_dynamics``, directly or in ``policy_kwargs``."""
        requested = dict(kwargs.pop("policy_kwargs", None) or {})
        dynamics = {
            name: given.pop(name) for given in (requested, kwargs) for name in DYNAMICS_OPTIONS if name in given
        }
        _check_option_names(set(kwargs) - {"custom_objects", "print_system_info", "force_reset"})
        model = super().load(path, *args, **kwargs)
        check_known("policy option", requested, POLICY_OPTIONS)
        for name, value in requested.items():
            if value != model.policy_kwargs[name]:
                raise ValueError(f"{path} was saved with {name}={model.policy_kwargs[name]!r}; got {value!r}")
        model.set_dynamics(**dynamics)
        return model

    def _setup_model(self) -> None:
        self._check_hyperparameters()
        self._setup_lr_schedule()
        self.set_random_seed(self.seed)
        options: dict[str, Any] = dict(FEEDBACK_DEFAULTS) if self.hidden_credit == "feedback" else {}
        if self._vec_normalize_env is not None and self._vec_normalize_env.norm_obs:
            # VecNormalize keeps the space's bounds, but its observations do not.
            options["observation_scaling"] = "running"
        if self.estimator == "reinforce":
            options["critic_arch"] = None
        options |= self.policy_kwargs
        self.policy = self.policy_class(self.observation_space, self.action_space, self.lr_schedule, **options)  # type: ignore[assignment]
        if (self.policy.critic is None) != (self.estimator == "reinforce"):
            raise ValueError(f"estimator={self.estimator!r} does not go with critic_arch={options['critic_arch']!r}")
        self.policy.to(self.device)
        self.policy_kwargs = {**options, **self.policy.all_options()}
        self.rollout_buffer = self._make_rollout_buffer()
        self.set_random_seed(self.seed)

    def _check_hyperparameters(self) -> None:
        check_choice("estimator", self.estimator, ("actor_critic", "reinforce"))
        check_choice("hidden_credit", self.hidden_credit, HIDDEN_CREDITS)
        check_choice("normalize_advantage", self.normalize_advantage, (True, False))
        check_integer("n_steps", self.n_steps, 1)
        check_integer("n_epochs", self.n_epochs, 1)
        check_number("gamma", self.gamma, 0, 1)
        check_number("gae_lambda", self.gae_lambda, 0, 1)
        check_number("ent_coef", self.ent_coef)
        check_number("entropy_reward", self.entropy_reward)
        check_number("learning_rate", self.learning_rate(1) if callable(self.learning_rate) else self.learning_rate)
        if self.clip_range is not None:
            check_number("clip_range", self.clip_range(1) if callable(self.clip_range) else self.clip_range)
        if self.batch_size is not None:
            check_integer("batch_size", self.batch_size, 1)
        if self.max_grad_norm not in (None, math.inf):
            check_number("max_grad_norm", self.max_grad_norm, above=True)
        if self.baseline not in (None, "mean"):
            check_number("baseline, unless None or 'mean',", self.baseline, -math.inf)
        if self.baseline is not None and self.estimator != "reinforce":
            raise ValueError(f"baseline={self.baseline!r} needs estimator='reinforce'; the critic is its own baseline")
        if not isinstance(self.policy_kwargs, dict):
            raise ValueError(f"policy_kwargs must be a dict; got {self.policy_kwargs!r}")

    def _advantages(self, experience: Experience) -> np.ndarray:
        advantages = experience.advantages
        if self.baseline is not None and not isinstance(self.baseline, str):
            advantages = advantages - self.baseline
        # One sample less its own mean is nothing to learn from.
        if len(advantages) > 1 and (self.normalize_advantage or self.baseline == "mean"):
            advantages = advantages - advantages.mean(dtype=np.float64)
            if self.normalize_advantage:
                advantages /= advantages.std(ddof=1) + 1e-8
        return advantages.astype(np.float32, copy=False)

    def _minibatches(self, experience: Experience) -> Iterator[Experience]:
        n_samples = len(experience.returns)
        for _ in range(self.n_epochs):
            if self.batch_size is None or self.batch_size >= n_samples:
                yield experience
            else:
                cuts = range(self.batch_size, n_samples, self.batch_size)
                yield from map(experience.select, np.split(self.policy.rng.permutation(n_samples), cuts))

    def _update_current_progress_remaining(self, num_timesteps: int, total_timesteps: int) -> None:
        # The last rollout may overshoot, which would turn a linear learning rate negative.
        super()._update_current_progress_remaining(min(num_timesteps, total_timesteps), total_timesteps)

    def _get_torch_save_params(self) -> tuple[list[str], list[str]]:
        critic = [] if self.policy.critic is None else ["policy.critic.optimizer"]
        return ["policy", "policy.optimizer", *critic], []


def _check_option_names(names: Any) -> None:
    for name in names:
        if name in POLICY_OPTIONS:
            raise ValueError(f"{name} is an option of the policy: pass policy_kwargs=dict({name}=...)")
    arguments = inspect.getfullargspec(SVPG.__init__).args[1:]
    check_known("SVPG option", names, [name for name in arguments if not name.startswith("_")])
