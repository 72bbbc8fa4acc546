"""An agent that corrects a controller."""

from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces
from gymnasium.utils import RecordConstructorArgs


class Residual(gym.Wrapper, RecordConstructorArgs):
    """The env gets the controller's action plus a correction. The agent's action, from -1 to 1, sets that; 0 is none.

    ``info["corrected_action"]`` is what the env applied. A safety filter inside counts as part of the env, since the
    action that it applies may be one that no correction reaches.

    :param controller: from an observation to an action.
    :param share: the largest correction either way, as a share of the range of each action.
    """

    def __init__(self, env: gym.Env, controller: Callable[[Any], Any], share: float = 0.3) -> None:
        RecordConstructorArgs.__init__(self, controller=controller, share=share, _disable_deepcopy=True)
        gym.Wrapper.__init__(self, env)
        space = env.action_space
        if not (isinstance(space, spaces.Box) and space.dtype.kind == "f" and space.is_bounded()):
            raise ValueError(f"Residual needs a bounded Box of float actions; got {space}")
        if not callable(controller):
            raise ValueError(f"controller must be a function from an observation to an action; got {controller!r}")
        if not (isinstance(share, int | float | np.floating) and 0 < share <= 1):
            raise ValueError(f"share must be above 0 and at most 1; got {share!r}")
        self.controller, self._space, self._largest = controller, space, share * (space.high.astype(float) - space.low)
        self.action_space = spaces.Box(-1, 1, space.shape, np.float32)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        self._observation, info = self.env.reset(seed=seed, options=options)
        return self._observation, info

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        low, high = self._space.low, self._space.high
        own = self._checked("The controller's action", self.controller(self._observation)).clip(low, high)
        correction = self._largest * self._checked("The correction", action).clip(-1, 1)
        sent = np.asarray((own + correction).clip(low, high), self._space.dtype)
        self._observation, reward, terminated, truncated, info = self.env.step(sent.copy())
        info = dict(info)
        info["corrected_action"] = info.pop("applied_action", sent)
        return self._observation, reward, terminated, truncated, info

    def _checked(self, name: str, action: Any) -> np.ndarray:
        values = np.asarray(action, np.float64)
        if values.size != self._largest.size or not np.isfinite(values).all():
            raise ValueError(f"{name} must be finite, and of shape {self._space.shape}; got {action!r}")
        return values.reshape(self._space.shape)
