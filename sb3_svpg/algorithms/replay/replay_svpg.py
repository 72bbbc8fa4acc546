"""An actor and twin critics of circuits that learn from a replay, by the layered rule (ours)."""

from collections.abc import Callable
from functools import partial
from operator import attrgetter
from typing import Any, Self

import numpy as np
import torch as th
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.noise import ActionNoise
from stable_baselines3.common.type_aliases import GymEnv, Schedule
from stable_baselines3.common.utils import FloatSchedule

from sb3_svpg.algorithms.common import imitation, logged, seeding
from sb3_svpg.algorithms.common.base import is_given
from sb3_svpg.algorithms.common.gauge import Gauge
from sb3_svpg.algorithms.common.logs import log_curiosity
from sb3_svpg.algorithms.common.reading import Step
from sb3_svpg.algorithms.common.restoring import REPLAY
from sb3_svpg.algorithms.common.settings import AUTO
from sb3_svpg.algorithms.common.survey import Survey
from sb3_svpg.algorithms.replay import automatic, borrowing, exploring, pacing, settings, tending, worlds
from sb3_svpg.algorithms.replay.background import Beside, when_idle
from sb3_svpg.algorithms.replay.buffer import Replay
from sb3_svpg.algorithms.replay.compiled import CompiledUpdates
from sb3_svpg.algorithms.replay.critics import Twins
from sb3_svpg.algorithms.replay.plain import PlainUpdates
from sb3_svpg.algorithms.replay.updates import Updates
from sb3_svpg.network import engine
from sb3_svpg.policy import RWTAPolicy
from sb3_svpg.policy.fused import Watch

_settings_of = attrgetter(
    "learning_rate", "batch_size", "policy", "policy.frozen", "policy.optimizer", "_replay", "_n_threads"
)
# What is built anew from the policy, the critics and the replay.
_BOUND = ("_updates", "_watch", "_bound_to", "_gauge", "_survey")


