"""An env as a model meets it."""

from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Self

import gymnasium as gym
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecEnv, VecFrameStack, VecNormalize
from svpg_envs.bandit import ClassificationBandit
from svpg_envs.vec_env import BanditVecEnv, can_batch

from sb3_svpg.common.checks import check_integer
from sb3_svpg.common.normalising import detached
from sb3_svpg.common.unpickling import checked_pickle

Wrapper = Callable[[gym.Env], gym.Env]


def resolve_env(env_id: str) -> str:
    """The registered id; ``module:Id-v0`` first imports the module that registers it, as in ``gym.make``."""
    module, _, name = env_id.rpartition(":")
    if module:
        __import__(module)
    return gym.spec(name).id


def split_kwargs(env_id: str, split: str) -> dict[str, str]:
    """The arguments that select held-out data, for an env that has any."""
    has_splits = str(gym.spec(env_id).entry_point).startswith(("svpg_envs.mnist:", "svpg_envs.tables:"))
    return {"split": split} if has_splits else {}


@dataclass(frozen=True)
class EnvDescription:
    """The parts go around the env in the order of the fields, which is rl-zoo's order.

    :param source: an env id, or a function that makes an env.
    :param kwargs: its arguments, the split among them.
    :param wrappers: functions that each wrap one env.
    :param vec_wrappers: functions that each wrap the vector env.
    :param normalize: arguments of ``VecNormalize``; None for no normalisation.
    :param statistics: a pickled ``VecNormalize`` to start from. A score uses the model's own if there is none here.
    :param frame_stack: observations that the model sees at once.
    :param deterministic: whether a score is of the likeliest actions, or of sampled ones.
    """

    source: str | Callable[..., gym.Env]
    kwargs: dict[str, Any] = field(default_factory=dict)
    wrappers: tuple[Wrapper, ...] = ()
    vec_wrappers: tuple[Callable[[VecEnv], VecEnv], ...] = ()
    normalize: dict[str, Any] | None = None
    statistics: bytes | None = field(default=None, repr=False)
    frame_stack: int | None = None
    deterministic: bool = True

    def __post_init__(self) -> None:
        if not (isinstance(self.source, str) or callable(self.source)):
            raise ValueError(f"env must be an env id, or a function that makes an env; got {self.source!r}")
        if self.frame_stack is not None:
            check_integer("frame_stack", self.frame_stack, 1)

    def with_kwargs(self, **kwargs: Any) -> Self:
        return replace(self, kwargs={**self.kwargs, **kwargs})

    def with_wrapper(self, wrapper: Wrapper) -> Self:
        return replace(self, wrappers=(*self.wrappers, wrapper))

    def with_statistics(self, statistics: bytes | None) -> Self:
        return replace(self, statistics=statistics)

    def on_split(self, split: str) -> Self:
        """The same env on held-out data, if it has any."""
        is_id = isinstance(self.source, str)
        return self.with_kwargs(**split_kwargs(resolve_env(str(self.source)), split)) if is_id else self

    def make_bare(self) -> gym.Env:
        return gym.make(self.source, **self.kwargs) if isinstance(self.source, str) else self.source(**self.kwargs)

    def wrap(self, env: gym.Env) -> gym.Env:
        for wrapper in self.wrappers:
            env = wrapper(env)
        return env

    def wrap_vector(self, envs: VecEnv, training: bool) -> VecEnv:
        """Outside training the statistics stand still, and rewards are left as they are."""
        for wrapper in self.vec_wrappers:
            envs = wrapper(envs)
        if self.statistics is not None:
            normalized = detached(checked_pickle(self.statistics, "The statistics"))
            normalized.set_venv(envs)
            envs = normalized
        elif self.normalize is not None:
            envs = VecNormalize(envs, **self.normalize)
        if isinstance(envs, VecNormalize) and not training:
            envs.training = envs.norm_reward = False
        return envs if self.frame_stack is None else VecFrameStack(envs, self.frame_stack)

    def for_training(self, n_envs: int, seed: int | None, in_processes: bool = False, **monitoring: Any) -> VecEnv:
        """:param monitoring: ``monitor_dir`` and ``monitor_kwargs``, as for SB3's ``make_vec_env``."""
        # The spec travels to a subprocess, whose registry may lack the id.
        make = partial(gym.make, gym.spec(resolve_env(self.source))) if isinstance(self.source, str) else self.source
        vectorise: Any = SubprocVecEnv if in_processes else _in_this_process
        envs = make_vec_env(
            make, n_envs, seed, wrapper_class=self.wrap, env_kwargs=self.kwargs, vec_env_cls=vectorise, **monitoring
        )
        try:
            return self.wrap_vector(envs, training=True)
        except BaseException:
            envs.close()
            raise

    def is_bandit(self) -> bool:
        with closing(self.make_bare()) as env:
            return isinstance(env.unwrapped, ClassificationBandit)


EnvSource = str | Callable[..., gym.Env] | EnvDescription


def describe(env: EnvSource) -> EnvDescription:
    return env if isinstance(env, EnvDescription) else EnvDescription(env)


def side_by_side(envs: Sequence[gym.Env]) -> VecEnv:
    """SB3's ``DummyVecEnv``, which would meet an observation that has no shape with a bare TypeError."""
    space = envs[0].observation_space
    parts = getattr(space, "spaces", {"": space})
    for key, part in parts.items() if isinstance(parts, dict) else enumerate(parts):
        if part.shape is None:
            name = "The observation" if part is space else f"The observation's part {key!r}"
            raise ValueError(
                f"{name} is not an array: its space is a {type(part).__name__}. "
                "Give the env a wrapper that leaves it out or turns it into numbers (env_wrapper, in a config)"
            )
    return DummyVecEnv([lambda env=env: env for env in envs])  # type: ignore[misc]


def _in_this_process(makers: list[Callable[[], gym.Env]]) -> VecEnv:
    first = makers[0]()
    if can_batch(first):
        return BanditVecEnv(first, len(makers))
    return side_by_side([first, *(make() for make in makers[1:])])
