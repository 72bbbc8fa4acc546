"""What every algorithm with an RWTA policy does alike, however it learns."""

from collections.abc import Iterable, Sequence
from functools import wraps
from typing import Any, ClassVar, Self

import numpy as np
import torch as th
from stable_baselines3.common.base_class import maybe_make_env
from stable_baselines3.common.callbacks import BaseCallback, CallbackList, ConvertCallback
from stable_baselines3.common.policies import BasePolicy
from stable_baselines3.common.type_aliases import GymEnv, MaybeCallback
from stable_baselines3.common.utils import set_random_seed

from sb3_svpg.algorithms.common import env_checks, imitation, logged, seeding
from sb3_svpg.algorithms.common.curiosity import Curiosity
from sb3_svpg.algorithms.common.logs import flush_tensorboard, speed_up_tensorboard
from sb3_svpg.algorithms.common.reading import Step
from sb3_svpg.algorithms.common.settings import check_option_names, check_policy, warn_if_unpruned
from sb3_svpg.algorithms.common.storing import StoredAlgorithm
from sb3_svpg.algorithms.common.vec_reading import Reply, VecReader
from sb3_svpg.common.checks import check_integer
from sb3_svpg.common.evaluating import evaluation_asking, share_envs
from sb3_svpg.common.vec_envs import seed_if_possible
from sb3_svpg.kernels.learners.modulation import GOES_ON
from sb3_svpg.network.synapses.compression import Sparsity
from sb3_svpg.policy import CnnRWTAPolicy, RWTAPolicy
from sb3_svpg.policy.options import reaching_every_action
from sb3_svpg.policy.transfer import CONDITIONED_INPUTS


def is_given(callback: BaseCallback) -> bool:
    """False for SB3's stand-ins for no callback, which would cost a small network much of its step."""
    if type(callback) is CallbackList:
        return bool(callback.callbacks)
    return not (type(callback) is ConvertCallback and callback.callback is None)


