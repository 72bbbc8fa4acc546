"""A task that needs a memory and action masks together."""

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces


class CuedDoors(gym.Env):
    """A colour is shown for one step. At the end of a corridor, opening a door of that colour pays 1.

    Door d has the colour ``d % n_colours``. Of each colour only one door is unlocked, and only the action mask says
    which. So with masks alone an agent earns ``1 / n_colours``, and with memory alone ``1 / doors_per_colour``.

    The observation is the colour; then ``n_colours`` in the corridor, and one more at the doors.

    :param longest: the corridor has from half as many steps to so many.
    :param masks: False offers no masks.
    """

    def __init__(self, n_colours: int = 4, doors_per_colour: int = 4, longest: int = 10, masks: bool = True) -> None:
        for name, value in (("n_colours", n_colours), ("doors_per_colour", doors_per_colour), ("longest", longest)):
            if not isinstance(value, int) or value < 1:
                raise ValueError(f"{name} must be an integer of at least 1; got {value!r}")
        self.n_colours, self.doors_per_colour, self.longest, self.masks = n_colours, doors_per_colour, longest, masks
        self.observation_space = spaces.Discrete(n_colours + 2)
        self.action_space = spaces.Discrete(n_colours * doors_per_colour)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[int, dict[str, Any]]:
        super().reset(seed=seed)
        self.colour = int(self.np_random.integers(self.n_colours))
        self.n_left = int(self.np_random.integers(self.longest // 2, self.longest + 1)) + 1
        rows = self.np_random.integers(self.doors_per_colour, size=self.n_colours)
        self.unlocked = rows * self.n_colours + np.arange(self.n_colours)
        return self.colour, self._info()

    def step(self, action: Any) -> tuple[int, float, bool, bool, dict[str, Any]]:
        if not self.n_left:
            return self.n_colours + 1, float(action == self.unlocked[self.colour]), True, False, self._info()
        self.n_left -= 1
        return self.n_colours + (not self.n_left), 0.0, False, False, self._info()

    def _info(self) -> dict[str, Any]:
        mask = np.full(self.n_colours * self.doors_per_colour, self.n_left > 0, np.int8)
        mask[self.unlocked] = 1
        return {"action_mask": mask} if self.masks else {}
