"""An actor-critic that learns on every step, through eligibility traces (ours)."""

import math
import time
from collections import deque
from operator import attrgetter
from typing import Any, Self

import numpy as np
import torch as th
from gymnasium.spaces import Box, flatdim
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.on_policy_algorithm import OnPolicyAlgorithm
from stable_baselines3.common.type_aliases import GymEnv, MaybeCallback, Schedule
from stable_baselines3.common.utils import FloatSchedule, configure_logger
from stable_baselines3.common.vec_env import VecEnv, VecNormalize

from sb3_svpg.algorithms.common import seeding
from sb3_svpg.algorithms.common.base import RWTAAlgorithm, is_given
from sb3_svpg.algorithms.common.defaults import layered_defaults
from sb3_svpg.algorithms.common.restoring import Saved
from sb3_svpg.algorithms.common.settings import AUTO
from sb3_svpg.algorithms.online import settings
from sb3_svpg.algorithms.online.fused import FusedStepper
from sb3_svpg.algorithms.online.logs import EpisodeTally, log_learning
from sb3_svpg.algorithms.online.plain import PlainStepper
from sb3_svpg.algorithms.online.reading import Reader
from sb3_svpg.algorithms.online.state import OnlineState, local_critic
from sb3_svpg.algorithms.online.stepper import Stepper
from sb3_svpg.algorithms.rollouts import automatic
from sb3_svpg.kernels.learners.modulation import GOES_ON
from sb3_svpg.kernels.learners.online import DECIDE, LEARN, REFUSED
from sb3_svpg.policy import RWTAPolicy
from sb3_svpg.policy.fused import Watch

_MANY_INPUTS = 128
# Feedback weights start so much smaller than forward ones, so that what both learn soon outweighs their difference.
_FEEDBACK_START = 0.1
# A policy from rollouts has been polished at a rate that fell to 0, so each of its steps counts as so many of age.
_AGE_PER_ROLLOUT_STEP = 10
_settings_of = attrgetter(
    "learning_rate", "gamma", "gae_lambda", "ent_coef", "hidden_credit", "policy", "policy.frozen"
)
# Whose turn it is in a loop of the user's own. After a refused outcome, it may be given again or dropped.
NOT_BEGUN, TO_ACT, TO_OBSERVE, EITHER = "not begun", "act", "observe", "either"


