"""From a controller's logs to a damaged machine: python benchmarks/machine.py [trial ...]

Nothing is set. Each seed's figures go to measurements/machine.json, and a seed that is there is not run again. Copies
may run side by side on different trials. SAC is SBX's: pip install ".[peers]".
"""

import json
import sys
import time
from collections.abc import Callable
from copy import deepcopy
from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np
import torch as th
from plants import PLANTS, Controller, Plant
from stable_baselines3.common.noise import OrnsteinUhlenbeckActionNoise
from svpg_envs import Changes
from timing import MEASUREMENTS, keep

from sb3_svpg import FeedbackSVPG, OnlineSVPG, ReplaySVPG

SEEDS, TEST_STARTS = range(170, 175), range(1000, 1100)
COLUMNS = "observations", "actions", "rewards", "next_observations", "terminations", "truncations"


class Recorded(gym.Wrapper):
    """It keeps every step. With a controller, that one's action replaces a third of the agent's, at random."""

    def __init__(self, env: gym.Env, overriding: Controller | None = None) -> None:
        super().__init__(env)
        self.overriding, self.rows, self.rng = overriding, [], np.random.default_rng(0)

    def reset(self, **options: Any) -> tuple[Any, dict]:
        self.seen, info = self.env.reset(**options)
        return self.seen, info

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict]:
        action = self.overriding(self.seen) if self.overriding and self.rng.random() < 1 / 3 else action
        seen, reward, terminated, truncated, info = self.env.step(action)
        self.rows.append((self.seen, action, reward, seen, terminated, truncated))
        self.seen = seen
        return seen, reward, terminated, truncated, info | {"applied_action": action}

    def logs(self, first: int = 0) -> dict[str, np.ndarray]:
        return dict(zip(COLUMNS, map(np.array, zip(*self.rows[first:], strict=True)), strict=True))

    def returns(self) -> np.ndarray:
        logs = self.logs()
        return np.diff(logs["rewards"].cumsum()[logs["terminations"] | logs["truncations"]], prepend=0)


def played(env: gym.Env, act: Controller, seeds: Any) -> Recorded:
    """An episode for each seed. None goes on with the env's own random numbers."""
    env = Recorded(env)
    for seed in seeds:
        (seen, _), ends = env.reset(seed=seed), (False, False)
        while not any(ends):
            seen, _, *ends, _ = env.step(act(seen))
    return env


def score(env: gym.Env, model: Any, starts: Any = TEST_STARTS) -> float:
    return played(env, lambda seen: model.predict(seen, deterministic=True)[0], starts).returns().mean()


def logs_of(plant: Plant, controller: Controller, seed: int) -> dict[str, np.ndarray]:
    return played(plant.make(), controller, [seed + 10_000, *[None] * 49]).logs()


def clones(plant: Plant, seed: int) -> dict[str, float]:
    logs, figures = logs_of(plant, plant.good, seed), {}
    for kind in (ReplaySVPG, FeedbackSVPG, OnlineSVPG):
        clone = kind("RWTAPolicy", plant.make(), seed=seed).imitate(logs["observations"], logs["actions"])
        figures[kind.__name__] = score(plant.make(), clone)
    controllers = {"good controller": plant.good, "rough controller": plant.kind.controller}
    return figures | {
        name: played(plant.make(), own, TEST_STARTS).returns().mean() for name, own in controllers.items()
    }


def take_over(plant: Plant, seed: int, is_filtered: bool = False) -> dict[str, float]:
    env = Recorded(plant.make(), plant.kind.controller if is_filtered else None)
    model = ReplaySVPG("RWTAPolicy", env, seed=seed).learn_from(logs_of(plant, plant.kind.controller, seed))
    model.learn(4000 if is_filtered else 2000)
    return {
        "first ten episodes": env.returns()[:10].mean(),
        "the controller on those": played(plant.make(), plant.kind.controller, [seed, *[None] * 9]).returns().mean(),
        "last": score(plant.make(), model),
        "alarms": model._worlds["n_changes"],
    }


def from_simulator(plant: Plant, seed: int) -> dict[str, float]:
    simulated = ReplaySVPG("RWTAPolicy", plant.make(**plant.simulated), seed=seed).learn(5000)
    figures = {"before": score(plant.make(), simulated)}
    for name, n_steps, overriding in (("after", 1000, None), ("filtered", 2000, plant.kind.controller)):
        (model := deepcopy(simulated)).set_env(Recorded(plant.make(), overriding))
        figures[name] = score(plant.make(), model.learn(n_steps))
    return figures


