"""The figures of a study. A line is the mean over seeds; a band is its bootstrap interval, and dots are seeds."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import product
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from sb3_svpg.studies.reporting import statistics

Tables = dict[str, pd.DataFrame]

MOST_LINES = 6
# Okabe and Ito's, which colour-blind readers can tell apart, and then five of Tol's.
_COLOURS = (
    *("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000"),
    *("#882255", "#999933", "#332288", "#888888", "#117733"),
)
_MARKERS, _DASHES = "os^Dv", ("-", "--", ":", "-.")
_SWEEP_GROUPS = {
    "Input noise": ("input_",),
    "Attacks": ("attack_",),
    "Parameter noise": ("parameter_", "relative_"),
    "Removal": ("removed_",),
    "Pole geometry": ("length", "thickness"),
}
_SWEEP_LABELS = {
    "parameter": "parameter noise:",
    "input": "input noise:",
    "relative": "parameter noise / block's RMS:",
    "attack": "bound of the attack:",
    "removed": "share removed:",
}


def looks(methods: Sequence[str]) -> dict[str, dict[str, Any]]:
    """Each method's colour, marker and dashes, for all the figures of a study."""
    return {
        method: {
            "color": _COLOURS[rank % len(_COLOURS)],
            "marker": _MARKERS[rank % len(_MARKERS)],
            "linestyle": _DASHES[rank // len(_COLOURS) % len(_DASHES)],
            "markersize": 4,
        }
        for rank, method in enumerate(methods)
    }


def uncrowded(methods: Sequence[str]) -> list[list[str]]:
    """The methods of each part of a figure. The first is in all of them, to compare by."""
    first, others = methods[0], methods[1:]
    size = math.ceil(len(others) / max(math.ceil(len(others) / (MOST_LINES - 1)), 1)) or 1
    return [[first, *others[start : start + size]] for start in range(0, len(others) or 1, size)]


class TaskFigures:
    """
    :param tables: the rows of one task.
    :param codings: the methods that the figure of spike against rate coding shows.
    :param env_kwargs: those that each method trained with.
    :param changes: the steps at which the env changes in a life.
    """

    def __init__(
        self,
        tables: Tables,
        codings: Sequence[str],
        styles: Mapping[str, dict[str, Any]],
        env_kwargs: Mapping[str, Any],
        changes: Sequence[int] = (),
    ) -> None:
        self.changes = changes
        self.tables, self.codings, self.styles, self.env_kwargs = tables, codings, styles, env_kwargs

    def all(self) -> Iterator[tuple[str, Figure]]:
        """Each figure that the study has data for, with its title."""
        curves, sweeps, probes = (self.tables[name] for name in ("curves", "sweeps", "probes"))
        noises = sweeps[sweeps["sweep"].str.startswith(("input_", "parameter_"))]
        wanted: list[tuple[str, pd.DataFrame, Callable[[pd.DataFrame], Figure]]] = [
            ("Learning curves", curves, self._curves),
            ("Lives", self.tables["lives"], self._lives),
            *(
                (title, sweeps[sweeps["sweep"].str.startswith(own)], self._sweeps)
                for title, own in _SWEEP_GROUPS.items()
            ),
            ("Spike against rate coding", noises[noises["method"].isin(self.codings)], self._sweeps),
            ("Score against spike steps", sweeps[sweeps["sweep"] == "spike_steps"], self._spike_steps),
            (
                "Score against operations",
                probes[probes["probe"].isin(["score", "synaptic_operations"])],
                self._operations,
            ),
            ("Weight distributions", probes[probes["probe"] == "weight_histogram"], self._weights),
            ("Hidden response to input noise", probes[probes["probe"].str.startswith("response_")], self._response),
        ]
        for title, rows, draw in wanted:
            parts = uncrowded(list(rows["method"].unique())) if len(rows) else []
            for number, methods in enumerate(parts, 1):
                own = rows[rows["method"].isin(methods)]
                yield title if number == 1 else f"{title}, part {number}", self._with_legend(draw(own), own)

    def _curves(self, rows: pd.DataFrame) -> Figure:
        figure, (axes,) = _panels(1)
        self._lines(axes, rows, "steps", "validation", "env steps", "validation score")
        return figure

    def _lives(self, rows: pd.DataFrame) -> Figure:
        figure, panels = _panels(2, columns=1)
        widths = rows.groupby("method")["steps"].transform("min")
        self._lines(panels[0], rows.dropna(subset="return"), "steps", "return", "env steps", "return of an episode")
        self._lines(
            panels[1], rows.assign(rate=rows["reward"] / widths), "steps", "rate", "env steps", "reward per step"
        )
        for axes, step in product(panels, self.changes):
            axes.axvline(step, color="0.4", linestyle=":", linewidth=1)
        panels[0].set_title("dotted: the env changes", fontsize="small")
        panels[1].sharex(panels[0])
        return figure

    def _sweeps(self, rows: pd.DataFrame) -> Figure:
        figure, panels = _panels(rows["sweep"].nunique())
        for axes, (name, sweep) in zip(panels, rows.groupby("sweep", sort=False), strict=True):
            kind, _, variant = str(name).partition("_")
            label = f"{_SWEEP_LABELS[kind]} {variant}" if kind in _SWEEP_LABELS else str(name)
            label = "length, with thickness at 1/16 of it" if name == "length_and_thickness" else label
            self._lines(axes, sweep, "level", "score", label.replace("_", " "), "test score")
            trained = (self.env_kwargs[method].get(name) for method in sweep["method"].unique())
            for low, high in {tuple(ends[:2]) for ends in trained if isinstance(ends, list)}:
                axes.axvspan(low, high, color="0.93", zorder=0)
                axes.set_title("shaded: the range trained on, by methods that had one", fontsize="small")
        return figure

    def _spike_steps(self, rows: pd.DataFrame) -> Figure:
        figure, (by_steps, by_operations) = _panels(2)
        rows = rows.assign(operations=rows.groupby(["method", "level"])["synaptic_operations"].transform("mean"))
        self._lines(by_steps, rows, "level", "score", "spike steps", "test score")
        self._lines(by_operations, rows, "operations", "score", "synaptic operations per decision", "test score")
        for axes in (by_steps, by_operations):
            axes.set_xscale("log")
        return figure

    def _operations(self, rows: pd.DataFrame) -> Figure:
        figure, (axes,) = _panels(1)
        runs = rows.pivot(index=["method", "seed"], columns="probe", values="value").reset_index()
        runs["operations"] = runs.groupby("method")["synaptic_operations"].transform("mean")
        self._lines(axes, runs, "operations", "score", "synaptic operations per decision", "test score")
        axes.set_xscale("log")
        return figure

    def _weights(self, rows: pd.DataFrame) -> Figure:
        figure, (axes,) = _panels(1)
        self._lines(axes, rows, "x", "value", "weight, clipped at ±0.15", "share of synapses")
        axes.set_yscale("log")
        return figure

    def _response(self, rows: pd.DataFrame) -> Figure:
        figure, panels = _panels(2)
        labels = {"response_mean": "mean |Δq| of hidden neurons", "response_share": "share with |Δq| > 0.01"}
        for axes, (probe, label) in zip(panels, labels.items(), strict=True):
            self._lines(axes, rows[rows["probe"] == probe], "x", "value", "iteration", label)
        return figure

    def _lines(self, axes: Axes, rows: pd.DataFrame, x: str, y: str, x_label: str, y_label: str) -> None:
        for method, own in rows.groupby("method", sort=False):
            style, groups = self.styles[str(method)], own.groupby(x)[y]
            mean = groups.mean()
            axes.plot(mean.index, mean, **style, markevery=max(len(mean) // 10, 1))
            ends = [statistics.interval(statistics.mean, [seeds.to_numpy()]) for _, seeds in groups]
            if None in ends:
                axes.scatter(own[x], own[y], s=6, color=style["color"], alpha=0.5, linewidths=0)
            elif len(ends) == 1:
                axes.plot([mean.index[0]] * 2, list(ends[0] or ()), color=style["color"], alpha=0.5)
            else:
                axes.fill_between(mean.index, *zip(*ends, strict=True), color=style["color"], alpha=0.15, linewidth=0)
        axes.set(xlabel=x_label, ylabel=y_label)
        axes.grid(alpha=0.25)

    def _with_legend(self, figure: Figure, rows: pd.DataFrame) -> Figure:
        seeds = rows.groupby("method", sort=False)["seed"].nunique()
        lines = [Line2D([], [], **self.styles[method]) for method in seeds.index]
        legend = figure.legend(lines, [" "] * len(lines), loc="outside lower center", ncols=2, frameon=False)
        for text, (method, count) in zip(legend.get_texts(), seeds.items(), strict=True):
            remark = f" ({count} seed{'s' * (count > 1)}: no band)" if count < statistics.FEWEST_SEEDS else ""
            # A name is plain text: Matplotlib would read $…$ as mathematics, and drop one that starts with _.
            text.set(text=f"{method}{remark}", parse_math=False)
        return figure


def _panels(count: int, columns: int = 2) -> tuple[Figure, list[Axes]]:
    columns = min(count, columns)
    rows = math.ceil(count / columns)
    figure = Figure((9.5 if count > 1 else 8, 0.9 + 3.3 * rows), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, place + 1) for place in range(count)]
