"""Uncertainty over seeds, and comparisons across tasks (Agarwal et al. 2021)."""

from collections.abc import Callable, Sequence

import numpy as np

# With fewer, a bootstrap can only redraw the few scores that it has, and its interval is far too narrow.
FEWEST_SEEDS = 5
# Several tasks pool their runs, so each needs fewer.
FEWEST_SEEDS_OF_EACH_TASK = 3
_N_DRAWS = 2000

# An array of runs for each task. The last axis is the runs', and any before it are a bootstrap's draws.
Runs = Sequence[np.ndarray]


def interval(
    statistic: Callable[..., np.ndarray], *methods: Runs, fewest: int = FEWEST_SEEDS
) -> tuple[float, float] | None:
    """The 95% percentile interval, redrawing the runs within each method and task; None with too few."""
    if min(len(runs) for tasks in methods for runs in tasks) < fewest:
        return None
    rng = np.random.default_rng(0)
    drawn = [[rng.choice(runs, (_N_DRAWS, len(runs))) for runs in tasks] for tasks in methods]
    low, high = np.percentile(statistic(*drawn), [2.5, 97.5])
    return float(low), float(high)


def mean(tasks: Runs) -> np.ndarray:
    return np.mean([runs.mean(-1) for runs in tasks], 0)


def interquartile_mean(tasks: Runs) -> np.ndarray:
    """The mean of all runs but the lowest and the highest quarter."""
    ordered = np.sort(np.concatenate(tasks, -1))
    n_runs = ordered.shape[-1]
    return ordered[..., n_runs // 4 : n_runs - n_runs // 4].mean(-1)


def probability_of_improvement(first: Runs, second: Runs) -> np.ndarray:
    """The chance that a run of the first method beats one of the second on a random task. A tie counts half."""
    signs = [np.sign(ours[..., None] - theirs[..., None, :]) for ours, theirs in zip(first, second, strict=True)]
    return np.mean([(own.mean((-2, -1)) + 1) / 2 for own in signs], 0)


def merit(levels: np.ndarray, scores: np.ndarray) -> float:
    """A sweep as one figure: its mean score over the range of its levels, by the trapezoid rule."""
    order, width = np.argsort(levels), np.ptp(levels)
    return float(np.trapezoid(scores[order], levels[order]) / width if width else scores.mean())
