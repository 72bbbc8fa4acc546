"""The figures of a study. A line is the mean over seeds, and its band is one standard deviation."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

Tables = dict[str, pd.DataFrame]

_COLOURS = colormaps["tab10"]
_DASHES = ("-", "--", ":", "-.")
_SWEEP_GROUPS = {
    "Input noise": ("input_",),
    "Parameter noise": ("parameter_", "relative_"),
    "Pole geometry": ("length", "thickness"),
}
_SWEEP_LABELS = {"parameter": "parameter noise:", "input": "input noise:", "relative": "parameter noise / block's RMS:"}


class TaskFigures:
    """
    :param tables: the rows of one task.
    :param codings: the methods that the figure of spike against rate coding shows.
    """

    def __init__(self, tables: Tables, codings: Sequence[str]) -> None:
        self.tables, self.codings = tables, codings
        self.methods = list(tables["scores"]["method"].unique())

    def all(self) -> Iterator[tuple[str, Figure]]:
        """Each figure that the study has data for, with its title."""
        curves, sweeps, probes = (self.tables[name] for name in ("curves", "sweeps", "probes"))
        figure, (axes,) = _panels(1)
        self._lines(axes, curves, "steps", "validation", "env steps", "validation score")
        yield "Learning curves", self._with_legend(figure)
        for title, prefixes in _SWEEP_GROUPS.items():
            if len(rows := sweeps[sweeps["sweep"].str.startswith(prefixes)]):
                yield title, self._sweeps(rows)
        codings = sweeps[sweeps["method"].isin(self.codings)]
        if len(rows := codings[codings["sweep"].str.startswith(("input_", "parameter_"))]):
            yield "Spike against rate coding", self._sweeps(rows)
        if len(rows := sweeps[sweeps["sweep"] == "spike_steps"]):
            yield "Score against spike steps", self._spike_steps(rows)
        if len(rows := probes[probes["probe"] == "weight_histogram"]):
            figure, (axes,) = _panels(1)
            self._lines(axes, rows, "x", "value", "weight, clipped at ±0.15", "share of synapses")
            axes.set_yscale("log")
            yield "Weight distributions", self._with_legend(figure)
        if len(rows := probes[probes["probe"].str.startswith("response_")]):
            figure, panels = _panels(2)
            labels = {"response_mean": "mean |Δq| of hidden neurons", "response_share": "share with |Δq| > 0.01"}
            for axes, (probe, label) in zip(panels, labels.items(), strict=True):
                self._lines(axes, rows[rows["probe"] == probe], "x", "value", "iteration", label)
            yield "Hidden response to input noise", self._with_legend(figure)

    def _sweeps(self, rows: pd.DataFrame) -> Figure:
        figure, panels = _panels(rows["sweep"].nunique())
        for axes, (name, sweep) in zip(panels, rows.groupby("sweep", sort=False), strict=True):
            kind, _, noise = str(name).partition("_")
            label = f"{_SWEEP_LABELS[kind]} {noise}" if kind in _SWEEP_LABELS else str(name)
            label = "length, with thickness at 1/16 of it" if name == "length_and_thickness" else label
            self._lines(axes, sweep, "level", "score", label.replace("_", " "), "test score")
        return self._with_legend(figure)

    def _spike_steps(self, rows: pd.DataFrame) -> Figure:
        figure, (by_steps, by_operations) = _panels(2)
        rows = rows.assign(operations=rows.groupby(["method", "level"])["synaptic_operations"].transform("mean"))
        self._lines(by_steps, rows, "level", "score", "spike steps", "test score")
        self._lines(by_operations, rows, "operations", "score", "synaptic operations per decision", "test score")
        for axes in (by_steps, by_operations):
            axes.set_xscale("log")
        return self._with_legend(figure)

    def _lines(self, axes: Axes, rows: pd.DataFrame, x: str, y: str, x_label: str, y_label: str) -> None:
        for method, own in rows.groupby("method", sort=False):
            rank, groups = self.methods.index(method), own.groupby(x)[y]
            mean, spread, colour = groups.mean(), groups.std().fillna(0), _COLOURS(rank % 10)
            dashes = _DASHES[rank // 10 % len(_DASHES)]
            axes.plot(mean.index, mean, dashes, color=colour, marker="." if len(mean) < 15 else None, gid=method)
            axes.fill_between(mean.index, mean - spread, mean + spread, color=colour, alpha=0.12, linewidth=0)
        axes.set(xlabel=x_label, ylabel=y_label)
        axes.grid(alpha=0.25)

    def _with_legend(self, figure: Figure) -> Figure:
        lines = {line.get_gid(): line for axes in figure.axes for line in axes.lines}
        methods = [method for method in self.methods if method in lines]
        legend = figure.legend([lines[method] for method in methods], [" "] * len(methods), loc="outside right upper")
        for text, method in zip(legend.get_texts(), methods, strict=True):
            # A name is plain text: Matplotlib would read $…$ as mathematics, and drop one that starts with _.
            text.set(text=method, parse_math=False)
        return figure


def _panels(count: int) -> tuple[Figure, list[Axes]]:
    columns = count if count <= 3 else 2 if count == 4 else 3
    rows = int(np.ceil(count / columns))
    figure = Figure((2.2 + (6 if count == 1 else 4.2) * columns, 3.6 * rows), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, place + 1) for place in range(count)]
