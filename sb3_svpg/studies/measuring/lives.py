"""A life: a trained model goes on learning in an env that changes, and what it earns is noted in windows of steps."""

from contextlib import closing
from dataclasses import MISSING, asdict, dataclass, fields, replace
from functools import partial
from itertools import count, takewhile
from typing import Any, Self

import gymnasium as gym
import numpy as np
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper, unwrap_vec_normalize
from svpg_envs.changes import Changes, time_of

from sb3_svpg.common.checks import check_choice, check_integer, check_known
from sb3_svpg.evaluation import EnvDescription
from sb3_svpg.evaluation.masks import OfferedMasks

MOST_WINDOWS = 10_000
_FOR_THE_REPORT = ("recovery_steps", "reward_steps")


@dataclass(frozen=True)
class Life:
    """Steps count over all of a model's envs.

    :param changes: with ``period``, as for :class:`svpg_envs.Changes`.
    :param recovery_steps: after a change, within which the report gives the last return.
    :param reward_steps: after a change, over which the report sums the reward.
    :param frozen: the model plays with sampled actions, and nothing in it changes.
    """

    steps: int
    changes: list[dict[str, Any]]
    period: int | None = None
    window: int = 10_000
    recovery_steps: int = 50_000
    reward_steps: int = 100_000
    frozen: bool = False

    @classmethod
    def checked(cls, given: dict[str, Any], frozen: bool, env: EnvDescription) -> Self:
        keys = [one for one in fields(cls) if one.name != "frozen"]
        check_known("key of life:", given, [one.name for one in keys])
        if missing := [one.name for one in keys if one.default is MISSING and not given.get(one.name)]:
            raise ValueError(f"A life needs {missing[0]}")
        check_choice("frozen", frozen, (True, False))
        life = cls(**given, frozen=frozen)
        with closing(env.make_bare()) as bare:
            Changes(bare, life.changes, life.period)
        check_integer("a life's window", life.window, 1)
        spans = [(name, getattr(life, name)) for name in ("steps", *_FOR_THE_REPORT)]
        for name, steps in (
            *spans,
            ("period", life.period or life.window),
            *(("at", one["at"]) for one in life.changes),
        ):
            check_integer(f"a life's {name}", steps, 1)
            if steps % life.window:
                raise ValueError(f"A life's {name} must be a multiple of its window, {life.window:,}; got {steps:,}")
        if life.changes[-1]["at"] >= life.steps:
            raise ValueError(f"A life of {life.steps:,} steps ends before its change at {life.changes[-1]['at']:,}")
        if life.steps > MOST_WINDOWS * life.window:
            raise ValueError(f"A life may have {MOST_WINDOWS:,} windows; make window longer than {life.window:,}")
        return life

    def as_lived(self) -> dict[str, Any]:
        """The fields that decide what happens, so that the report's own can change without a new life."""
        return {name: value for name, value in asdict(self).items() if name not in _FOR_THE_REPORT}

    def change_times(self) -> list[int]:
        times = (time_of(number, [one["at"] for one in self.changes], self.period) for number in count())
        return [int(time) for time in takewhile(lambda time: time < self.steps, times)]


class Diary:
    """What all the envs of one life earn."""

    def __init__(self, life: Life) -> None:
        self.life = life
        # The life's steps before the vector env's present step, and after it.
        self.before = self.after = 0
        # One more window takes what a learner plays past the end, to finish its rollout.
        self.rewards, self.returns, self.episodes = np.zeros((3, life.steps // life.window + 1))

    @property
    def window(self) -> int:
        return min(self.before, self.life.steps) // self.life.window

    def make_envs(self, env: EnvDescription, n_envs: int, seed: int) -> VecEnv:
        # Under the config's wrappers, so that the motors and the rewards are the env's own.
        wrappers: Any = partial(_Lived, diary=self), *env.wrappers
        clocked = replace(env, wrappers=wrappers, vec_wrappers=(partial(_Clock, diary=self), *env.vec_wrappers))
        return clocked.for_training(n_envs, seed)

    def rows(self) -> list[dict[str, Any]]:
        windows = zip(self.episodes[:-1].tolist(), self.returns.tolist(), self.rewards.tolist(), strict=False)
        return [
            {
                "steps": number * self.life.window,
                "episodes": int(n),
                "return": total / n if n else None,
                "reward": reward,
            }
            for number, (n, total, reward) in enumerate(windows, 1)
        ]


class _Clock(VecEnvWrapper):
    def __init__(self, venv: VecEnv, diary: Diary) -> None:
        super().__init__(venv)
        self.diary = diary

    def reset(self) -> Any:
        return self.venv.reset()

    def step_wait(self) -> Any:
        self.diary.before = self.diary.after
        self.diary.after += self.num_envs
        return self.venv.step_wait()


class _Lived(Changes):
    """It keeps the life's time. An episode that a change falls into has no return, since it is of neither world."""

    def __init__(self, env: gym.Env, diary: Diary) -> None:
        super().__init__(env, diary.life.changes, diary.life.period)
        self.diary = diary
        self.earned: float | None = None

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        # Here and not in `step`, since a wrapper outside may have ended the episode.
        if self.earned is not None and self.n_scheduled == self.n_scheduled_at_start:
            self.diary.returns[self.diary.window] += self.earned
            self.diary.episodes[self.diary.window] += 1
        self.n_steps, self.earned = self.diary.after, None
        result = super().reset(seed=seed, options=options)
        self.n_scheduled_at_start: int = self.n_scheduled
        return result

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        self.n_steps = self.diary.before
        result = super().step(action)
        self.earned = (self.earned or 0.0) + float(result[1])
        self.diary.rewards[self.diary.window] += float(result[1])
        return result


def play_frozen(model: Any, envs: VecEnv, n_steps: int) -> None:
    if (normalized := unwrap_vec_normalize(envs)) is not None:
        normalized.training = False
    observations, state, starts = envs.reset(), None, np.ones(envs.num_envs, bool)
    masks = OfferedMasks(model, envs)
    for _ in range(0, n_steps, envs.num_envs):
        actions, state = model.predict(observations, state, starts, deterministic=False, **masks.option())
        observations, _, starts, infos = envs.step(actions)
        masks.follow(starts, infos, state)