def from_nothing(plant: Plant, seed: int, is_smooth: bool = False) -> dict[str, float]:
    """The jump is that of the last 1,000 steps, within episodes, as a share of the range."""
    env, space = Recorded(plant.make()), plant.kind.action_space
    noise = OrnsteinUhlenbeckActionNoise(np.zeros(space.shape), np.full(space.shape, 0.06), 0.1, 1)
    model = ReplaySVPG("RWTAPolicy", env, seed=seed, action_noise=noise if is_smooth else None).learn(3000)
    logs = env.logs(-1000)
    jumps = abs(np.diff(logs["actions"], axis=0))[~(logs["terminations"] | logs["truncations"])[:-1]]
    return {
        "last": score(plant.make(), model),
        "jump": (jumps / (space.high - space.low)).mean(),
        "alarms": model._worlds["n_changes"],
    }


def lived(model: Any, env: Recorded, n_steps: int) -> np.ndarray:
    """The reward in each thousand of so many further steps."""
    model.learn(n_steps, reset_num_timesteps=False)
    return env.logs(-n_steps)["rewards"].reshape(-1, 1000).sum(1)


def damage(name: str, seed: int, is_sac: bool = False) -> dict[str, float]:
    """SAC has our widths and batch. It is told of the change, and empties its replay."""
    is_stage = name == "stage"
    env = Recorded(changes := Changes(gym.make("PositioningStage-v0" if is_stage else name), []))
    if is_sac:
        import sbx

        widths = {"net_arch": {"pi": [64, 64], "qf": [128, 128]}}
        own = {"gamma": 0.95, "gradient_steps": 2} if is_stage else {}
        model = sbx.SAC("MlpPolicy", env, 1e-3, batch_size=128, policy_kwargs=widths, seed=seed, **own)
    else:
        model = ReplaySVPG("RWTAPolicy", env, seed=seed)
    figures = {"before": lived(model, env, 5000 if is_stage else 30_000)[-2:].mean()}
    if not (is_sac or is_stage):
        twin = deepcopy(model)
        twin_env = twin.env.envs[0].env
        for phase, motors, n_steps in (("first", [0, 3], 7000), ("mended", [], 2000), ("second", [0, 3], 2000)):
            twin_env.env.change(reversed_motors=motors)
            figures |= {f"{phase} {k}k": reward for k, reward in enumerate(lived(twin, twin_env, n_steps), 1)}
    changes.change(**({"arguments": {"mass": 3.2}} if is_stage else {"dead_motors": [0, 3]}))
    if is_sac:
        model.replay_buffer.reset()
    return figures | ({} if name == "Ant-v5" else {"next 20k": lived(model, env, 20_000).mean()})


def latency(seed: int, n_steps: int = 6000) -> dict[str, float]:
    """A loop at 100 Hz on the stage. Run it on an idle machine."""
    env = PLANTS["stage"].make()
    model, (seen, _), times = ReplaySVPG("RWTAPolicy", env, seed=seed, background=True), env.reset(seed=seed), []
    for _ in range(n_steps):
        start = time.perf_counter()
        action = model.act(seen)
        acted = time.perf_counter()
        seen, *outcome, _ = env.step(action)
        model.observe(seen, *outcome)
        times.append((acted - start, time.perf_counter() - acted))
        seen = env.reset()[0] if any(outcome[1:]) else seen
        time.sleep(max(start + 0.01 - time.perf_counter(), 0))
    milliseconds = dict(zip(("act", "observe"), 1000 * np.transpose(times[1:]), strict=True))
    figures = {
        f"{name}, {share}%": np.percentile(own, share) for name, own in milliseconds.items() for share in (50, 99.9)
    }
    return figures | {"updates": model._n_updates, "last": score(env, model)}


TRIALS: dict[str, Callable[[int], dict[str, float]]] = {
    **{
        f"{name}: {title}": partial(trial, plant)
        for name, plant in PLANTS.items()
        for title, trial in {"clones": clones, "take-over": take_over, "from the simulator": from_simulator}.items()
    },
    "stage: take-over, filtered": partial(take_over, PLANTS["stage"], is_filtered=True),
    **{f"{name}: from nothing": partial(from_nothing, plant) for name, plant in PLANTS.items()},
    "stage: from nothing, smooth": partial(from_nothing, PLANTS["stage"], is_smooth=True),
    **{f"damage: {name}": partial(damage, name) for name in ("stage", "HalfCheetah-v5", "Ant-v5")},
    **{f"damage: {name}, SAC": partial(damage, name, is_sac=True) for name in ("stage", "HalfCheetah-v5")},
    "latency": latency,
}

if __name__ == "__main__":
    th.set_num_threads(1)
    path = MEASUREMENTS / "machine.json"
    for seed in SEEDS:
        for name, trial in TRIALS.items():
            is_wanted, key = any(part in name for part in sys.argv[1:] or [""]), f"{name} / seed {seed}"
            if is_wanted and not (path.exists() and key in json.loads(path.read_text())):
                keep("machine", {key: {title: round(float(value), 3) for title, value in trial(seed).items()}})
