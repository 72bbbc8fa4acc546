"""Draw docs/method.png, the network and one synapse's rule: python benchmarks/draw_method.py"""

from itertools import pairwise, product
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import FancyBboxPatch

UP, DOWN, REWARD = "#1f5fa8", "#c2571a", "#2b7a3d"


def arrow(axes: Any, start: tuple[float, float], end: tuple[float, float], colour: str) -> None:
    axes.annotate("", end, start, arrowprops={"arrowstyle": "-|>", "color": colour, "lw": 2, "mutation_scale": 16})


def draw_network(axes: Any) -> None:
    hidden = [first + 0.42 * np.arange(4) for first in (0, 2, 4)]
    layers = [("inputs", [np.linspace(1, 4.26, 4)]), ("hidden", hidden), ("hidden", hidden), ("action", hidden[1:2])]
    rng = np.random.default_rng(1)
    for height, ((_, below), (_, above)) in enumerate(pairwise(layers)):
        for low, high in product(np.concatenate(below), np.concatenate(above)):
            axes.plot([low, high], [height, height + 1], color="0.85", lw=0.5, zorder=0)
    for height, (name, circuits) in enumerate(layers):
        axes.text(-0.5, height, name, ha="right", va="center")
        for places in circuits:
            rates = rng.dirichlet(np.full(4, 0.5)) if height else rng.random(4)
            axes.scatter(places, [height] * 4, 150, rates, cmap="Blues", vmin=0, vmax=1, edgecolors="0.2", zorder=2)
            if height:
                axes.add_patch(
                    FancyBboxPatch((places[0] - 0.1, height - 0.06), 1.46, 0.12, "round,pad=0.12", fc="white")
                )
    axes.text(3.7, 3, "a circuit: its neurons\nshare one spike a step", va="center", fontsize=9)
    for place, ends, colour, name in ((6.0, (0, 2.5), UP, "spikes decide"), (6.8, (2.5, 1), DOWN, "feedback teaches")):
        arrow(axes, (place, ends[0]), (place, ends[1]), colour)
        axes.text(place + 0.12, np.mean(ends), name, rotation=90, va="center", color=colour)
    axes.set(xlim=(-1.7, 7.4), ylim=(-0.4, 3.5), title="The network")


def draw_rule(axes: Any) -> None:
    axes.scatter([0, 4], [1.6, 1.6], 900, "white", edgecolors="0.2", zorder=2)
    arrow(axes, (0.35, 1.6), (3.62, 1.6), "0.2")
    arrow(axes, (2, 2.6), (2, 1.7), REWARD)
    labels = [
        (0, 0.95, "x: how much the\nsender fired", UP),
        (4, 0.95, "Δ: how feedback moves\nthe receiver's rate", DOWN),
        (2, 2.95, "m: how much better than expected\nthings went, told to every synapse", REWARD),
        (2, 1.4, "weight", "0.2"),
    ]
    for across, up, text, colour in labels:
        axes.text(across, up, text, ha="center", va="center", color=colour)
    axes.text(2, 0.05, "change of weight = m · x · Δ", ha="center", fontsize=13)
    axes.set(xlim=(-1.2, 5.4), ylim=(-0.4, 3.5), title="One synapse's rule")


if __name__ == "__main__":
    figure = Figure((10, 3.6), layout="constrained")
    for draw, axes in zip((draw_network, draw_rule), figure.subplots(1, 2, width_ratios=[5, 4]), strict=True):
        draw(axes)
        axes.set_axis_off()
    figure.savefig(Path(__file__).parents[1] / "docs" / "method.png", dpi=90)