class OnlineSVPG(RWTAAlgorithm, OnPolicyAlgorithm):
    """Ours: every synapse of actor and critic learns on every step, from its own trace and one broadcast TD error.

    Nothing is stored or replayed, and no budget needs to be known. Call :meth:`learn`, or :meth:`act` and
    :meth:`observe` in a loop of your own. It loads the files of the other classes, and they load its.

    :param policy: ``"RWTAPolicy"``, ``"CnnRWTAPolicy"`` for pictures, or a subclass.
    :param env: the env to learn from, or its id. Each env of a ``VecEnv`` has its own traces.
    :param learning_rate: a usual step of a weight, times the root of its fan-in; a number, or a function of the
        progress remaining. ``"auto"`` slows with age, and speeds up again when things go worse than they did.
    :param gamma: discount factor.
    :param gae_lambda: λ of the actor's traces. The critic's are shorter. ``"auto"`` is 0.97 for Box actions, else 0.93.
    :param ent_coef: weight of the action entropy, beside the size of the TD error.
    :param hidden_credit: ``"feedback"``, or the paper's ``"sampled"``, which gives hidden circuits only noise.
    :param stats_window_size: episodes that the logged means cover.
    :param tensorboard_log: folder for TensorBoard logs.
    :param policy_kwargs: options of :class:`RWTAPolicy`.
    :param verbose: 0 for no output, 1 for progress tables.
    :param seed: of the weights, the envs and every draw.
    :param device: only the CPU.
    :param exploration: while the agent finds no reward, it gets a bonus for what is new to it.
    """

    learner_kind = "steps"
    learns_on_every_step = True
    _state: OnlineState
    _reader: Reader
    _stepper: Stepper | None = None
    _tally: EpisodeTally | None = None
    _turn = NOT_BEGUN

    def __init__(
        self,
        policy: str | type[RWTAPolicy],
        env: GymEnv | str,
        learning_rate: float | Schedule | str = "auto",
        gamma: float = 0.995,
        gae_lambda: float | str = "auto",
        ent_coef: float | str = "auto",
        hidden_credit: str = "feedback",
        stats_window_size: int = 100,
        tensorboard_log: str | None = None,
        policy_kwargs: dict[str, Any] | None = None,
        verbose: int = 0,
        seed: int | None = None,
        device: th.device | str = "auto",
        _init_setup_model: bool = True,
        exploration: bool = True,
        **unknown: Any,
    ) -> None:
        settings.check_device(device)
        super().__init__(
            *(policy, env, unknown, device, verbose),
            learning_rate=learning_rate,
            n_steps=0,
            vf_coef=1.0,
            gamma=gamma,
            gae_lambda=gae_lambda,
            ent_coef=ent_coef,
            max_grad_norm=None,
            stats_window_size=stats_window_size,
            tensorboard_log=tensorboard_log,
            policy_kwargs=policy_kwargs,
            seed=seed,
        )
        self.hidden_credit, self.exploration = hidden_credit, exploration
        if _init_setup_model:
            self._setup_model()

    def learn(
        self,
        total_timesteps: int,
        callback: MaybeCallback = None,
        log_interval: int = 1,
        tb_log_name: str = "OnlineSVPG",
        reset_num_timesteps: bool = True,
        progress_bar: bool = False,
    ) -> Self:
        """It ends after exactly so many steps, or as few more as the number of envs allows."""
        settings.check_settings(self)
        if self.env is None:
            raise ValueError("This model has no env: give one to load or set_env, or use act and observe")
        if self._turn != NOT_BEGUN:
            # A loop of the user's own has come between, so the env's episodes cannot go on.
            self._last_obs = None
        if reset_num_timesteps or self._last_obs is None:
            self._start_episodes(self.n_envs)
        self._turn, self._tally = NOT_BEGUN, None
        return super().learn(total_timesteps, callback, log_interval, tb_log_name, reset_num_timesteps, progress_bar)

    def act(self, observation: Any, action_masks: Any = None) -> np.ndarray:
        """Sample an action, whose outcome :meth:`observe` must be told next. A batch has a row for each env.

        :param action_masks: as for :meth:`predict`.
        """
        if self._turn == TO_OBSERVE:
            raise RuntimeError("act was called twice: tell observe what came of the last action first")
        if callable(self.learning_rate):
            raise ValueError("A schedule of learning_rate needs the budget of learn; with act, give a number or 'auto'")
        if self._turn == TO_ACT and self._is_fresh() and self._reader.is_plain(observation):
            stepper, rows, is_batch = self._reader.stepper, observation, observation.ndim == 2
        else:
            rows, is_batch = self.policy.encoder.flatten(observation)
            stepper, rows = self._stepper_for(len(rows)), self.policy.encoder.as_rows(rows)
        reader, masks, memory = self._reader, self.policy.masks, self._last_memory
        reader.rows[:] = rows
        if action_masks is None and masks.key is None:
            reader.allow(None)
        else:
            reader.allow(masks.for_prediction(action_masks, observation, reader.n_envs))
            if masks.key is None:
                masks.expect()
        if memory is not None:
            reader.recall(memory)
        self._step(stepper, DECIDE)
        self._turn, actions = TO_OBSERVE, stepper.actions
        if self.policy.memory is not None and memory is not None:
            self.policy.memory.remember(memory, actions)
        return actions if is_batch else actions[0]

    def observe(self, next_observation: Any, reward: Any, terminated: Any, truncated: Any) -> None:
        """Learn from what came of the last :meth:`act`, as Gymnasium's ``step`` gives it: before any reset.

        If that is refused, nothing is learned. Give it again, or call :meth:`act` to drop the step.
        """
        if self._turn not in (TO_OBSERVE, EITHER):
            raise RuntimeError("observe needs an action to learn from: call act first, once for each observe")
        self._turn = EITHER
        stepper = self._current_stepper()
        self._reader.from_user(next_observation, reward, terminated, truncated)
        if (memory := self._last_memory) is not None:
            self._reader.recall(memory)
            stepper.outcome.reached[:] = stepper.outcome.rows
        self._learn_from_outcome(stepper, LEARN, stepper.actions)
        if memory is not None:
            memory[stepper.outcome.endings != GOES_ON] = 0
        self._turn, n_envs = TO_ACT, self._state.n_envs
        self.num_timesteps, self._n_updates = self.num_timesteps + n_envs, self._n_updates + n_envs
        if self.verbose or self.tensorboard_log or self._custom_logger:
            self._log_own_loop(stepper)

    def collect_rollouts(self, env: VecEnv, callback: BaseCallback, rollout_buffer: Any, n_rollout_steps: int) -> bool:
        """Act and learn until the next log. A callback's ``on_step`` comes after the step's update."""
        callback.on_rollout_start()
        n_envs, is_scheduled = env.num_envs, callable(self.learning_rate)
        has_callback = is_given(callback)
        stepper, memory, normaliser = self._deciding_stepper(), self.policy.memory, self.get_vec_normalize_env()
        for n_steps in range(min(n_rollout_steps, math.ceil((self._total_timesteps - self.num_timesteps) / n_envs))):  # noqa: B007
            clipped_actions = actions = stepper.actions
            new_obs, rewards, dones, infos = env.step(actions)
            self._last_obs, self._last_episode_starts = new_obs, dones  # type: ignore[assignment]
            if is_scheduled:
                self._update_current_progress_remaining(self.num_timesteps, self._total_timesteps)
                self._rates = settings.rates_of(self)
            try:
                self._reader.from_envs(new_obs, rewards, dones, infos)
                self._last_masks = self._masks.after_step(new_obs, dones, infos)
                self._reader.allow(self._last_masks)
                if memory is not None and self._last_memory is not None:
                    memory.remember(self._last_memory, actions)
                    self._reader.recall_across_endings(self._last_memory)
                self._learn_from_outcome(stepper, LEARN | DECIDE, actions, normaliser)
            except ValueError:
                self._start_episodes(n_envs)
                self._last_obs = None
                raise
            self.num_timesteps, self._n_updates = self.num_timesteps + n_envs, self._n_updates + n_envs
            self._update_info_buffer(infos, dones)
            if has_callback:
                callback.update_locals(locals())
                if not callback.on_step():
                    return False
                if not self._is_fresh():
                    stepper = self._deciding_stepper()
        callback.on_rollout_end()
        return True

    def train(self) -> None:
        """Each step has made its own update, so this only prunes what is due, and logs."""
        self.policy.prune_gradually(1 - self._current_progress_remaining)
        log_learning(self)

    def set_random_seed(self, seed: int | None = None) -> None:
        super().set_random_seed(seed)
        if seed is not None and hasattr(self, "_state") and self._turn not in (TO_OBSERVE, EITHER):
            self._state.seed(seeding.generator(seed, self.num_timesteps))

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in super().__getstate__().items() if name not in _BOUND}

    def _learn_from_outcome(
        self, stepper: Stepper, tasks: int, actions: np.ndarray, normaliser: VecNormalize | None = None
    ) -> None:
        """With any bonus in the rewards, but only for as long as the step takes."""
        rewards, endings, _, rows, _ = stepper.outcome
        if (curiosity := self._curious(len(rewards))) is None:
            return self._step(stepper, tasks)
        if not (curiosity.appetite[0]["weight"] and self._reader.is_sound()):
            self._step(stepper, tasks)
        else:
            bonuses, own = curiosity.weight * curiosity.novelty(rows, endings), rewards.copy()
            rewards += bonuses if normaliser is None else normaliser.normalize_reward(bonuses)
            self._step(stepper, tasks)
            rewards[:] = own
        unscaled = rewards if normaliser is None else normaliser.get_original_reward().astype(np.float64)
        curiosity.weigh(actions, unscaled, endings)

    def _step(self, stepper: Stepper, tasks: int) -> None:
        if n_far := stepper.step(tasks, self._rates):
            if n_far == REFUSED:
                self._reader.refuse()
            self.policy.encoder.warn_of_clipping(stepper.outcome.rows)

    def _is_fresh(self) -> bool:
        return self._stepper is not None and self._bound_to == _settings_of(self) and self._watch.is_fresh()

    def _current_stepper(self) -> Stepper:
        if self._stepper is None or not self._is_fresh():
            settings.check_settings(self)
            policy, critic = self.policy, local_critic(self.policy)
            if any(tensor.dtype != th.float32 or not tensor.is_cpu for tensor in policy.parameters()):
                raise ValueError("OnlineSVPG learns only with a policy in float32 on the CPU")
            kind = FusedStepper if FusedStepper.suits(policy, self.hidden_credit) else PlainStepper
            self._stepper = kind(policy, self._state, settings.rule_of(self), self.hidden_credit)
            self._reader, self._rates = Reader(self._stepper), settings.rates_of(self)
            self._watch = Watch([policy.network, critic.network], [policy.encoder, policy.grading, critic])
            self._bound_to = _settings_of(self)
            if self._turn in (TO_OBSERVE, EITHER):
                self._stepper.recall()
        return self._stepper

    def _stepper_for(self, n_envs: int) -> Stepper:
        """In a loop of the user's own."""
        if self._turn != TO_ACT or n_envs != self._state.n_envs:
            if self._turn == TO_ACT and self._state.pending.is_running.any():
                raise ValueError(f"act got {n_envs} observations, while {self._state.n_envs} episodes are under way")
            self._start_episodes(n_envs)
        self._turn = TO_ACT
        return self._current_stepper()

    def _deciding_stepper(self) -> Stepper:
        stepper = self._current_stepper()
        self._reader.read(self._last_obs, self._reader.rows)
        self._reader.allow(self._last_masks)
        if self._last_memory is not None:
            self._reader.recall(self._last_memory)
        self._step(stepper, DECIDE)
        return stepper

    def _start_episodes(self, n_envs: int) -> None:
        if n_envs != self._state.n_envs:
            old, self._state, self._stepper = self._state, OnlineState(self.policy, n_envs), None
            self._state.load_state_dict(old.state_dict())
        self._state.forget_episodes()
        self._clear_senses(n_envs)
        if self._tally is not None:
            self._tally.restart(n_envs)

    def _log_own_loop(self, stepper: Stepper) -> None:
        if self._tally is None:
            if not self._custom_logger:
                self._logger = configure_logger(self.verbose, self.tensorboard_log, "OnlineSVPG", True)
            self._tally = EpisodeTally(self._state.n_envs)
            self.start_time, self._num_timesteps_at_start = time.time_ns(), self.num_timesteps
            self.ep_info_buffer, self.ep_success_buffer = (deque(maxlen=self._stats_window_size) for _ in range(2))
        assert self.ep_info_buffer is not None
        self.ep_info_buffer.extend(self._tally.add(stepper.outcome))
        if self._state.course["n_summed"][0] >= automatic.n_steps(1):
            log_learning(self)
            self.dump_logs()

    def _weights_changed(self) -> None:
        self._stepper = None

    def _policy_defaults(self) -> dict[str, Any]:
        defaults = layered_defaults(self.policy_kwargs) | settings.CRITIC
        learns_feedback = self.policy_kwargs.get("settling", defaults["settling"]) == "upward"
        learns_feedback = learns_feedback and self.hidden_credit == "feedback"
        is_wide = flatdim(self.observation_space) >= _MANY_INPUTS
        defaults["n_circuits"] = [32, 16] if is_wide else [16, 16]
        has_motors = isinstance(self.action_space, Box) and flatdim(self.action_space) > 1
        if has_motors or self.policy_kwargs.get("memory"):
            # The first layer must also work out how the joints act on each other, or what the observation hides.
            defaults |= {"n_circuits": [32, 16], "critic_arch": (128, 64)}
        return defaults | {"feedback_synapses": "learned" if learns_feedback else "symmetric"}

    def _setup_lr_schedule(self) -> None:
        self.lr_schedule = FloatSchedule(settings.LEARNING_RATE if self.learning_rate == AUTO else self.learning_rate)

    def _setup_model(self) -> None:
        settings.check_settings(self)
        if (is_new := not hasattr(self, "format_version")) and isinstance(self.policy_kwargs, dict):
            settings.check_policy_options(self.policy_kwargs)
        self.n_steps, self.rollout_buffer = automatic.n_steps(self.n_envs or 1), None  # type: ignore[assignment]
        self._build_policy()
        self.policy.network.check_credit(self.hidden_credit)
        for network in (self.policy.network, local_critic(self.policy).network) if is_new else ():
            for twin in network.feedback_blocks().values():
                twin *= _FEEDBACK_START
        self._state = OnlineState(self.policy, getattr(self, "_n_streams", None) or self.n_envs or 1)
        self._state.seed(self.policy.rng if self.seed is None else seeding.generator(self.seed, self.num_timesteps))
        self._state.course["age"] = _AGE_PER_ROLLOUT_STEP * (self.num_timesteps + self._steps_before_reset)

    @classmethod
    def _fit_saved(cls, saved: Saved, device: th.device | str) -> Saved:
        settings.check_device(device)
        return saved if saved.is_own_kind else settings.with_local_critic(saved)

    def _seed_loaded(self, is_asked: bool) -> None:
        super()._seed_loaded(is_asked)
        if is_asked and self._turn not in (TO_OBSERVE, EITHER):
            self._state.seed(self.policy.rng)

    def _excluded_save_params(self) -> list[str]:
        self._n_streams = self._state.n_envs
        return [*super()._excluded_save_params(), *_BOUND, "_tally"]

    def _get_torch_save_params(self) -> tuple[list[str], list[str]]:
        return ["policy", "_state"], []


# What is built anew from the policy and the state.
_BOUND = ("_stepper", "_reader", "_rates", "_watch", "_bound_to")
