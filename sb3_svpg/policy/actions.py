"""Action circuits to env actions: one circuit per dimension, one neuron per value or per stretch of values."""

import numpy as np
from gymnasium import spaces

from sb3_svpg.common.checks import check_choice, check_integer
from sb3_svpg.network.layout import MAX_NEURONS
from sb3_svpg.policy.grading import Grading

# Actions keep to a part of their bounds only while those are so many times as far away as its ends.
_FAR = 8.0


def is_continuous(space: spaces.Space) -> bool:
    return isinstance(space, spaces.Box) and space.dtype.kind == "f"


def whole_values(space: spaces.Space) -> np.ndarray:
    """How many values each dimension of a Box of integers has; nothing for another space."""
    if not isinstance(space, spaces.Box) or is_continuous(space):
        return np.empty(0)
    return space.high.ravel().astype(np.float64) - space.low.ravel() + 1


class ActionDecoder:
    """Bounds such as ±100 often only stand for "unbounded". So after :meth:`narrow` a graded action has a reach: its
    ``values``, from ``low`` to ``high``, keep so near to its ``rest``. ``algorithms.common.survey`` widens that.

    :param n_bins: evenly spaced values in each dimension of a Box, both ends included.
    :param readout: a deterministic action is each circuit's ``"winner"``, or for a Box the ``"mean"`` of its values.
        ``"graded"`` reaches the values in between too, in sampled actions as well; see :class:`Grading`.
    """

    def __init__(self, space: spaces.Space, n_bins: int, readout: str = "winner") -> None:
        check_choice("action_readout", readout, ("winner", "mean", "graded"))
        if readout == "graded" and not isinstance(space, spaces.Box):
            raise ValueError(f"action_readout='graded' needs a Box; got {space}")
        if readout == "mean" and not is_continuous(space):
            raise ValueError(f"action_readout='mean' needs a Box of floats; got {space}")
        check_integer("action_bins", n_bins, 2, MAX_NEURONS)
        if isinstance(space, spaces.Box) and space.is_bounded():
            grid = np.linspace(space.low.ravel().astype(np.float64), space.high.ravel(), n_bins, axis=1)
            circuits = list(grid) if space.dtype.kind == "f" else [np.unique(row.round()) for row in grid]
        elif isinstance(space, spaces.Discrete | spaces.MultiDiscrete):
            counts = np.ravel(space.n if isinstance(space, spaces.Discrete) else space.nvec)
            check_integer("the number of action values", int(counts.sum()), 1, MAX_NEURONS)
            circuits = [int(start) + np.arange(n) for start, n in zip(np.ravel(space.start), counts, strict=True)]
        elif isinstance(space, spaces.MultiBinary):
            circuits = [np.arange(2)] * int(np.prod(space.shape))
        else:
            raise ValueError(
                f"Unsupported action space {space}. Allowed: Discrete, MultiDiscrete, MultiBinary, and a Box with "
                "finite bounds"
            )
        self.sizes = [len(circuit) for circuit in circuits]
        self.shape = space.shape or ()
        self.values = np.concatenate(circuits).astype(space.dtype)
        self.ends = np.cumsum([0, *self.sizes], dtype=np.int64)
        self.firsts = self.ends[:-1]
        self.readout, self.is_box = readout, isinstance(space, spaces.Box)
        self.low, self.high = self.values[self.firsts], self.values[self.ends[1:] - 1]
        self.bounds = self.low.astype(np.float64), self.high.astype(np.float64)
        self.rest, self.is_narrowed = np.clip(0, *self.bounds), False
        self.is_continuous = is_continuous(space) or readout == "graded"
        self.grading: Grading | None = None
        if readout == "graded":
            is_graded = np.ones(len(circuits), bool) if is_continuous(space) else whole_values(space) > n_bins
            self.grading = Grading(self.ends, is_graded, self._spread_values)

    @property
    def spacing(self) -> np.ndarray:
        return (self.high.astype(np.float64) - self.low) / np.maximum(np.diff(self.ends) - 1, 1)

    def narrow(self) -> None:
        """Reach as far as 1, as SB3's policies do at first."""
        if self.grading is not None:
            self.grading.set_reach(np.maximum(abs(self.rest), 1))

    def _spread_values(self, reach: np.ndarray, snaps: bool) -> np.ndarray:
        """Return the reach that they take: 0 where it is the whole of the bounds."""
        (lowest, highest), is_float = self.bounds, self.values.dtype.kind == "f"
        room = np.maximum(self.rest - lowest, highest - self.rest) / (_FAR if snaps else 1)
        reach = np.where(is_float & (reach < room), reach, 0)
        if is_float:
            far = np.where(reach > 0, reach, np.inf)
            ends = np.maximum(lowest, self.rest - far), np.minimum(highest, self.rest + far)
            self.values = np.linspace(*ends, self.sizes[0], axis=1).ravel().astype(self.values.dtype)
            self.low, self.high = self.values[self.firsts], self.values[self.ends[1:] - 1]
        self.is_narrowed = bool(reach.any())
        return reach

    def __call__(self, neurons: np.ndarray) -> np.ndarray:
        """A batch of actions, from each circuit's winner counted from the first action neuron."""
        return self.values[neurons].reshape(-1, *self.shape)

    def tried(self, rates: np.ndarray, neurons: np.ndarray, keys: np.ndarray) -> np.ndarray:
        """A batch of sampled actions, from the action neurons' rates, their winners and the decisions' keys."""
        return self(neurons) if self.grading is None else self.at(self.grading.places(rates, neurons, keys))

    def at(self, places: np.ndarray) -> np.ndarray:
        """A batch of graded actions, from each circuit's place."""
        return self._as_actions(self.low + places * self.spacing)

    def _as_actions(self, values: np.ndarray) -> np.ndarray:
        exact = np.minimum(np.maximum(values, self.low), self.high)
        rounded = exact if self.values.dtype.kind == "f" else np.rint(exact)
        return rounded.astype(self.values.dtype).reshape(-1, *self.shape)

    def moved(self, actions: np.ndarray, noise: np.ndarray) -> np.ndarray:
        """A batch of graded actions with noise, for which the values range from -1 to 1."""
        exact = actions.reshape(len(noise), -1) + noise * (self.high / 2 - self.low / 2)
        return self._as_actions(exact)

    def best(self, rates: np.ndarray) -> np.ndarray:
        """A batch of deterministic actions, from the action neurons' rates."""
        if self.grading is not None:
            return self.at(self.grading.places(rates))
        if self.readout == "winner":
            return self(np.stack([own.argmax(1) for own in np.split(rates, self.firsts[1:], 1)], 1) + self.firsts)
        means = np.add.reduceat(rates * self.values, self.firsts, 1).astype(self.values.dtype)
        return np.minimum(np.maximum(means, self.low), self.high).reshape(-1, *self.shape)

    def ranks(self, actions: np.ndarray) -> np.ndarray:
        """The neuron of each circuit that stands for each action: in a Box, for the value nearest to it."""
        if actions.size % len(self.sizes):
            raise ValueError(f"actions must be a batch of shape {self.shape}; got {actions.shape}")
        given = actions.reshape(-1, len(self.sizes)).astype(np.float64)
        lowest, highest = self.bounds
        slack = 1e-6 * (highest - lowest)
        is_valid = (given >= lowest - slack) & (given <= highest + slack) & (self.is_box | (given % 1 == 0))
        if not is_valid.all():
            raise ValueError(f"The action value {given[~is_valid][0]} is not in the action space")
        circuits = np.split(self.values, self.firsts[1:])
        return np.stack(
            [abs(own[:, None] - values).argmin(1) for own, values in zip(given.T, circuits, strict=True)], 1
        )
