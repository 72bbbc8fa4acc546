"""The steps that an update learns from, and REINFORCE's wait for their true returns."""

from typing import NamedTuple

import numpy as np
import torch as th

from sb3_svpg.rwta.network import Activity

# A return counts as known once the rewards still to come weigh less than this, so endless episodes use finite memory.
NEGLIGIBLE_DISCOUNT = 1e-3


class Experience(NamedTuple):
    activity: Activity
    log_probs: th.Tensor
    returns: th.Tensor
    advantages: th.Tensor

    def select(self, rows: th.Tensor) -> "Experience":
        columns = self[1:]
        return Experience(Activity(*(part[rows] for part in self.activity)), *(part[rows] for part in columns))

    def followed_by(self, later: "Experience") -> "Experience":
        columns = (th.cat(pair) for pair in zip(self[1:], later[1:], strict=True))
        return Experience(Activity(*map(th.cat, zip(self.activity, later.activity, strict=True))), *columns)


class OpenSteps(NamedTuple):
    """Steps whose episodes ran past the end of their rollout.

    :param envs: the env of each step.
    :param discounts: the weight, in each step's return, of its env's next reward.
    """

    experience: Experience
    envs: th.Tensor
    discounts: th.Tensor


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
    discounts = th.as_tensor(np.cumprod(gamma * ~dones[::-1], axis=0)[::-1].copy()).to(rollout.returns).flatten()
    steps = OpenSteps(rollout, th.arange(n_envs, device=discounts.device).repeat(n_steps), discounts)
    if waiting is not None:
        returns = waiting.experience.returns + waiting.discounts * rollout.returns[waiting.envs]
        steps = OpenSteps(
            waiting.experience._replace(returns=returns, advantages=returns).followed_by(rollout),
            th.cat([waiting.envs, steps.envs]),
            th.cat([waiting.discounts * discounts[waiting.envs], discounts]),
        )
    unknown = steps.discounts >= NEGLIGIBLE_DISCOUNT
    still_open = OpenSteps(steps.experience.select(unknown), steps.envs[unknown], steps.discounts[unknown])
    return steps.experience.select(~unknown), still_open if unknown.any() else None
