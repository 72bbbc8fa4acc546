"""Training over a range of envs."""

import inspect
import math
from numbers import Real
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.utils import RecordConstructorArgs


class RandomArguments(gym.Wrapper, RecordConstructorArgs):
    """For each episode, build the innermost env again with arguments that are drawn evenly from their ranges.

    The wrappers in between stay as they are. ``reset`` gives the draw as ``info["arguments"]``.

    :param ranges: (low, high) for each argument. Two integers give integers, both ends included.
        (low, high, "log") draws a float whose logarithm is even, for a size that spans several scales.
    """

    def __init__(self, env: gym.Env, **ranges: Any) -> None:
        RecordConstructorArgs.__init__(self, **ranges)
        gym.Wrapper.__init__(self, env)
        parameters = inspect.signature(type(env.unwrapped)).parameters.values()
        self.names = (
            None if any(one.kind is one.VAR_KEYWORD for one in parameters) else [one.name for one in parameters]
        )
        if not ranges:
            raise ValueError("RandomArguments needs a range, such as length=(0.5, 2.0)")
        for name, ends in ranges.items():
            if self.names is not None and name not in self.names:
                raise ValueError(f"{env.unwrapped} has no argument {name!r}; it has {', '.join(self.names)}")
            _check_range(name, ends)
        self.ranges, self.rng = ranges, np.random.default_rng()

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        if seed is not None:
            self.rng = np.random.default_rng([seed, 1])
        drawn = {name: self._draw(*ends) for name, ends in self.ranges.items()}
        self._replace_core(drawn)
        observation, info = self.env.reset(seed=seed, options=options)
        return observation, {**info, "arguments": drawn}

    def _draw(self, low: float, high: float, scale: str | None = None) -> float:
        if scale == "log":
            return low * (high / low) ** self.rng.random()
        if isinstance(low, int) and isinstance(high, int):
            return int(self.rng.integers(low, high, endpoint=True))
        return float(self.rng.uniform(low, high))

    def _replace_core(self, drawn: dict[str, float]) -> None:
        holder: Any = self
        while holder.env is not (old := self.unwrapped):
            holder = holder.env
        if old.spec is None:
            raise ValueError(f"RandomArguments needs an env from gym.make, whose arguments are known; got {old}")
        # What the registered function takes for its own wrappers is not the core's.
        kept = {name: value for name, value in old.spec.kwargs.items() if self.names is None or name in self.names}
        new = type(old)(**kept | drawn)
        if (new.observation_space, new.action_space) != (old.observation_space, old.action_space):
            new.close()
            raise ValueError(f"The arguments {drawn} change the env's spaces, which must stay as they are")
        holder.env, new.spec, new.np_random = new, old.spec, old.np_random
        old.close()


def _check_range(name: str, given: Any) -> None:
    ends, rest = (given[:2], list(given[2:])) if isinstance(given, list | tuple) else ((), [])
    are_numbers = len(ends) == 2 and all(isinstance(end, Real) and math.isfinite(end) for end in ends)
    if not (are_numbers and ends[0] <= ends[1] and (not rest or (rest == ["log"] and ends[0] > 0))):
        raise ValueError(
            f'The range of {name} must be a rising pair of finite numbers, and then "log" only if both are above 0; '
            f"got {given!r}"
        )
