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
    try:
        return checked_actions(space, [given])[0]
    except ValueError:
        raise ValueError(f"The applied action of env {env} is not in the action space {space}: got {given!r}") from None


def checked_actions(space: Any, given: Any) -> np.ndarray:
    """A batch in the space's shape and type. A value that only rounding put beyond a bound is brought back."""
    values = np.asarray(given)
    if (
        values.dtype.kind in "biuf"
        and values.size == len(values) * math.prod(space.shape)
        and np.isfinite(values).all()
    ):
        values = values.reshape(-1, *space.shape).astype(np.float64)
        actions = values.clip(*_bounds(space)).astype(space.dtype)
        if (abs(actions - values) <= _slack(space)).all():
            return actions
    raise ValueError(f"{values.ravel()} is not in the action space {space}")


def _bounds(space: Any) -> tuple[Any, Any]:
    if isinstance(space, spaces.Box):
        return space.low, space.high
    if isinstance(space, spaces.MultiBinary):
        return 0, 1
    return space.start, space.start + (space.n if isinstance(space, spaces.Discrete) else space.nvec) - 1


def _slack(space: Any) -> Any:
    if not (isinstance(space, spaces.Box) and space.dtype.kind == "f"):
        return 0
    largest = np.maximum(abs(space.low), abs(space.high))
    return _SAME_ACTION * (space.high.astype(np.float64) - space.low) + np.spacing(largest)
