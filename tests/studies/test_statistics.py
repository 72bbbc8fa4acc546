"""The report's statistics, against SciPy and worked values."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from sb3_svpg.studies.reporting import figures, statistics, tables

RNG = np.random.default_rng(0)


def test_the_interval_is_scipys_and_too_few_seeds_get_none():
    runs = RNG.normal(size=12)
    theirs = stats.bootstrap([runs], np.mean, method="percentile", random_state=1).confidence_interval
    assert statistics.interval(statistics.mean, [runs]) == pytest.approx(tuple(theirs), abs=0.05)
    assert statistics.interval(statistics.mean, [runs[:4]]) is None


@pytest.mark.parametrize("n_runs", [1, 3, 6])
def test_aggregates_are_the_trimmed_mean_and_mann_whitneys_share(n_runs):
    first, second = RNG.integers(5, size=(2, 3, n_runs)).astype(float)
    assert statistics.interquartile_mean(list(first)) == pytest.approx(stats.trim_mean(first.ravel(), 0.25))
    shares = [stats.mannwhitneyu(*pair).statistic / n_runs**2 for pair in zip(first, second, strict=True)]
    assert statistics.probability_of_improvement(list(first), list(second)) == pytest.approx(np.mean(shares))


def test_merit_weighs_levels_by_their_spacing():
    assert statistics.merit(np.array([4.0, 0, 1]), np.array([0.0, 1, 1])) == (1 + 1.5) / 4
    assert statistics.merit(np.array([2.0]), np.array([7.0])) == 7


def test_tasks_are_put_on_one_scale_from_random_play_to_the_best():
    scores = {"random": [[-100], [0]], "good": [[100] * 3, [1] * 3], "half": [[0], [0.5]]}
    rows = [(task, name, one) for name, both in scores.items() for task, runs in enumerate(both) for one in runs]
    means, chances = tables.across_tasks(pd.DataFrame(rows, columns=["task", "method", "test"]), {"random"})
    assert means.values.tolist() == [["good", "1.00", "1.00 to 1.00"], ["half", "0.50", "too few seeds"]]
    assert chances.values.tolist() == [["good", "half", "1.00", "too few seeds"]]


@pytest.mark.parametrize("count", [1, 6, 7, 12, 30])
def test_no_figure_is_crowded_and_no_two_methods_look_alike(count):
    methods = [str(rank) for rank in range(count)]
    parts = figures.uncrowded(methods)
    assert max(map(len, parts)) <= 6 and ["0", *(one for part in parts for one in part[1:])] == methods
    assert len({str(look) for look in figures.looks(methods).values()}) == count
