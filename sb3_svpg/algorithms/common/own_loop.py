"""``act`` and ``observe``: learning in a loop of the user's own."""

import time
from collections import deque
from typing import Any

import numpy as np
from stable_baselines3.common.type_aliases import GymEnv
from stable_baselines3.common.utils import configure_logger

from sb3_svpg.algorithms.common.autoreset import Autoreset
from sb3_svpg.algorithms.common.base import RWTAAlgorithm
from sb3_svpg.algorithms.common.reading import Reader, Step, as_step
from sb3_svpg.algorithms.common.telling import endings_of, for_each_env, in_info
from sb3_svpg.algorithms.common.vec_reading import with_lasts
from sb3_svpg.common.vec_envs import APPLIED_ACTION
from sb3_svpg.kernels.learners.modulation import GOES_ON, IDLE, TRUNCATED
from sb3_svpg.policy.applied import as_applied

# Whose turn it is. After a refused outcome, it may be given again or dropped.
NOT_BEGUN, TO_ACT, TO_OBSERVE, EITHER = "not begun", "act", "observe", "either"
_STEPS_BETWEEN_LOGS = 2048


class OwnLoop(RWTAAlgorithm):
    """For a class that can learn from one step at a time. It gives :meth:`_decide` and :meth:`_learn_from`.

    :ivar autoreset_mode: a ``gymnasium.vector.AutoresetMode``, or its value; None tells it from the steps.
    """

    autoreset_mode: Any = None
    _turn = NOT_BEGUN
    # Of the last decision, its "rows", "allowed" and "actions"; and what is known of its outcome.
    _awaited: dict[str, Any] | None = None
    _autoreset: dict[str, Any]
    _is_from_file = False
    _own_reader: Reader | None = None
    _tally: "_Tally | None" = None

    def act(self, observation: Any, action_masks: Any = None) -> np.ndarray:
        """Sample an action, whose outcome :meth:`observe` must be told next. A batch has a row for each env.

        :param action_masks: as for :meth:`predict`.
        """
        if callable(self.learning_rate):
            raise ValueError("A schedule of learning_rate needs the budget of learn; with act, give a number or 'auto'")
        reader, suspects = self._own_reader, None
        if self._turn == TO_ACT and reader is not None and reader.policy is self.policy:
            values, is_batch = reader.values(observation, False)
            if len(values) != reader.n_envs:
                reader = self._take_up(values, is_batch)
        else:
            values, is_batch = self.policy.encoder.flatten(observation)
            reader = self._take_up(values, is_batch)
        if (last := self._awaited) is not None and "endings" in last:
            suspects = Autoreset(self._autoreset, self.autoreset_mode).suspects(
                last["endings"], last.get("seen"), values
            )
        allowed = None
        if action_masks is not None or reader.masks.key is not None or reader.masks.are_expected:
            allowed = reader.masks.for_acting(action_masks, observation, reader.n_envs, suspects)
        actions = self._decide(rows := values if reader.traces is None else reader.perceive(values), allowed)
        self._turn, self._awaited = TO_OBSERVE, {"rows": rows, "allowed": allowed, "actions": actions}
        if suspects is not None:
            self._awaited |= {"suspects": suspects, "lasts": values}
        return actions.copy() if is_batch else actions.copy()[0]

    def observe(
        self,
        next_observation: Any,
        reward: Any,
        terminated: Any,
        truncated: Any,
        info: Any = None,
        *,
        action: Any = None,
    ) -> None:
        """Learn from what came of the last :meth:`act`, as Gymnasium's ``step`` gives it.

        If that is refused, nothing is learned. Give it again, or call :meth:`act` to drop the step.

        :param info: it is read for ``"applied_action"``, and for the last observation of an env that has been reset.
        :param action: the one that was really applied, if it may not be the one that :meth:`act` gave.
        """
        if self._turn not in (TO_OBSERVE, EITHER) or (awaited := self._awaited) is None:
            raise RuntimeError("observe needs an action to learn from: call act first, once for each observe")
        self._turn = EITHER
        if (reader := self._own_reader) is None or reader.policy is not self.policy:
            reader = self._own_reader = Reader(self.policy, len(awaited["rows"]), self._last_memory)
        n_envs, actions, overridden = reader.n_envs, awaited["actions"], None
        if has_endings := (endings := endings_of(terminated, truncated, reader.going_on)) is not reader.going_on:
            awaited["endings"] = endings
        if action is not None or info:
            told = in_info(info, [APPLIED_ACTION], n_envs) if action is None else _for_each(action, actions)
            actions, overridden = as_applied(self.action_space, actions, told) if told else (actions, None)
            awaited["applied"] = actions
        if has_endings and info and (lasts := in_info(info, ["final_obs", "terminal_observation"], n_envs)):
            is_batch = self._autoreset["is_batch"]
            next_observation = with_lasts(next_observation, dict(enumerate(lasts))) if is_batch else lasts[0]
        reader.check_rewards(rewards := for_each_env("reward", reward, n_envs))
        values = reader.values(next_observation)[0]
        allowed = None if reader.masks.key is None else reader.masks.for_learning(None, next_observation, n_envs, True)

        n_steps = n_envs
        if "suspects" in awaited:
            facts = awaited["suspects"], (rewards == 0) & (endings == GOES_ON), awaited["lasts"]
            idle = Autoreset(self._autoreset, self.autoreset_mode).idle(*facts, values)
            endings, has_endings, n_steps = np.where(idle, np.uint8(IDLE), endings), True, n_envs - int(idle.sum())
        elif self._autoreset["starts_pay"] is None:
            self._autoreset["starts_pay"] = bool(rewards.all())
        rows, reached = awaited["rows"], values
        if reader.traces is not None:
            if "is_remembered" not in awaited:
                reader.remember(actions)
            reached = reader.perceive(values)
        self._turn, self._awaited, self._is_from_file = TO_ACT, {"seen": values}, False
        if has_endings:
            self._awaited["endings"] = endings
            reader.forget(endings)
            if Autoreset(self._autoreset, self.autoreset_mode).hides_lasts:
                # The observation before is the nearest that is known.
                reached = reached.copy()
                reached[endings == TRUNCATED] = rows[endings == TRUNCATED]
        self.num_timesteps += n_steps
        within = awaited["allowed"]
        self._learn_from(as_step((rows, within, actions, overridden, rewards, rewards, endings, reached, allowed)))
        if self.verbose or self.tensorboard_log or self._custom_logger:
            self._log_own_loop(rewards, endings)

    def set_env(self, env: GymEnv, force_reset: bool = True) -> None:
        super().set_env(env, force_reset)
        if force_reset and self._turn != NOT_BEGUN:
            self._leave_own_loop()

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"_own_reader": None}

    def _decide(self, rows: np.ndarray, allowed: np.ndarray | None) -> np.ndarray:
        """A new array with an action for each of these rows, which are as a :class:`Step`'s."""
        raise NotImplementedError

    def _learn_from(self, step: Step) -> None:
        """``num_timesteps`` has counted it."""
        raise NotImplementedError

    def _drop_step(self, ended: np.ndarray) -> None:
        """The last decision's outcome will not come, and these envs' episodes ended with it."""

    def _log_learning(self) -> None:
        """Record the class's own values, before each dump."""

    def _take_up(self, values: np.ndarray, is_batch: bool) -> Reader:
        """All but the usual turn: the first, one after a dropped step or a load, or one with another number of envs."""
        last, n_envs = self._awaited or {}, len(values)
        n_before = len(last.get("rows", last.get("seen", last.get("endings", values))))
        if self._is_from_file:
            # Only readings that are the very same show that this is still the episode of the file.
            are_readings = all(part.dtype.kind == "f" for part in self.policy.encoder.parts)
            goes_on = are_readings and np.array_equal(last.get("seen", ()), values)
        elif self._turn == TO_OBSERVE:
            raise RuntimeError("act was called twice: tell observe what came of the last action first")
        elif self._turn == TO_ACT and n_envs != n_before and GOES_ON in last.get("endings", [GOES_ON]):
            raise ValueError(f"act got {n_envs} observations, while {n_before} episodes are under way")
        else:
            goes_on = bool(last) and n_envs == n_before
        if not goes_on:
            self._start_episodes(n_envs)
            self._awaited, self._autoreset = None, Autoreset.begun(values, is_batch)
        reader = self._own_reader = Reader(self.policy, n_envs, self._last_memory)
        if goes_on and self._turn == EITHER:
            endings = last.get("endings", reader.going_on)
            if "is_remembered" not in last:
                reader.remember(last.get("applied", last["actions"]))
            reader.forget(endings)
            self._drop_step(endings != GOES_ON)
            self._awaited = {"endings": endings}
            if self._tally is not None:
                self._tally.add(np.zeros(n_envs), endings)
        self._turn, self._is_from_file = TO_ACT, False
        return reader

    def _leave_own_loop(self) -> None:
        """The env of ``learn`` cannot go on with the loop's episodes either."""
        self._turn, self._last_obs = NOT_BEGUN, None
        self._awaited = self._own_reader = self._tally = None

    def _before_learning(self) -> None:
        super()._before_learning()
        if self._turn != NOT_BEGUN:
            self._leave_own_loop()

    def _after_load(self, force_reset: bool) -> None:
        self._is_from_file = force_reset

    def _start_episodes(self, n_envs: int) -> None:
        super()._start_episodes(n_envs)
        if self._tally is not None:
            self._tally = _Tally(n_envs, self._tally.next_log)

    def _log_own_loop(self, rewards: np.ndarray, endings: np.ndarray) -> None:
        if self._tally is None:
            if not self._custom_logger:
                self._logger = configure_logger(self.verbose, self.tensorboard_log, type(self).__name__, True)
            self._tally = _Tally(len(rewards), self.num_timesteps - len(rewards) + _STEPS_BETWEEN_LOGS)
            self.start_time, self._num_timesteps_at_start = time.time_ns(), self.num_timesteps
            self.ep_info_buffer, self.ep_success_buffer = (deque(maxlen=self._stats_window_size) for _ in range(2))
        assert self.ep_info_buffer is not None
        self.ep_info_buffer.extend(self._tally.add(rewards, endings))
        if self.num_timesteps >= self._tally.next_log:
            self._tally.next_log += _STEPS_BETWEEN_LOGS
            self._log_learning()
            self.dump_logs()

    def _excluded_save_params(self) -> list[str]:
        return [*super()._excluded_save_params(), "_own_reader", "_tally", "_is_from_file"]


class _Tally:
    """In a loop of the user's own, no Monitor counts the episodes."""

    def __init__(self, n_envs: int, next_log: int) -> None:
        self.returns, self.lengths, self.next_log = np.zeros(n_envs), np.zeros(n_envs, np.int64), next_log

    def add(self, rewards: np.ndarray, endings: np.ndarray) -> list[dict[str, float]]:
        """The episodes that this step ends, as a Monitor would describe them."""
        self.returns += rewards
        self.lengths += 1
        ended = np.flatnonzero(endings != GOES_ON)
        episodes = [
            {"r": float(self.returns[env]), "l": int(self.lengths[env])} for env in ended if endings[env] != IDLE
        ]
        self.returns[ended] = self.lengths[ended] = 0
        return episodes


def _for_each(action: Any, sent: np.ndarray) -> list[Any]:
    if np.size(action) != sent.size:
        raise ValueError(f"action must be shaped as act gave it, for {len(sent)} env(s); got {action!r}")
    return list(np.reshape(action, sent.shape))
