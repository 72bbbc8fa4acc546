"""Action circuits to env actions: one circuit per dimension, one neuron per value."""

import numpy as np
from gymnasium import spaces

from sb3_svpg.common.checks import check_integer
from sb3_svpg.network.layout import MAX_NEURONS


class ActionDecoder:
    """
    :param n_bins: evenly spaced values in each dimension of a Box, both ends included.
    """

    def __init__(self, space: spaces.Space, n_bins: int) -> None:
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

    def __call__(self, neurons: np.ndarray) -> np.ndarray:
        """A batch of actions, from each circuit's winner counted from the first action neuron."""
        return self.values[neurons].reshape(-1, *self.shape)
