"""Classification as a one-step task."""

from typing import Any, ClassVar

import gymnasium as gym
import numpy as np
from gymnasium import spaces

_PICTURE_WIDTH = 224


def picture(image: np.ndarray) -> np.ndarray:
    """An enlarged RGB picture of an example. Floats outside [0, 1] are shown on the example's own range."""
    if image.dtype != np.uint8:
        low, high = min(image.min(), 0), max(image.max(), 1)
        image = ((image - low) / (high - low) * 255).round().astype(np.uint8)
    if image.ndim == 3 and image.shape[0] in (1, 3) and image.shape[2] not in (1, 3):
        image = image.transpose(1, 2, 0)
    if image.ndim != 3 or image.shape[2] not in (1, 3):
        image = image.reshape(-1, image.shape[-1], 1)
    zoom = max(1, _PICTURE_WIDTH // image.shape[1])
    return image.repeat(zoom, 0).repeat(zoom, 1).repeat(3 // image.shape[2], 2)


class ClassificationBandit(gym.Env):
    """Show one example, and pay +1 for its label and -1 for any other action.

    ``reset(options={"index": i})`` shows example i. The right action is the ``label`` in the step's ``info``.

    :param images: bytes, of shape (examples, height, width). Observations are flat and divided by 255.
    """

    metadata: ClassVar[dict[str, Any]] = {"render_modes": ["rgb_array"], "render_fps": 2}  # type: ignore[misc]

    def __init__(self, images: np.ndarray, labels: np.ndarray, n_classes: int, render_mode: str | None = None) -> None:
        if render_mode not in (None, "rgb_array"):
            raise ValueError(f"render_mode must be None or 'rgb_array'; got {render_mode!r}")
        self.images, self.labels, self.n_classes, self.render_mode = images, labels, n_classes, render_mode
        self.observation_space = spaces.Box(0, 1, (images[0].size,), np.float32)
        self.action_space = spaces.Discrete(n_classes)
        self.index = 0

    def observe(self, indices: np.ndarray) -> np.ndarray:
        """The observations of a batch of examples."""
        return np.divide(self.images[indices].reshape(len(indices), -1), 255, dtype=np.float32)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[np.ndarray, dict]:
        super().reset(seed=seed)
        index = (options or {}).get("index", self.np_random.integers(len(self.labels)))
        if not 0 <= index < len(self.labels):
            raise ValueError(f"index must be from 0 to {len(self.labels) - 1}; got {index!r}")
        self.index = int(index)
        return self._observation(), {}

    def step(self, action: Any) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        if not 0 <= action < self.n_classes:
            raise ValueError(f"action must be from 0 to {self.n_classes - 1}; got {action!r}")
        label = int(self.labels[self.index])
        right = bool(action == label)
        return self._observation(), 1.0 if right else -1.0, True, False, {"label": label, "is_success": right}

    def render(self) -> Any:
        return picture(self._observation().reshape(self.images.shape[1:])) if self.render_mode else None

    def _observation(self) -> np.ndarray:
        return self.observe(np.array([self.index]))[0]
