"""Small machines for machine.py, each with a rough controller, a good one and a simulator.

Only the crane had no part in choosing the defaults.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
from svpg_envs.stage import PositioningStage

Controller = Callable[[np.ndarray], np.ndarray]


class Tanks(gym.Env):
    """A pump fills one tank, which drains through a second. That one's level must follow a goal. Levels are in cm."""

    observation_space, action_space = gym.spaces.Box(-50, 50, (3,)), gym.spaces.Box(0, 1, (1,))

    def __init__(self, pump: float = 2.2, outlet: float = 0.4) -> None:
        self.pump, self.outlet = pump, outlet

    @staticmethod
    def controller(seen: np.ndarray, knows_outflow: bool = False) -> np.ndarray:
        usual = 0.4 / 2.2 * np.sqrt(seen[1] + seen[2]) if knows_outflow else 0.3
        return np.float32([usual + 0.25 * seen[2] - 0.1 * (seen[0] - seen[1])]).clip(0, 1)

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[np.ndarray, dict]:
        super().reset(seed=seed)
        level, self.goal = self.np_random.uniform(4, 16, 2)
        self.levels = np.full(2, level)
        return self._seen(), {}

    def step(self, action: np.ndarray) -> tuple[np.ndarray, float, bool, bool, dict]:
        flows = self.outlet * np.sqrt(self.levels)
        self.levels = (self.levels + np.r_[self.pump * action[0], flows[0]] - flows).clip(0, 25)
        return self._seen(), -abs(self.goal - self.levels[1]) / 10 - (self.levels[0] == 25), False, False, {}

    def _seen(self) -> np.ndarray:
        return np.float32([*self.levels, self.goal - self.levels[1]] + 0.02 * self.np_random.normal(size=3))


class Drone(gym.Env):
    """Two rotors hold it at a point in a plane. It is unstable, and an episode ends if it turns over or flies off."""

    observation_space, action_space = gym.spaces.Box(-np.inf, np.inf, (6,)), gym.spaces.Box(-1, 1, (2,))

    def __init__(self, mass: float = 1.2, wind: float = 0.8) -> None:
        self.mass, self.wind = mass, wind

    @staticmethod
    def controller(seen: np.ndarray, knows_load: bool = False) -> np.ndarray:
        side, height, angle, side_speed, climb, spin = seen
        lift = 0.2 * knows_load - 0.6 * height - 0.4 * climb
        turn = 1.2 * (0.3 * side + 0.3 * side_speed + 0.08 * knows_load - angle) - 0.3 * spin
        return np.float32([lift - turn, lift + turn]).clip(-1, 1)

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[np.ndarray, dict]:
        super().reset(seed=seed)
        self.state = self.np_random.uniform(-1, 1, 6) * [1, 1, 0.2, 0, 0, 0]
        return np.float32(self.state), {}

    def step(self, action: np.ndarray) -> tuple[np.ndarray, float, bool, bool, dict]:
        angle, thrust = self.state[2], 9.8 * (1 + action.mean()) / self.mass
        pushes = [self.wind - thrust * np.sin(angle), thrust * np.cos(angle) - 9.8, 10 * (action[1] - action[0])]
        self.state[3:] += 0.05 * (pushes - 0.3 * self.state[3:])
        self.state[:3] += 0.05 * self.state[3:]
        distance = np.hypot(*self.state[:2])
        return np.float32(self.state), np.exp(-2 * distance), bool(distance > 3 or abs(angle) > 1.5), False, {}


class Crane(gym.Env):
    """A trolley must bring the load that swings below it to 0. It reads its place, the angle and their speeds."""

    observation_space, action_space = gym.spaces.Box(-np.inf, np.inf, (4,)), gym.spaces.Box(-2, 2, (1,))

    def __init__(self, rope: float = 1.5, drive: float = 0.8) -> None:
        self.rope, self.drive = rope, drive

    @staticmethod
    def controller(seen: np.ndarray, damps_swing: bool = False) -> np.ndarray:
        return np.float32([seen @ ([-3, 7, -3.6, -1.2] if damps_swing else [-1, 0, -1, 0])]).clip(-2, 2)

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[np.ndarray, dict]:
        super().reset(seed=seed)
        self.state = self.np_random.uniform(-1, 1, 4) * [2, 0.2, 0, 0]
        return np.float32(self.state), {}

    def step(self, action: np.ndarray) -> tuple[np.ndarray, float, bool, bool, dict]:
        angle, push = self.state[1], self.drive * action[0] - 0.3 * self.state[2]
        self.state[2:] += 0.1 * np.array([push, -(9.8 * np.sin(angle) + push * np.cos(angle)) / self.rope])
        self.state[:2] += 0.1 * self.state[2:]
        return np.float32(self.state), -abs(self.state[0] + self.rope * np.sin(self.state[1])), False, False, {}


class Reactor(gym.Env):
    """A valve must hold a stirred tank at a temperature, in K. The hotter it is, the more its reaction heats it."""

    observation_space, action_space = gym.spaces.Box(-500, 500, (3,)), gym.spaces.Box(0, 100, (1,))

    def __init__(self, cooling: float = 0.9, feed: float = 1.1) -> None:
        self.cooling, self.feed = cooling, feed

    @staticmethod
    def controller(seen: np.ndarray, is_tight: bool = False) -> np.ndarray:
        return np.float32([60 * seen[1] * is_tight + 30 * (not is_tight) + (25 if is_tight else 5) * seen[2]]).clip(
            0, 100
        )

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[np.ndarray, dict]:
        super().reset(seed=seed)
        (self.heat, self.goal), self.share = self.np_random.uniform(340, 355, 2), 0.6
        return self._seen(), {}

    def step(self, action: np.ndarray) -> tuple[np.ndarray, float, bool, bool, dict]:
        reacted = self.share * (1 - np.exp(-0.05 * np.exp((self.heat - 350) / 15)))
        self.share += 0.05 * (self.feed - self.share) - reacted
        self.heat += 60 * reacted - (self.heat - 310) * (0.015 + self.cooling * action[0] / 1400)
        return self._seen(), -abs(self.heat - self.goal) / 5, False, False, {}

    def _seen(self) -> np.ndarray:
        heat = self.heat + 0.05 * self.np_random.normal()
        return np.float32([heat, self.share, heat - self.goal])


class Plant(NamedTuple):
    kind: Any
    simulated: dict[str, float]
    good: Controller

    def make(self, **arguments: float) -> gym.Env:
        return gym.wrappers.TimeLimit(self.kind(**arguments), 100)


PLANTS = {
    "stage": Plant(
        PositioningStage,
        {"mass": 1, "tilt": 0, "friction": 0, "lag": 0},
        partial(PositioningStage.controller, offset=0.3),
    ),
    "tanks": Plant(Tanks, {"pump": 3, "outlet": 0.3}, partial(Tanks.controller, knows_outflow=True)),
    "drone": Plant(Drone, {"mass": 1, "wind": 0}, partial(Drone.controller, knows_load=True)),
    "crane": Plant(Crane, {"rope": 1, "drive": 1}, partial(Crane.controller, damps_swing=True)),
    "reactor": Plant(Reactor, {"cooling": 1.2, "feed": 1}, partial(Reactor.controller, is_tight=True)),
}
