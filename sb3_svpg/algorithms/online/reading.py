"""From what an env or a user gives to a stepper's arrays, with a clear error for what cannot be learned from."""

import math
from typing import Any, NoReturn

import numpy as np

from sb3_svpg.algorithms.online.stepper import Stepper
from sb3_svpg.kernels.learners.modulation import GOES_ON, TERMINATED, TRUNCATED
from sb3_svpg.kernels.learners.online import LARGEST_REWARD
from sb3_svpg.policy.channels import known_statistics

_NUMBERS, _FLAGS = (float, int, np.floating, np.integer), (bool, np.bool_)


class Reader:
    """It leaves the check that numbers are finite to the stepper, which has it for less."""

    def __init__(self, stepper: Stepper) -> None:
        self.stepper, encoder, outcome = stepper, stepper.policy.encoder, stepper.outcome
        self.encoder, self.outcome, self.n_envs = encoder, outcome, len(outcome.rewards)
        part = encoder.parts[0]
        is_flat = encoder.keys is None and part.is_box and len(part.shape) == 1
        batch = (self.n_envs, encoder.n_observed)
        self.plain_shapes = ({batch} | ({part.shape} if self.n_envs == 1 else set())) if is_flat else set()
        # The observation's own columns. Those of a memory follow them.
        self.rows, self.reached = outcome.rows[:, : encoder.n_observed], outcome.reached[:, : encoder.n_observed]
        self.has_endings = self.has_masks = True
        self.memory, self.statistics = stepper.policy.memory, known_statistics(encoder)

    def allow(self, allowed: np.ndarray | None) -> None:
        """The action neurons that may win the next decisions; None for all."""
        if allowed is not None or self.has_masks:
            self.has_masks = allowed is not None
            self.outcome.allowed[:] = True if allowed is None else allowed

    def is_plain(self, given: Any) -> bool:
        """Whether it is a row of floats for each env."""
        return type(given) is np.ndarray and given.shape in self.plain_shapes and given.dtype.kind == "f"

    def read(self, observations: Any, rows: np.ndarray) -> None:
        """An observation for each of these rows."""
        if self.is_plain(observations):
            rows[:] = observations
            return
        values = self.encoder.flatten(observations)[0]
        if len(values) != len(rows):
            raise ValueError(f"Expected an observation for each of {len(rows)} env(s); got {len(values)}")
        rows[:] = self.encoder.as_rows(values) if values.dtype.names else values

    def from_envs(self, observations: Any, rewards: np.ndarray, dones: np.ndarray, infos: list[dict[str, Any]]) -> None:
        """As a ``VecEnv`` gives them, which has reset the envs that ended."""
        outcome = self.outcome
        self.read(observations, self.rows)
        outcome.rewards[:] = rewards
        if self.has_endings:
            outcome.endings[:], self.has_endings = GOES_ON, False
        if not (dones[0] if self.n_envs == 1 else dones.any()):
            return
        self.has_endings = True
        for env in dones.nonzero()[0].tolist():
            is_cut = infos[env].get("TimeLimit.truncated") and infos[env].get("terminal_observation") is not None
            outcome.endings[env] = TRUNCATED if is_cut else TERMINATED
            if is_cut:
                self.read(infos[env]["terminal_observation"], self.reached[env : env + 1])

    def from_user(self, observation: Any, reward: Any, terminated: Any, truncated: Any) -> None:
        """As a Gymnasium env gives them, or one of each for every env."""
        outcome, self.has_endings = self.outcome, True
        self.read(observation, self.rows)
        if (
            self.n_envs == 1
            and isinstance(reward, _NUMBERS)
            and type(terminated) in _FLAGS
            and type(truncated) in _FLAGS
        ):
            outcome.rewards[0] = reward
            outcome.endings[0] = TERMINATED if terminated else TRUNCATED if truncated else GOES_ON
            if not truncated:
                return
        else:
            outcome.rewards[:] = self._for_each_env("reward", reward)
            ended, cut = self._flags("terminated", terminated), self._flags("truncated", truncated)
            outcome.endings[:] = np.where(ended, TERMINATED, np.where(cut, TRUNCATED, GOES_ON))
        outcome.reached[:] = outcome.rows

    def recall(self, states: np.ndarray, rows: np.ndarray | None = None) -> None:
        """Add what the memory shows to the outcome's rows."""
        assert self.memory is not None
        if not self.statistics.size:
            # Once there are any, this view of them stays up to date.
            self.statistics = known_statistics(self.encoder)
        rows = self.outcome.rows if rows is None else rows
        self.memory.look(rows, self.statistics, states, rows)

    def recall_across_endings(self, states: np.ndarray) -> None:
        """The same after a ``VecEnv``'s step: a time limit's last observation belongs to the episode that it ends."""
        if self.has_endings:
            self.recall(states, self.outcome.reached)
            states[self.outcome.endings != GOES_ON] = 0
        self.recall(states)

    def is_sound(self) -> bool:
        """Whether the observations are finite, for those who read them before the stepper does."""
        return math.isfinite(self.rows.sum())

    def refuse(self) -> NoReturn:
        """Say which number the stepper found not to be finite."""
        outcome = self.outcome
        for rows in (self.rows, np.where((outcome.endings == TRUNCATED)[:, None], self.reached, 0)):
            for env, element in np.argwhere(~np.isfinite(rows)):
                raise ValueError(
                    f"The observation is not finite: element {element} of env {env} is {rows[env, element]}. Nothing "
                    "was learned from it"
                )
        env = int(np.argmin(abs(outcome.rewards) < LARGEST_REWARD))
        raise ValueError(
            f"The reward is not finite, or is beyond {LARGEST_REWARD:g}: env {env} gave {outcome.rewards[env]}. "
            "Nothing was learned from it"
        )

    def _for_each_env(self, name: str, given: Any) -> np.ndarray:
        values = np.asarray(given)
        if values.dtype.kind not in "biuf" or values.size != self.n_envs:
            raise ValueError(f"{name} must have one number for each of {self.n_envs} env(s); got {given!r}")
        return values.ravel()

    def _flags(self, name: str, given: Any) -> np.ndarray:
        values = self._for_each_env(name, given)
        if ((values != 0) & (values != 1)).any():
            raise ValueError(f"{name} must be True or False; got {given!r}")
        return values