class ReplaySVPG(Beside):
    """Ours: it keeps every step and learns from each many times, so it needs few. No autograd is used anywhere.

    It has the arguments of SB3's ``SAC``. Call :meth:`learn`, or :meth:`act` and :meth:`observe` in a loop of your
    own. It loads the files of the other classes, and they load its.

    :param policy: ``"RWTAPolicy"``, ``"CnnRWTAPolicy"`` for pictures, or a subclass.
    :param env: the env to learn from, or its id.
    :param learning_rate: of Adam, for actor and critics; a number, or a function of the progress remaining.
    :param buffer_size: steps that the replay holds. ``"auto"`` is a million, or what fits a quarter of the memory.
    :param learning_starts: steps in the replay before the first update.
    :param batch_size: samples in an update.
    :param tau: how far the slow critics move towards the others.
    :param gamma: discount factor. ``"auto"`` grows to 0.99, or less where episodes are short.
    :param train_freq: steps of each env between updates; or a pair such as ``(1, "episode")``.
    :param gradient_steps: updates each time; -1 for one for each step. ``"auto"`` makes more in a shorter run.
    :param action_noise: one of SB3's, in place of our own noise.
    :param replay_buffer_class: one of SB3's, such as ``HerReplayBuffer``; None for our own.
    :param replay_buffer_kwargs: its arguments.
    :param optimize_memory_usage: for SB3's buffers. Our own always keeps an observation once.
    :param n_steps: of reward in a target.
    :param ent_coef: for choices, the temperature, in the rewards' unit. For a Box, the weight against saturation.
    :param target_update_interval: updates between the moves of the slow critics.
    :param target_entropy: of the actions that are tried. For a Box it sets the noise, on a range of -1 to 1.
    :param stats_window_size: episodes that the logged means cover.
    :param tensorboard_log: folder for TensorBoard logs.
    :param policy_kwargs: options of :class:`RWTAPolicy`. ``critic_arch`` gives the twins' widths.
    :param verbose: 0 for no output, 1 for progress tables.
    :param seed: of the weights, the envs and every draw.
    :param device: where the networks run. Only the CPU has fast kernels, so ``"auto"`` means the CPU.
    :param exploration: while the agent finds no reward, it gets a bonus for what is new to it.
    :param watch_changes: notice that the world has changed, and learn the new one; see :meth:`world_changed`.
    :param background: make the updates in a thread of their own, so that neither acting nor observing waits for them.
    """

    learner_kind = REPLAY
    critic: Twins
    learning_starts: Any
    gradient_steps: Any
    _updates: Updates | None = None
    _gauge: Gauge | None = None
    _bound_to: tuple[Any, ...]
    _watch: Watch

    def __init__(
        self,
        policy: str | type[RWTAPolicy],
        env: GymEnv | str,
        learning_rate: float | Schedule | str = "auto",
        buffer_size: int | str = "auto",
        learning_starts: int | str = "auto",
        batch_size: int = 128,
        tau: float | str = "auto",
        gamma: float | str = "auto",
        train_freq: int | tuple[int, str] = 1,
        gradient_steps: int | str = "auto",
        action_noise: ActionNoise | None = None,
        replay_buffer_class: type | None = None,
        replay_buffer_kwargs: dict[str, Any] | None = None,
        optimize_memory_usage: bool = False,
        n_steps: int | str = "auto",
        ent_coef: float | str = "auto",
        target_update_interval: int = 1,
        target_entropy: float | str = "auto",
        stats_window_size: int = 100,
        tensorboard_log: str | None = None,
        policy_kwargs: dict[str, Any] | None = None,
        verbose: int = 0,
        seed: int | None = None,
        device: th.device | str = "auto",
        _init_setup_model: bool = True,
        exploration: bool = True,
        watch_changes: bool = True,
        background: bool = False,
        **unknown: Any,
    ) -> None:
        given = {name: value for name, value in locals().items() if name not in _NOT_FOR_SB3}
        given["optimize_memory_usage"] = optimize_memory_usage and replay_buffer_class is not None
        super().__init__(policy, env, unknown, device, verbose, support_multi_env=True, sde_support=False, **given)
        self.ent_coef, self.target_entropy = ent_coef, target_entropy
        self.target_update_interval, self.exploration = target_update_interval, exploration
        self.watch_changes, self.background = watch_changes, background
        self._history, self._worlds = tending.fresh_history(), worlds.fresh_worlds()
        self._logged: dict[str, float] = {}
        if _init_setup_model:
            self._setup_model()

    @when_idle
    def train(self, gradient_steps: int, batch_size: int | None = None) -> None:
        """Make so many updates from the replay."""
        self.batch_size = batch_size or self.batch_size
        if not self._replay.has_step_in_use():
            raise ValueError("The replay holds no step to learn from")
        self._prepared(gradient_steps)()

    @when_idle
    def world_changed(self) -> None:
        """Say that the machine or its task has changed. It often notices that by itself, some hundreds of steps later.

        The old steps are set aside, and it learns harder for a while. If it knows the new world, it goes back to that
        one's steps and weights.
        """
        if self.replay_buffer_class is not None:
            raise ValueError(f"A {self.replay_buffer_class.__name__} cannot set steps aside: that needs our own replay")
        worlds.tell(self)

    @when_idle
    def learn_from(self, logs: Any) -> Self:
        """Keep a controller's logged steps in the replay, and learn from them. No env step is taken.

        An untrained actor imitates the controller, and the critics learn what that earns. It then takes over gently.

        :param logs: a Minari dataset; or a mapping of ``observations``, ``actions``, ``rewards``, ``terminations``
            and ``truncations``, with a row for each step. Without ``next_observations``, rows follow in time.
        """
        self._check_takes_logs()
        settings.check_settings(self)
        settings.check_fit_to_policy(self)
        read = logged.read_logs(self.policy, logs)
        settings.check_room_for_logs(self, read)
        if self.policy.encoder.count:
            imitation.reach_for(self.policy, read.examples.actions)
        else:
            imitation.imitate(self.policy, read.examples)
        self._actor_replaced()
        history, n_before = self._history, self._history["n_steps"]
        ages: list[int] = []
        for step in logged.steps_of(self.policy, read):
            self._keep(step, ages)
        history["logged_until"], n_logged = history["n_steps"], history["n_steps"] - n_before
        worlds.forget_forecast(self)
        for count in automatic.updates_on_logs(n_logged):
            self._let_critics_lead()
            self._tend(updates := self._current_updates(), tending.Outlook(self._replay.size(), automatic.PACE_ON_LOGS))
            updates.run(count)
            self._n_updates += count
        self._let_critics_lead()
        return self

    def set_random_seed(self, seed: int | None = None) -> None:
        super().set_random_seed(seed)
        if seed is not None and hasattr(self, "critic"):
            self._seed_draws(seeding.generator(seed, self.num_timesteps))

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in super().__getstate__().items() if name not in _BOUND}

    def _run(self, total_timesteps: int, callback: Any, log_interval: int | None, *setup: Any) -> None:
        """SB3's loop. Callbacks read its variables by SB3's names."""
        tb_log_name, reset_num_timesteps, progress_bar = setup
        total_timesteps, callback = self._setup_learn(
            total_timesteps, callback, reset_num_timesteps, tb_log_name, progress_bar
        )
        self._history["next_tending"] = 0
        callback.on_training_start(locals(), globals())
        while self.num_timesteps < total_timesteps and self._collect(callback, log_interval):
            self._learn_what_is_owed()
        self._catch_up()
        if self._updates is not None:
            self.policy.prune_gradually(1 - self._current_progress_remaining)
        callback.on_training_end()

    def _collect(self, callback: BaseCallback, log_interval: int | None) -> bool:
        """Act until an update is due, or the budget ends. Return False if a callback stops the run."""
        if has_callback := is_given(callback):
            callback.on_rollout_start()
            if self._reader.policy is not self.policy or self._reader.is_stale():
                self._look_again()
        while True:
            observation, reader = self._last_obs, self._reader
            buffer_actions = actions = self._decide(reader.rows, reader.allowed)
            reply = reader.send(actions)
            self.num_timesteps += self.n_envs
            if has_callback:
                new_obs, rewards, dones, infos, *_ = reply
                callback.update_locals(locals())
            goes_on = not has_callback or callback.on_step()
            step, n_episodes = self._read_step(reply), self._episode_num
            if self.replay_buffer is not self._replay:
                borrowing.store(self, observation, step, reply)
            self._take(step)
            if log_interval and self._episode_num // log_interval > n_episodes // log_interval:
                self._log_learning()
                self.dump_logs()
            was_due = self.background or not self._history["n_new"]
            if not goes_on or was_due or self.num_timesteps >= self._total_timesteps:
                break
        self._update_current_progress_remaining(self.num_timesteps, self._total_timesteps)
        if has_callback and goes_on:
            callback.on_rollout_end()
        return goes_on

    def _decide(self, rows: np.ndarray, allowed: np.ndarray | None) -> np.ndarray:
        """The best action with noise, or a draw from the rates of choices."""
        actions, activity = self.policy.decide(rows, True, allowed)
        if not self.critic.n_motors:
            return exploring.drawn_choices(self, activity)
        return self.policy.decoder.moved(actions, exploring.noise(self, len(rows)))

    def _learn_from(self, step: Step) -> None:
        self._take(step)
        self._learn_what_is_owed()

    def _take(self, step: Step) -> None:
        exploring.restart_noise(self.action_noise, step.endings)
        super()._take(step)

    def _keep_own(self, step: Step) -> None:
        self._keep(step, self._history["ages"])
        pacing.count_step(self, step.endings.tolist())
        worlds.watch(self)
        if pacing.is_due(self):
            pacing.owe_updates(self)

    def _keep(self, step: Step, ages: list[int]) -> None:
        """Add a step of each env to the replay, and to what is known of the task."""
        history, endings, rewards, novelty = self._history, step.endings, step.raw_rewards.copy(), None
        if self._gauge is None:
            self._gauge, self._survey = Gauge(self.policy), Survey(self.policy, automatic.SURVEY_STEPS)
        if not self._replay.size():
            history["n_adapted"] = history["next_tending"] = self._worlds["calm_until"] = 0
            if self.policy.encoder.count and not self.replay_buffer.size() > len(endings):
                self._let_critics_lead()
        if (factor := self._gauge.take_in(rewards, endings, len(endings))) not in (0, 1):
            self._replay.scale_rewards(factor)
            self.critic.scale_values(factor)
            self._worlds["unit"] *= factor
        if self.policy.decoder.is_narrowed and self._survey.widens(step):
            self._curiosity, history["next_tending"] = None, 0
        if (curiosity := self._curious(len(endings))) is not None:
            novelty = curiosity.novelty(step.reached, endings) if curiosity.weight else None
            curiosity.weigh_step(step)
        self._follow_normaliser()
        self._replay.add_step(step, rewards, novelty)
        pacing.note_episodes(history, ages, endings.tolist())

    def _learn_what_is_owed(self) -> None:
        if (worker := self._updater if self.background else None) is None:
            if count := pacing.take_owed(self):
                self.train(count)
        elif worker.is_free() and (count := pacing.take_owed(self)):
            worker.start(self._prepared(count))

    def _prepared(self, n_updates: int) -> Callable[[], None]:
        """The work of so many updates, with all the settings tended."""
        updates, refit = self._current_updates(), None
        if self._history["n_steps"] >= self._history["next_tending"]:
            self._tend(updates, pacing.outlook(self))
            refit = worlds.refit(self)
        self._n_updates += n_updates
        run = updates.run if updates.replay is self._replay else partial(borrowing.run, self, updates)

        def work() -> None:
            if refit is not None:
                refit()
            run(n_updates)

        return work

    def _tend(self, updates: Updates, outlook: tending.Outlook) -> None:
        settings.check_settings(self)
        if not self.critic.course["spread"][0] and self.policy.encoder.count:
            self._let_critics_lead()
        if (others := self.policy.critic) is not None and not others.is_junior:
            # The other classes' critic will not know the actor that comes of this.
            others.scale_values(0)
        self._follow_normaliser()
        tending.tend(self, self._replay, outlook)
        updates.replay.frame = self._replay.frame
        updates.read_settings()

    def _let_critics_lead(self) -> None:
        self._history["led_from"] = self._n_updates
        if "encoder" not in self.policy.frozen:
            self.policy.encoder.settle()

    @property
    def _n_threads(self) -> int:
        """Of an update. Beside a loop, it leaves that a core."""
        return 1 if self.background else min(th.get_num_threads(), 2)

    def _current_updates(self) -> Updates:
        if (
            pacing.has_budget(self)
            and self.policy.options["sparsity"]
            and self._history["n_steps"] >= self._history["next_tending"]
        ):
            self.policy.prune_gradually(1 - self._current_progress_remaining)
        if self._updates is None or self._bound_to != _settings_of(self) or not self._watch.is_fresh():
            settings.check_fit_to_policy(self)
            self._setup_lr_schedule()
            policy, replay = self.policy, self._replay
            self.critic.to(policy.network.bias).like(policy.network)
            if self.replay_buffer is not replay:
                replay = Replay(policy, 2 * automatic.UPDATES_IN_A_ROW * self.batch_size, self._is_normalised)
            choice = engine.for_replay(policy.network, self.critic.twins[0], policy.optimizer)
            if self.background and not choice.is_compiled:
                raise ValueError(f"background=True needs compiled updates, which leave Python free. These are {choice}")
            if self.verbose and not hasattr(self, "_bound_to"):
                print(f"Engine: {choice}")
            kind = partial(CompiledUpdates, n_threads=self._n_threads) if choice.is_compiled else PlainUpdates
            self._updates = kind(policy, self.critic, replay, self.batch_size, self.learning_rate == AUTO)
            self._watch = Watch([policy.network, *self.critic.twins], [policy.encoder])
            self._bound_to = _settings_of(self)
        return self._updates

    def _log_learning(self) -> None:
        for name, value in self._logged.items():
            self.logger.record(f"train/{name}", float(value))
        self.logger.record("train/n_updates", self._n_updates, exclude="tensorboard")
        self.logger.record("train/world_changes", self._worlds["n_changes"])
        self.logger.record("train/change_suspicion", worlds.suspicion(self._worlds))
        if self._curiosity is not None:
            log_curiosity(self.logger, self._curiosity)

    @when_idle
    def _before_learning(self) -> None:
        settings.check_settings(self)
        settings.check_fit_to_policy(self)
        self._make_replay()
        self._history["updates_owed"] %= automatic.UPDATES_BESIDE
        super()._before_learning()

    @when_idle
    def _start_episodes(self, n_envs: int) -> None:
        self._history["ages"] = []
        super()._start_episodes(n_envs)

    def _actor_replaced(self) -> None:
        super()._actor_replaced()
        self._let_critics_lead()

    def _weights_changed(self) -> None:
        self._updates = self._gauge = None
        self._make_replay()

    def _policy_defaults(self) -> dict[str, Any]:
        return settings.policy_defaults(self.policy_kwargs, self.observation_space, self.action_space)

    def _setup_lr_schedule(self) -> None:
        self.lr_schedule = FloatSchedule(0.0 if self.learning_rate == AUTO else self.learning_rate)

    def _setup_model(self) -> None:
        settings.check_settings(self)
        is_new = not hasattr(self, "format_version")
        # A file lacks what was not yet kept when it was saved.
        self._history = tending.fresh_history() | self._history
        self._build_policy()
        if not hasattr(self, "_critic_arch"):
            self._critic_arch = self.policy.options["critic_arch"] if is_new else settings.CRITIC_ARCH
        if is_new:
            settings.check_fit_to_policy(self)
        self.critic = Twins(self.policy, self._critic_arch).to(self.device)
        if not hasattr(self, "_rng"):
            self._seed_draws(self.policy.rng)
        self._make_replay()

    def _seed_draws(self, source: np.random.Generator) -> None:
        """They are saved with the model, so that it goes on as it would have."""
        self.critic.course["seed"], self._rng = source.integers(2**32), np.random.default_rng(source.integers(2**62))

    def _seed_loaded(self, is_asked: bool) -> None:
        super()._seed_loaded(is_asked)
        if is_asked:
            self._seed_draws(self.policy.rng)

    def _excluded_save_params(self) -> list[str]:
        return [*super()._excluded_save_params(), *_BOUND, "critic", "_replay", "_logged"]

    def _get_torch_save_params(self) -> tuple[list[str], list[str]]:
        return ["policy", "policy.optimizer", "critic", "critic.first_optimizer", "critic.second_optimizer"], []


_NOT_FOR_SB3 = {
    *("self", "__class__", "policy", "env", "unknown", "device", "verbose", "_init_setup_model"),
    *("ent_coef", "target_entropy", "target_update_interval", "exploration", "watch_changes", "background"),
}