class RWTAAlgorithm(StoredAlgorithm):
    """A mixin that goes before SB3's ``OnPolicyAlgorithm`` or ``OffPolicyAlgorithm``.

    A subclass names its ``learner_kind``, calls :meth:`_build_policy` in its ``_setup_model``, and learns.
    To collect steps, it calls :meth:`_look_again`, and then for each step decides on ``_reader.rows`` within
    ``_reader.allowed``, and gives the reply of ``_reader.send(actions)`` to :meth:`_read_step`.

    :param unknown: the arguments that the subclass's constructor does not name, which are refused.
    :param settings: those of SB3's class.
    """

    policy_aliases: ClassVar[dict[str, type[BasePolicy]]] = {"RWTAPolicy": RWTAPolicy, "CnnRWTAPolicy": CnnRWTAPolicy}
    exploration: bool
    _reader: VecReader = None  # type: ignore[assignment]
    _curiosity: Curiosity | None = None

    def __init__(
        self,
        policy: str | type[RWTAPolicy],
        env: GymEnv | str,
        unknown: Iterable[str],
        device: th.device | str,
        verbose: int,
        **settings: Any,
    ) -> None:
        check_option_names(type(self), unknown)
        check_policy(policy, self.policy_aliases)
        if (env := maybe_make_env(env, verbose)) is not None:
            env_checks.check_spaces(env)
        fixed: dict[str, Any] = {"use_sde": False, "sde_sample_freq": -1}
        device = "cpu" if device == "auto" else device
        super().__init__(policy, env, device=device, verbose=verbose, **fixed, **settings)
        # Steps that were learned from before `num_timesteps` last started again at 0.
        self._steps_before_reset = 0
        self._seeds_due = seeding.Due()
        # With `_last_obs`: the state of the policy's memory in each env, and the actions that it may take there.
        self._last_memory: np.ndarray | None = None
        self._last_masks: np.ndarray | None = None
        self._curiosity_state: dict[str, np.ndarray] = {}

    def learn(
        self,
        total_timesteps: int,
        callback: MaybeCallback = None,
        log_interval: int = 1,
        tb_log_name: str | None = None,
        reset_num_timesteps: bool = True,
        progress_bar: bool = False,
    ) -> Self:
        """SB3's ``learn``. TensorBoard's run is named after the class, unless ``tb_log_name`` is given."""
        self._before_learning()
        name = type(self).__name__ if tb_log_name is None else tb_log_name
        try:
            self._run(total_timesteps, callback, log_interval, name, reset_num_timesteps, progress_bar)
        except ValueError:
            # After what the env gave has been refused, the next call starts from a reset.
            self._last_obs = None
            raise
        flush_tensorboard(self.logger)
        self._after_learning()
        return self

    def imitate(
        self, observations: Any, actions: Any, episode_starts: Any = None, n_updates: int | None = None
    ) -> Self:
        """Teach the actor to take these actions on these observations, a row for each step. No env step is taken.

        :param episode_starts: True for each row that begins an episode. Only a memory needs them.
        :param n_updates: by default 2,000, or more for very many rows.
        """
        self._check_takes_logs()
        if n_updates is not None:
            check_integer("n_updates", n_updates, 1)
        imitation.imitate(
            self.policy, logged.read_examples(self.policy, observations, actions, episode_starts), n_updates
        )
        self._actor_replaced()
        return self

    @wraps(RWTAPolicy.predict)
    def predict(self, observation: Any, state: Any = None, episode_start: Any = None, *args: Any, **kwargs: Any) -> Any:
        """The action and the next state, with the arguments of :meth:`RWTAPolicy.predict`."""
        if state is None and self._reader is not None and (evaluation := evaluation_asking(episode_start)):
            self._reader.was_played_in |= share_envs(evaluation["env"], self._reader.env)
        return self.policy.predict(observation, state, episode_start, *args, **kwargs)

    def set_dynamics(self, **dynamics: Any) -> None:
        """Change how the network runs and keep its weights, e.g. ``set_dynamics(coding="spike", spike_steps=100)``."""
        self.policy.set_dynamics(**dynamics)
        self._note_policy_options()

    def freeze(self, *parts: str) -> None:
        """Stop these parts learning, and let all others learn; see :meth:`RWTAPolicy.freeze`."""
        self.policy.freeze(*parts)
        self._note_policy_options()

    def compress(self, sparsity: Sparsity | None = None, weight_bits: int | None = None) -> None:
        """Prune this share of the actor's synapses and round its weights, now. Further learning keeps to both."""
        self.policy.compress(sparsity, weight_bits)
        self._note_policy_options()
        self._weights_changed()

    def set_env(self, env: GymEnv, force_reset: bool = True) -> None:
        super().set_env(env, force_reset)
        self._seeds_due = self._seeds_due._replace(env=False)

    def set_random_seed(self, seed: int | None = None) -> None:
        """SB3's, which fails on an env that takes no seed."""
        if seed is not None:
            set_random_seed(seed, using_cuda=self.device.type == "cuda")
            self.action_space.seed(seed)
            if self.env is not None:
                seed_if_possible(self.env, seed)
            self._seeds_due = seeding.Due()
            seeding.note_seeded(self.env)
            if hasattr(self, "policy"):
                self.policy.rng = seeding.generator(seed, self.num_timesteps)

    def _run(self, *arguments: Any) -> None:
        super().learn(*arguments)  # type: ignore[safe-super]

    def _before_learning(self) -> None:
        """Check the settings, before anything changes."""

    def _check_takes_logs(self) -> None:
        if self._is_normalised:
            raise ValueError(
                "A model behind a VecNormalize cannot learn from logs, whose readings that has not counted. Leave it "
                "out: the policy standardises readings by itself"
            )

    def _actor_replaced(self) -> None:
        """It will wait for its critic, whose values are those of another."""
        if self.policy.critic is not None and "critic" not in self.policy.frozen:
            self.policy.critic.scale_values(0)
        self._curiosity = None
        self._weights_changed()

    def _after_learning(self) -> None:
        warn_if_unpruned(self.policy, "Learning has ended")

    def _policy_defaults(self) -> dict[str, Any]:
        """This class's options for a new policy. Those of the policy's class and of the user go before them."""
        return {}

    def _build_policy(self, **needed: Any) -> None:
        """:param needed: options of a new policy that follow from the settings, and give way only to the user's."""
        if not isinstance(self.policy_kwargs, dict):
            raise ValueError(f"policy_kwargs must be a dict; got {self.policy_kwargs!r}")
        self._setup_lr_schedule()
        options: dict[str, Any] = {}
        # A file has every option that existed when it was saved, and a later one defaults to what was done without it.
        if is_new := not hasattr(self, "format_version"):
            self.set_random_seed(self.seed)
            options = self._policy_defaults() | self.policy_class.default_options | needed  # type: ignore[attr-defined]
            if self._is_normalised:
                # VecNormalize keeps the space's bounds, but its observations do not.
                options["observation_scaling"] = "running"
        options |= self.policy_kwargs
        if is_new:
            options = reaching_every_action(options, self.policy_kwargs, self.action_space)
        self.policy = self.policy_class(self.observation_space, self.action_space, self.lr_schedule, **options)  # type: ignore[assignment]
        self.policy.has_default_inputs = not CONDITIONED_INPUTS.keys() & self.policy_kwargs.keys()
        self.policy.to(self.device)
        self.policy_kwargs = {**options, **self.policy.all_options()}
        if is_new:
            self.set_random_seed(self.seed)

    def _setup_learn(
        self, total_timesteps: int, callback: Any = None, reset_num_timesteps: bool = True, *args: Any, **kwargs: Any
    ) -> tuple[int, BaseCallback]:
        if self.env is None:
            raise ValueError("This model has no env to learn in: give one to load or set_env")
        seeding.seed_learner(self, self._seeds_due)
        self._seeds_due = seeding.Due()
        if reset_num_timesteps:
            self._steps_before_reset, self.num_timesteps = self._steps_before_reset + self.num_timesteps, 0
        if self._reader is not None and self._reader.env is self.env and self._reader.is_lost():
            self._last_obs = None
        starts_afresh = reset_num_timesteps or self._last_obs is None
        prepared = super()._setup_learn(total_timesteps, callback, reset_num_timesteps, *args, **kwargs)
        speed_up_tensorboard(self.logger)
        if starts_afresh:
            self._start_episodes(self.n_envs)
        reader = self._reader = VecReader(self.policy, self.env, self._last_memory)
        if starts_afresh:
            reader.begin(self._last_obs)
        else:
            reader.look(self._last_obs, self._last_masks)
        self._last_obs, self._last_masks = reader.observation, reader.allowed
        return prepared

    def _look_again(self) -> None:
        """After a callback, which may have changed the policy or the masks, or have played in the training env."""
        assert self.env is not None
        reader = self._reader
        if is_lost := self._last_obs is None or reader.env is not self.env or reader.is_lost():
            self._start_episodes(self.n_envs)
        if is_lost or reader.policy is not self.policy:
            reader = self._reader = VecReader(self.policy, self.env, self._last_memory)
        if is_lost:
            reader.reset()
            self._last_episode_starts = np.ones(self.n_envs, bool)
        else:
            reader.look(self._last_obs, self._last_masks)
        self._last_obs, self._last_masks = reader.observation, reader.allowed

    def _read_step(self, reply: Reply) -> Step:
        """It also notes the episodes that have ended, for the logs."""
        reader = self._reader
        if (step := reader.take_usual(reply)) is not None:
            self._last_episode_starts = reader.no_starts
        else:
            step = reader.take(reply)
            self._last_episode_starts = step.endings != GOES_ON
            self._update_info_buffer(reply.infos, reply.dones)
        self._last_obs, self._last_masks = reader.observation, reader.allowed
        return step

    def _start_episodes(self, n_envs: int) -> None:
        """All episodes start anew, and those before have no end."""
        self._last_memory = None if self.policy.memory is None else self.policy.memory.blank(n_envs)
        if (curiosity := self._curious(n_envs)) is not None:
            curiosity.forget_episodes()

    def _curious(self, n_envs: int) -> Curiosity | None:
        """None if exploration is off."""
        own = self._curiosity
        if self.exploration and (own is None or own.n_envs != n_envs or own.state is not self._curiosity_state):
            own = self._curiosity = Curiosity(self.policy, n_envs, self._curiosity_state)
        return own if self.exploration else None

    def __getstate__(self) -> dict[str, Any]:
        # A copy's views would not share the memory of the arrays that they show.
        return vars(self) | {"_curiosity": None, "_reader": None}

    def _update_info_buffer(self, infos: Sequence[dict[str, Any]], dones: np.ndarray | None = None) -> None:
        # SB3's, without its Python call per env: a bandit ends an episode in every env on every step.
        ends: Any = dones
        for info in infos:
            if "episode" in info and info["episode"] is not None:
                self.ep_info_buffer.append(info["episode"])  # type: ignore[union-attr]
        if True not in ends.tobytes():
            return
        ended = ends.nonzero()[0].tolist()
        if successes := [success for index in ended if (success := infos[index].get("is_success")) is not None]:
            self.ep_success_buffer.extend(successes)  # type: ignore[union-attr]
            if "label" in infos[0]:
                self.logger.record_mean("rollout/accuracy", sum(successes) / len(successes))

    def _update_current_progress_remaining(self, num_timesteps: int, total_timesteps: int) -> None:
        # The last rollout may overshoot, which would turn a linear learning rate negative.
        super()._update_current_progress_remaining(min(num_timesteps, total_timesteps), total_timesteps)

    def _excluded_save_params(self) -> list[str]:
        return [*super()._excluded_save_params(), "_seeds_due", "_reader", "_curiosity"]

    def _get_torch_save_params(self) -> tuple[list[str], list[str]]:
        return ["policy"], []
