"""Finding how much of very wide action bounds a task needs (ours)."""

import math

import numpy as np

from sb3_svpg.algorithms.common.reading import Step
from sb3_svpg.kernels.learners.modulation import GOES_ON, IDLE
from sb3_svpg.policy import RWTAPolicy

# Steps behind one judgement, and the readings that it looks at.
_STEPS, _READINGS = 1024, 32
# Actions that do too little reach so much further at once, and those that crowd at an end of their reach so much.
_LEAP, _STRIDE = 4.0, 2.0
# They do enough if one step moves a reading by this part of its spread, or their size correlates so with the reward.
_FELT, _COSTLY = 0.03, -0.3
# They crowd if this share is in the outer sixth of the reach. Even rates put 0.29 there.
_CROWDED = 0.4


class Survey:
    """For a policy whose ``decoder.is_narrowed``."""

    def __init__(self, policy: RWTAPolicy) -> None:
        self.policy = policy
        self.steps: list[tuple[np.ndarray, ...]] = []

    def widens(self, step: Step) -> bool:
        """Take in a step. Return whether the reach has changed, which outdates any later step's action."""
        encoder, rewards = self.policy.encoder, step.rewards
        some = slice(0, encoder.n_observed, math.ceil(encoder.n_observed / _READINGS))
        before, after = (encoder.as_rows(rows)[:, some].astype(np.float64) for rows in (step.rows, step.reached))
        self.steps.append((before, after, step.actions.reshape(len(rewards), -1), rewards, step.endings))
        if len(self.steps) < _STEPS / len(rewards):
            return False
        steps, self.steps = self.steps, []
        return "bias" not in self.policy.frozen and self._judge(*map(np.concatenate, zip(*steps, strict=True)))

    def _judge(self, *columns: np.ndarray) -> bool:
        before, after, actions, rewards, endings = columns
        decoder, grading = self.policy.decoder, self.policy.grading
        assert grading is not None
        reach, is_narrow = grading.reach.numpy(), grading.reach.numpy() > 0
        shares, moved = (actions - decoder.rest)[:, is_narrow] / reach[is_narrow], endings == GOES_ON
        is_enough = grading.is_surveyed or _are_costly(shares[endings != IDLE], rewards[endings != IDLE])
        if not (is_enough or _are_felt(shares[moved], before[moved], after[moved])):
            factors = np.full(len(reach), _LEAP)
        else:
            grading.is_surveyed.fill_(1)
            factors = np.where((abs(actions - decoder.rest) > 5 / 6 * reach).mean(0) > _CROWDED, _STRIDE, 1)
        if has_changed := bool(np.any(is_narrow & (factors > 1))):
            grading.set_reach(reach * factors)
        return has_changed


def _are_costly(shares: np.ndarray, rewards: np.ndarray) -> bool:
    """A reward that is nothing but their cost says that its other part has not been found."""
    sizes = np.square(shares).sum(1)
    return bool(rewards.std() and sizes.std() and -0.9999 < np.corrcoef(sizes, rewards)[0, 1] < _COSTLY)


def _are_felt(shares: np.ndarray, before: np.ndarray, after: np.ndarray) -> bool:
    """Whether they move a reading enough, or no more than those of the last reach did, as when the env clips them."""
    if len(before) < 2 * (before.shape[1] + shares.shape[1] + 1):
        return False
    known = np.c_[(before - before.mean(0)) / np.maximum(before.std(0), 1e-300), np.ones(len(before))]
    left, whole, clipped = (
        _unexplained(np.c_[known, own], after) for own in (shares[:, :0], shares, shares.clip(-1 / _LEAP, 1 / _LEAP))
    )
    # What so many useless actions would explain by chance, and more.
    chance = (2 * shares.shape[1] + 20) / len(before) * left + 1e-12 * np.square(after).mean(0)
    is_clipped = (left - clipped > chance) & (whole - clipped > chance)
    return bool((is_clipped | (left - whole - chance > _FELT**2 * after.var(0))).any())


def _unexplained(causes: np.ndarray, effects: np.ndarray) -> np.ndarray:
    return np.square(effects - causes @ np.linalg.lstsq(causes, effects)[0]).mean(0)
