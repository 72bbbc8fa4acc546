"""Finding how much of very wide action bounds a task needs (ours)."""

import math
from typing import Any

import numpy as np

from sb3_svpg.algorithms.common.reading import Step
from sb3_svpg.kernels.learners.modulation import GOES_ON, IDLE
from sb3_svpg.policy import RWTAPolicy

# Steps behind one judgement, and the readings that it looks at.
_STEPS, _READINGS = 1024, 32
# Each trial reaches so much further. After the trials, so do actions that crowd at an end of their reach.
_LEAP, _STRIDE = 4.0, 2.0
# They are felt if one step moves a reading by this part of its spread. Only then can they be why reward fell.
_FELT = 0.03
# The correlation of their size with the reward, where that matters and where nothing else does.
_COSTLY, _ALL_COST = -0.3, -0.9999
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
        if grading.is_surveyed:
            is_crowded = (abs(actions - decoder.rest) > 5 / 6 * reach).mean(0) > _CROWDED
            factors: Any = np.where(is_crowded, _STRIDE, 1)
            if not (is_narrow & is_crowded).any():
                return False
        else:
            rewards, is_on_trial = rewards[endings != IDLE], grading.least_reward > -np.inf
            cost = _correlation(np.square(shares[endings != IDLE]).sum(1), rewards)
            is_felt, is_clipped = _effects(shares[moved], before[moved], after[moved])
            # A reward that is nothing but their cost says only that its other part has not been found.
            is_costly, is_worse = _ALL_COST < cost < _COSTLY, cost > _ALL_COST and rewards.mean() < grading.least_reward
            is_too_far = is_on_trial and (is_clipped or (is_felt and is_worse))
            factors = 1 / _LEAP if is_too_far else 1 if is_costly or is_clipped else _LEAP
            grading.is_surveyed[0], grading.least_reward = float(factors <= 1), rewards.mean() - rewards.std() / 2
        grading.set_reach(reach * factors, snaps=bool(grading.is_surveyed))
        return True


def _correlation(sizes: np.ndarray, rewards: np.ndarray) -> float:
    return np.corrcoef(sizes, rewards)[0, 1] if rewards.std() and sizes.std() else 0.0


def _effects(shares: np.ndarray, before: np.ndarray, after: np.ndarray) -> tuple[bool, bool]:
    """Whether actions move some reading; and whether no more than those of the last reach would, as if clipped."""
    if len(before) < 2 * (before.shape[1] + shares.shape[1] + 1):
        return False, False
    known = np.c_[(before - before.mean(0)) / np.maximum(before.std(0), 1e-300), np.ones(len(before))]
    left, whole, clipped = (
        _unexplained(np.c_[known, own], after) for own in (shares[:, :0], shares, shares.clip(-1 / _LEAP, 1 / _LEAP))
    )
    # What so many useless actions would explain by chance, and more.
    chance = (2 * shares.shape[1] + 20) / len(before) * left + 1e-12 * np.square(after).mean(0)
    is_clipped = (left - clipped > chance) & (whole - clipped > chance)
    return bool((left - whole - chance > _FELT**2 * after.var(0)).any()), bool(is_clipped.any())


def _unexplained(causes: np.ndarray, effects: np.ndarray) -> np.ndarray:
    return np.square(effects - causes @ np.linalg.lstsq(causes, effects)[0]).mean(0)
