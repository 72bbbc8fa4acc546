"""The steps that an update learns from, and REINFORCE's wait for their true returns."""

from typing import Any, NamedTuple

import numpy as np

from sb3_svpg.network.activity import Activity, join_activities

# A return counts as known once the rewards still to come weigh less than this, so endless episodes use finite memory.
NEGLIGIBLE_DISCOUNT = 1e-3


def episode_ages(starts: np.ndarray, first_ages: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
    """The age of each step of a rollout, and that of each env's next step if its episode goes on."""
    times = np.arange(len(starts))[:, None]
    births = np.maximum.accumulate(np.where(starts, times, 0 if first_ages is None else -first_ages))
    return times - births, len(starts) - births[-1]


class Experience(NamedTuple):
    """
    :param ages: how many steps into its episode each one is.
    :param overridden: where the env applied another action than the one that was chosen.
    :param pulls: those that graded actions were tried with, once an update that learns from them has begun.
    """

    activity: Activity
    log_probs: np.ndarray
    returns: np.ndarray
    advantages: np.ndarray
    ages: np.ndarray
    overridden: np.ndarray
    pulls: np.ndarray | None = None

    def select(self, rows: np.ndarray) -> "Experience":
        columns: list[Any] = [None if part is None else part[rows] for part in self[1:]]
        return Experience(self.activity.select(rows), *columns)

    def for_replay(self) -> "Experience":
        """Without the activity that a replay works out again."""
        whole = self.activity
        return self._replace(activity=Activity.to_replay(whole.inputs, whole.keys, whole.winners).within(whole.allowed))

    def followed_by(self, later: "Experience") -> "Experience":
        columns = (np.concatenate(pair) for pair in zip(self[1:-1], later[1:-1], strict=True))
        return Experience(join_activities([self.activity, later.activity]), *columns)


class OpenSteps(NamedTuple):
    """Steps whose episodes ran past the end of their rollout.

    :param envs: the env of each step.
    :param discounts: the weight, in each step's return, of its env's next reward.
    """

    experience: Experience
    envs: np.ndarray
    discounts: np.ndarray


def complete_returns(
    waiting: OpenSteps | None, rollout: Experience, dones: np.ndarray, gamma: float
) -> tuple[Experience, OpenSteps | None]:
    """Split off the steps whose whole return is known. The others wait, as a cut return would be biased.

    :param rollout: steps in order of time and then env, with the discounted rewards up to the rollout's end.
    :param dones: whether each step ended its episode, of shape (steps, envs).
    """
    if waiting is None and dones[-1].all():
        return rollout, None
    n_steps, n_envs = dones.shape
    discounts = np.cumprod(gamma * ~dones[::-1], axis=0, dtype=np.float32)[::-1].ravel()
    steps = OpenSteps(rollout, np.tile(np.arange(n_envs), n_steps), discounts)
    if waiting is not None:
        returns = waiting.experience.returns + waiting.discounts * rollout.returns[waiting.envs]
        steps = OpenSteps(
            waiting.experience._replace(returns=returns, advantages=returns).followed_by(rollout),
            np.concatenate([waiting.envs, steps.envs]),
            np.concatenate([waiting.discounts * discounts[waiting.envs], discounts]),
        )
    unknown = steps.discounts >= NEGLIGIBLE_DISCOUNT
    still_open = OpenSteps(steps.experience.select(unknown), steps.envs[unknown], steps.discounts[unknown])
    return steps.experience.select(~unknown), still_open if unknown.any() else None
