"""An attack with no gradient: random search over the corners of the box, after Square (Andriushchenko et al. 2020)."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np
import torch as th
from gymnasium import spaces

from sb3_svpg.policy.pictures import find_pictures
from sb3_svpg.studies.attacking.model_outputs import Outputs
from sb3_svpg.studies.attacking.objectives import Goal
from sb3_svpg.studies.attacking.observations import Columns, Scene, View

# The share of a part that a proposal changes, at the first query and at the last.
_FIRST_SHARE, _LAST_SHARE = 0.3, 0.01

# Some columns, and whether each is to be at its highest; None to move each to its other end.
Proposal = tuple[np.ndarray, np.ndarray | None]


def grids_of(columns: Columns, example_shape: tuple[int, ...] = ()) -> list[np.ndarray]:
    """The columns of each Box: as (row, column, channel) for a picture, and otherwise in a line.

    :param example_shape: that of a bandit's examples, which it may show flattened.
    """
    grids = []
    for key, part in columns.boxes.items():
        places = np.arange(columns.places[key].start, columns.places[key].stop)
        is_flattened = part.shape == (math.prod(example_shape),)
        try:
            grids.append(places[find_pictures(spaces.Box(0, 1, example_shape) if is_flattened else part)[1]])
        except ValueError:
            grids.append(places)
    return grids


@dataclass(frozen=True)
class Searcher:
    """
    :param is_broken: whether the model is wrong at these points, which ends their search; None if none ends early.
    """

    outputs: Outputs
    view: View
    goal: Goal
    grids: list[np.ndarray]
    is_broken: Callable[[Scene, th.Tensor], th.Tensor] | None

    def search(self, scene: Scene, rng: np.random.Generator, n_queries: int) -> th.Tensor:
        """The worst corner found. All rows get the same proposals, so none depends on its batch."""
        found, places = scene.clean.clone(), th.arange(len(scene.clean))
        is_high, most = th.zeros_like(found, dtype=th.bool), th.full((len(found),), -math.inf)
        for moved, ends in self._proposals(rng, n_queries):
            tried, present = is_high.clone(), is_high[:, moved]
            wanted = ~present if ends is None else th.from_numpy(ends).expand_as(present)
            # A query that changes nothing would be wasted, so such a row tries the opposite.
            tried[:, moved] = wanted ^ ((wanted == present).all(1) & most.isfinite())[:, None]
            points = th.where(tried, scene.high, scene.low)
            change = self.goal.change(self.outputs(self.view(points, scene.past)), scene.kept)
            # Ties are taken too, to wander across the plateaus that spike counts make.
            is_better = change >= most
            is_high[is_better], most = tried[is_better], th.maximum(change, most)
            if self.is_broken is not None and (is_over := is_better & (change >= 0)).any():
                is_over[is_over.clone()] = self.is_broken(scene.rows(is_over), points[is_over])
                found[places[is_over]] = points[is_over]
                scene, places, is_high, most = scene.rows(~is_over), *(own[~is_over] for own in (places, is_high, most))
                if not len(places):
                    break
        found[places] = th.where(is_high, scene.high, scene.low)
        return found

    def _proposals(self, rng: np.random.Generator, n_queries: int) -> Iterator[Proposal]:
        everything = np.concatenate([grid.ravel() for grid in self.grids])
        if len(everything) <= math.log2(n_queries):
            yield from ((everything, np.array(ends)) for ends in product((False, True), repeat=len(everything)))
            return
        # A picture starts in upright stripes.
        stripes = [np.broadcast_to(rng.random(grid.shape[grid.ndim // 3 :]) < 0.5, grid.shape) for grid in self.grids]
        yield everything, np.concatenate([own.ravel() for own in stripes])
        for share in np.geomspace(_FIRST_SHARE, _LAST_SHARE, n_queries - 1):
            grid = self.grids[rng.integers(len(self.grids))]
            yield _square(grid, share, rng) if grid.ndim == 3 else _subset(grid, share, rng)


def _square(grid: np.ndarray, share: float, rng: np.random.Generator) -> Proposal:
    height, width, channels = grid.shape
    side = min(math.ceil(math.sqrt(share * height * width)), height, width)
    top, left = rng.integers(height - side + 1), rng.integers(width - side + 1)
    return grid[top : top + side, left : left + side].ravel(), np.tile(rng.random(channels) < 0.5, side * side)


def _subset(grid: np.ndarray, share: float, rng: np.random.Generator) -> Proposal:
    return rng.choice(grid, math.ceil(share * len(grid)), replace=False), None
