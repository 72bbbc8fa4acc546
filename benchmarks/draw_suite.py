"""Draw each run of a study beside PPO's mean: python benchmarks/draw_suite.py benchmarks/results/suite_held_out"""

import sys
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from sb3_svpg.studies.reporting.figures import looks
from sb3_svpg.studies.reporting.report import read_results

METHODS = ["FeedbackSVPG", "PPO", "ReLU control"]


def shares_of_ppo(scores: pd.DataFrame) -> pd.DataFrame:
    """With a column in which 0 is random play, and 1 is PPO's mean."""
    means = scores.pivot_table("test", "task", "method")
    low, high = (scores["task"].map(means[method]) for method in ("random", "PPO"))
    return scores.assign(share=(scores["test"] - low) / (high - low))


def draw(runs: pd.DataFrame) -> Figure:
    tasks, figure = list(runs["task"].unique()), Figure((8, 5.5), layout="constrained")
    axes = figure.subplots()
    for rank, (method, look) in enumerate(looks(METHODS).items()):
        own = runs[runs["method"] == method]
        rows = own["task"].map(tasks.index) + 0.25 * (rank - 1)
        axes.plot(own["share"], rows, label=method, alpha=0.75, **look | {"linestyle": "none"})
    for row in range(0, len(tasks), 2):
        axes.axhspan(row - 0.5, row + 0.5, color="0.95", zorder=0)
    axes.axvline(1, color="0.4", linewidth=1, zorder=1)
    axes.set_xscale("symlog", linthresh=2, linscale=2)
    axes.set_xticks(ticks := [tick for tick in (0, 0.5, 1, 1.5, 2, 5, 10, 50) if tick <= runs["share"].max()], ticks)
    axes.set_yticks(range(len(tasks)), tasks)
    axes.set(ylim=(len(tasks) - 0.5, -0.5), xlabel="score of each run: 0 is random play, and 1 is PPO's mean")
    figure.legend(loc="outside upper center", ncols=len(METHODS))
    return figure


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    folder = Path(sys.argv[1])
    runs = shares_of_ppo(read_results(folder)[1]["scores"])
    print(runs.pivot_table("share", "task", "method", sort=False)[METHODS].round(2))
    (folder / "figures").mkdir(exist_ok=True)
    draw(runs).savefig(folder / "figures" / "runs.png", dpi=90)
