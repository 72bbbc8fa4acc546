"""The action that an env really applied, where that may not be the one that it was sent."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium import spaces

# Of a Box's range: actions that are so near to each other differ only by rounding.
_SAME_ACTION = 1e-5


def as_applied(space: Any, sent: np.ndarray, told: Sequence[Any]) -> tuple[np.ndarray, np.ndarray | None]:
    """The actions that were applied, and for each env whether that is another one; None if it is for none.

    :param told: the action that each env says it applied; None for the one that was sent.
    """
    actions, slack = sent.copy(), _slack(space)
    for env, given in enumerate(told):
        if given is not None:
            actions[env] = checked_action(space, given, env)
    overridden = (abs(actions.astype(np.float64) - sent) > slack).reshape(len(sent), -1).any(1)
    return actions, overridden if overridden.any() else None


def checked_action(space: Any, given: Any, env: int) -> np.ndarray:
    values = np.asarray(given)
    if values.dtype.kind in "biuf" and values.size == math.prod(space.shape) and np.isfinite(values).all():
        values = values.reshape(space.shape).astype(np.float64)
        with np.errstate(invalid="ignore"):
            near = values.clip(space.low, space.high) if isinstance(space, spaces.Box) else values
            action = np.asarray(near).astype(space.dtype)
        if (abs(action - values) <= _slack(space)).all() and action in space:
            return action
    raise ValueError(f"The applied action of env {env} is not in the action space {space}: got {given!r}")


def _slack(space: Any) -> Any:
    if not (isinstance(space, spaces.Box) and space.dtype.kind == "f"):
        return 0
    largest = np.maximum(abs(space.low), abs(space.high))
    return _SAME_ACTION * (space.high.astype(np.float64) - space.low) + np.spacing(largest)
