"""Scores under input noise, parameter noise and changes of the env.

A seed fixes the episodes and the noise, so models that are swept with the same seed meet the same ones.
"""

from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np
import torch as th
from gymnasium.vector.utils import concatenate, create_empty_array
from stable_baselines3.common.base_class import BaseAlgorithm
from svpg_envs import ObservationNoise
from svpg_envs.vec_env import accuracy, can_batch

from sb3_svpg.common.checks import check_choice, check_integer, check_number
from sb3_svpg.policy import RWTAPolicy

EnvSource = str | Callable[..., gym.Env]

_ENVS_AT_ONCE = 25
_DEFAULT_EPISODES = 100
_NOT_THE_ACTOR = ("value_net", "vf_features_extractor", "critic", "_target", "lstm_critic")


def _maker(env: EnvSource) -> Callable[..., gym.Env]:
    if isinstance(env, str):
        return partial(gym.make, env)
    if not callable(env):
        raise ValueError(f"env must be an env id, or a function that makes an env; got {env!r}")
    return env


class _Actor:
    """A model that takes raw observations: the statistics of its VecNormalize, if it has one, are applied."""

    def __init__(self, model: BaseAlgorithm) -> None:
        self.model, self.statistics = model, model.get_vec_normalize_env()

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> Any:
        observation = observation if self.statistics is None else self.statistics.normalize_obs(observation)
        return self.model.predict(observation, state, episode_start, deterministic)


def evaluate(model: BaseAlgorithm, env: EnvSource, n_episodes: int | None = None, seed: int = 0) -> float:
    """The mean return of deterministic actions; on a classification bandit, the accuracy.

    :param env: an env id, or a function that makes an env.
    :param n_episodes: by default 100, or each example of a bandit's split once.
    :param seed: episode i is reset with ``seed + i``.
    """
    if n_episodes is not None:
        check_integer("n_episodes", n_episodes, 1)
    make, actor = _maker(env), _Actor(model)
    with ExitStack() as opened:
        envs = [opened.enter_context(make())]
        if can_batch(envs[0]):
            return accuracy(actor, envs[0], n_episodes, seed)
        seeds = range(seed, seed + (n_episodes or _DEFAULT_EPISODES))
        envs += [opened.enter_context(make()) for _ in seeds[1:_ENVS_AT_ONCE]]
        rounds = (seeds[first : first + len(envs)] for first in range(0, len(seeds), len(envs)))
        return sum(_play(actor, envs, some) for some in rounds) / len(seeds)


def stack(space: gym.Space, observations: list[Any]) -> Any:
    batch: Any = create_empty_array(space, len(observations))
    return concatenate(space, observations, batch)


def _play(actor: _Actor, envs: list[gym.Env], seeds: range) -> float:
    """The summed return of one episode per seed, played side by side."""
    space, total, state = envs[0].observation_space, 0.0, None
    observations = [env.reset(seed=seed)[0] for env, seed in zip(envs, seeds, strict=False)]
    running = set(range(len(seeds)))
    while running:
        actions, state = actor.predict(stack(space, observations), state)
        for index in sorted(running):
            observations[index], reward, terminated, truncated, _ = envs[index].step(actions[index])
            total += float(reward)
            if terminated or truncated:
                running.remove(index)
    return total


def sweep_input_noise(
    model: BaseAlgorithm,
    env: EnvSource,
    noise: str,
    levels: Iterable[float],
    n_episodes: int | None = None,
    seed: int = 0,
) -> dict[float, float]:
    """The score at each level of one of ``svpg_envs.noise.NOISES``."""
    make = _maker(env)
    return sweep_env(model, lambda level: ObservationNoise(make(), noise, level), "level", levels, n_episodes, seed)


def sweep_env(
    model: BaseAlgorithm,
    env: EnvSource,
    argument: str,
    values: Iterable[float],
    n_episodes: int | None = None,
    seed: int = 0,
) -> dict[float, float]:
    """The score at each value of one of the env's arguments."""
    return {value: evaluate(model, partial(_maker(env), **{argument: value}), n_episodes, seed) for value in values}


def sweep_parameter_noise(
    model: BaseAlgorithm,
    env: EnvSource,
    noise: str,
    levels: Iterable[float],
    n_episodes: int | None = None,
    seed: int = 0,
    relative: bool = False,
    n_draws: int = 5,
) -> dict[float, float]:
    """The score with noise on the actor's weights and biases, which are put back afterwards.

    :param noise: ``"gaussian"`` (the level is the standard deviation) or ``"uniform"`` (the half width).
    :param n_episodes: in all, shared among the draws.
    :param relative: measure the level in each block's root-mean-square weight.
    :param n_draws: noisy networks to average over.
    """
    check_integer("n_draws", n_draws, 1)
    with _maker(env)() as probe:
        total = n_episodes if n_episodes is not None or can_batch(probe) else _DEFAULT_EPISODES
    per_draw = None if total is None else -(-total // n_draws)

    def score(level: float, draw: int) -> float:
        with perturbed(model, noise, level, relative, np.random.default_rng([seed, draw])):
            return evaluate(model, env, per_draw, seed + draw * (per_draw or 1))

    return {level: float(np.mean([score(level, draw) for draw in range(n_draws)])) for level in levels}


def actor_parameters(model: BaseAlgorithm) -> dict[str, th.Tensor]:
    if isinstance(model.policy, RWTAPolicy):
        return model.policy.network.blocks()
    named = model.policy.named_parameters()
    return {name: weights for name, weights in named if not any(part in name for part in _NOT_THE_ACTOR)}


def on_synapses(model: BaseAlgorithm, name: str, values: th.Tensor) -> th.Tensor:
    """One value per synapse that exists: symmetric and masked in an RWTA network."""
    return model.policy.network.on_synapses(name, values) if isinstance(model.policy, RWTAPolicy) else values


@contextmanager
def perturbed(
    model: BaseAlgorithm, noise: str, level: float, relative: bool, rng: np.random.Generator
) -> Iterator[None]:
    check_choice("noise", noise, ("gaussian", "uniform"))
    check_number("level", level)
    parameters = {name: weights.detach() for name, weights in actor_parameters(model).items()}
    originals = {name: weights.clone() for name, weights in parameters.items()}
    try:
        for name, weights in parameters.items():
            draws = rng.standard_normal(weights.shape) if noise == "gaussian" else rng.uniform(-1, 1, weights.shape)
            n_synapses = on_synapses(model, name, th.ones_like(weights)).sum().clamp(min=1)
            scale = (weights.square().sum() / n_synapses).sqrt() if relative else 1.0
            weights += on_synapses(model, name, th.as_tensor(draws).to(weights)) * (level * scale)
        yield
    finally:
        for name, weights in parameters.items():
            weights.copy_(originals[name])
