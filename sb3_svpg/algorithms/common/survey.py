"""Finding how much of very wide action bounds a task needs (ours)."""

import math
from typing import Any

import numpy as np

from sb3_svpg.algorithms.common.reading import Step
from sb3_svpg.kernels.learners.modulation import GOES_ON, IDLE
from sb3_svpg.policy import RWTAPolicy

# The usual steps behind one judgement, and the readings that it looks at.
_STEPS, _READINGS = 1024, 32
# Each trial reaches so much further. After the trials, so do actions that crowd at an end of their reach.
_LEAP, _STRIDE = 4.0, 2.0
# They are felt if one step moves a reading by this part of its spread. Only then can they be why reward fell.
_FELT = 0.03
# The correlation of their size with the reward, where that matters and where nothing else does.
_COSTLY, _ALL_COST = -0.3, -0.9999
# They crowd if this share is in the outer sixth of the reach. Even rates put 0.29 there.
_CROWDED = 0.4


def is_trying(policy: Any) -> bool:
    """Whether the trials of ever wider reaches are still to end."""
    return policy.decoder.is_narrowed and not (policy.grading.is_surveyed or "bias" in policy.frozen)


class Survey:
    """For a policy whose ``decoder.is_narrowed``.

    :param n_steps: behind the judgement of a trial, and behind each later one.
    """

    def __init__(self, policy: RWTAPolicy, n_steps: tuple[int, int] = (_STEPS, _STEPS)) -> None:
        self.policy, self.n_steps, self.n_falls = policy, n_steps, 0
        self.steps: list[tuple[np.ndarray, ...]] = []

    def widens(self, step: Step) -> bool:
        """Take in a step. Return whether the reach has changed, which outdates any later step's action."""
        encoder, rewards = self.policy.encoder, step.rewards
        some = slice(0, encoder.n_observed, math.ceil(encoder.n_observed / _READINGS))
        before, after = (encoder.as_rows(rows)[:, some].astype(np.float64) for rows in (step.rows, step.reached))
        self.steps.append((before, after, step.actions.reshape(len(rewards), -1), rewards, step.endings))
        if len(self.steps) < self.n_steps[not is_trying(self.policy)] / len(rewards):
            return False
        steps, self.steps = self.steps, []
        return "bias" not in self.policy.frozen and self._judge(*map(np.concatenate, zip(*steps, strict=True)))

    def _judge(self, *columns: np.ndarray) -> bool:
        before, after, actions, rewards, endings = columns
        decoder, grading = self.policy.decoder, self.policy.grading
        assert grading is not None
        reach, is_narrow = grading.reach.numpy(), grading.reach.numpy() > 0
        if grading.is_surveyed:
            is_crowded = (abs(actions - decoder.rest) > 5 / 6 * reach).mean(0) > _CROWDED
            factors: Any = np.where(is_crowded, _STRIDE, 1)
            if not (is_narrow & is_crowded).any():
                return False
        else:
            shares = (actions - decoder.rest)[:, is_narrow] / reach[is_narrow]
            factors = self._try(shares, before, after, rewards, endings)
        grading.set_reach(reach * factors, snaps=bool(grading.is_surveyed))
        return True

    def _try(self, *columns: np.ndarray) -> float:
        """The factor for the reach after a trial. Actions come as shares of it."""
        shares, before, after, rewards, endings = columns
        grading: Any = self.policy.grading
        rewards, moved = rewards[acted := endings != IDLE], endings == GOES_ON
        cost = _cost(np.square(shares[acted]).sum(1), rewards, before[acted])
        is_felt, is_clipped = _effects(shares[moved], before[moved], after[moved])
        # Few steps may all be of one episode. A fall far beyond their spread then comes from where that began.
        has_fallen = 0 < grading.least_reward - rewards.mean() < rewards.std() * self.n_steps[0] / 100
        # A reward that is nothing but their cost says only that its other part has not been found.
        is_costly, is_worse = _ALL_COST < cost < _COSTLY, cost > _ALL_COST and has_fallen
        self.n_falls = (self.n_falls + 1) * bool(is_felt and is_worse)
        if is_clipped and grading.least_reward > -np.inf:
            factor = 1 / _LEAP
        # Over few steps the reward often falls by chance, but seldom twice in a row.
        elif self.n_falls > (self.n_steps[0] < _STEPS):
            factor = _LEAP**-self.n_falls
        else:
            factor = 1 if is_costly or is_clipped else _LEAP
        by_chance = rewards.std() / 2 * math.sqrt(_STEPS / self.n_steps[0])
        grading.is_surveyed[0], grading.least_reward = float(factor <= 1), rewards.mean() - by_chance
        return factor


def _cost(sizes: np.ndarray, rewards: np.ndarray, before: np.ndarray) -> float:
    """Their correlation. An actor pushes harder in bad states, so a cost must show within states too."""
    both = np.c_[sizes, rewards]
    within = _unexplained(_with_constant(before), both)
    return max(np.corrcoef(own.T)[0, 1] if own.std(0).all() else 0.0 for own in (both, within))


def _with_constant(readings: np.ndarray) -> np.ndarray:
    return np.c_[(readings - readings.mean(0)) / np.maximum(readings.std(0), 1e-300), np.ones(len(readings))]


def _effects(shares: np.ndarray, before: np.ndarray, after: np.ndarray) -> tuple[bool, bool]:
    """Whether actions move some reading; and whether no more than those of the last reach would, as if clipped."""
    if len(before) < 2 * (before.shape[1] + shares.shape[1] + 1):
        return False, False
    known = _with_constant(before)
    left, whole, clipped = (
        np.square(_unexplained(np.c_[known, own], after)).mean(0)
        for own in (shares[:, :0], shares, shares.clip(-1 / _LEAP, 1 / _LEAP))
    )
    # What so many useless actions would explain by chance, and more.
    share, rounding = (2 * shares.shape[1] + 20) / len(before), 1e-12 * np.square(after).mean(0)
    is_clipped = (left - clipped > share * left + rounding) & (whole - clipped > share * whole + rounding)
    return bool((left - whole - share * left - rounding > _FELT**2 * after.var(0)).any()), bool(is_clipped.any())


def _unexplained(causes: np.ndarray, effects: np.ndarray) -> np.ndarray:
    return effects - causes @ np.linalg.lstsq(causes, effects)[0]
