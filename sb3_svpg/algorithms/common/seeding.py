"""The random numbers of a loaded model.

It may be an opponent, loaded in the middle of another model's run. So it acts with numbers of its own, and its seed
reaches the rest of the process only once it learns itself.
"""

from contextlib import AbstractContextManager
from typing import Any, NamedTuple
from weakref import WeakSet

import numpy as np
import torch as th
from stable_baselines3.common.utils import set_random_seed
from stable_baselines3.common.vec_env import VecEnv

from sb3_svpg.common.vec_envs import layers, seed_if_possible

_seeded_envs: WeakSet[VecEnv] = WeakSet()
# Since a model was last seeded, so that a seeded program repeats within one process too.
_n_loads = 0


class Due(NamedTuple):
    """What a loaded model will seed when it starts to learn."""

    process: bool = False
    env: bool = False


def generator(seed: int, n_steps: int, stream: int = 0) -> np.random.Generator:
    """Stream 0 is a learner's."""
    return np.random.default_rng([seed, n_steps, stream])


def note_seeded(env: VecEnv | None) -> None:
    global _n_loads
    _n_loads = 0
    if env is not None:
        _seeded_envs.add(layers(env)[-1])


def torch_left_alone(seed: int | None) -> AbstractContextManager[None]:
    """For building a policy whose weights will be replaced. With no seed, it is torch that seeds the policy."""
    return th.random.fork_rng(devices=[], enabled=seed is not None)


def seed_loaded(model: Any, is_asked: bool) -> Due:
    """:param is_asked: the seed was given to ``load``, so it alone decides the draws."""
    global _n_loads
    if model.seed is None:
        return Due()
    _n_loads += not is_asked
    model.policy.rng = generator(model.seed, model.num_timesteps, 1 if is_asked else 1 + _n_loads)
    model.action_space.seed(model.seed)
    is_anothers = model.env is not None and layers(model.env)[-1] in _seeded_envs
    if model.env is not None and not is_anothers:
        seed_if_possible(model.env, model.seed)
        _seeded_envs.add(layers(model.env)[-1])
    return Due(process=True, env=is_anothers)


def seed_learner(model: Any, due: Due) -> None:
    if due.process and model.seed is not None:
        set_random_seed(model.seed, using_cuda=model.device.type == "cuda")
        model.policy.rng = generator(model.seed, model.num_timesteps)
        if due.env:
            seed_if_possible(model.env, model.seed)
