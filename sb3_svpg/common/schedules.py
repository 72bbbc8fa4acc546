"""A schedule as its values, which a file can hold with no code."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

_FIRST_POINTS, _MOST_POINTS, _MOST_HALVINGS = 257, 10_000, 24
_TOLERANCE = 1e-5


@dataclass(eq=False)
class Tabulated:
    """Straight lines between the ``values`` at some ``points`` of the progress remaining."""

    points: np.ndarray
    values: np.ndarray

    def __call__(self, progress_remaining: float) -> float:
        return float(np.interp(progress_remaining, self.points, self.values))

    def __repr__(self) -> str:
        return f"Tabulated(from {self(1):g} to {self(0):g})"


def tabulate(schedule: Callable[[float], float]) -> Tabulated:
    """Points are added where it bends or jumps."""
    known = {point: float(schedule(point)) for point in np.linspace(0, 1, _FIRST_POINTS).tolist()}
    gaps = list(zip(known, list(known)[1:], strict=False))
    for _ in range(_MOST_HALVINGS):
        coarse, gaps = gaps if len(known) < _MOST_POINTS else [], []
        for low, high in coarse:
            value = float(schedule(middle := (low + high) / 2))
            if abs(value - (known[low] + known[high]) / 2) > _TOLERANCE * abs(value):
                known[middle] = value
                gaps += [(low, middle), (middle, high)]
    return Tabulated(*np.array(sorted(known.items())).T.copy())
