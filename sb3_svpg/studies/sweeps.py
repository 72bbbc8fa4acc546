"""Scores under input noise, parameter noise and changes of the env.

A seed fixes the episodes and the noise, so models that are swept with the same seed meet the same ones.
"""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import partial

import gymnasium as gym
import numpy as np
import torch as th
from stable_baselines3.common.base_class import BaseAlgorithm
from svpg_envs import ObservationNoise
from svpg_envs.bandit import ClassificationBandit

from sb3_svpg.common.checks import check_choice, check_integer, check_number
from sb3_svpg.evaluation.description import EnvSource, describe
from sb3_svpg.evaluation.scoring import DEFAULT_EPISODES, score
from sb3_svpg.policy import RWTAPolicy

_NOT_THE_ACTOR = ("value_net", "vf_features_extractor", "critic", "_target", "lstm_critic")


def evaluate(model: BaseAlgorithm, env: EnvSource, n_episodes: int | None = None, seed: int = 0) -> float:
    """The value of :func:`sb3_svpg.evaluation.score`: the mean return; on a classification bandit, the accuracy."""
    return score(model, env, n_episodes, seed).value


def sweep_input_noise(
    model: BaseAlgorithm,
    env: EnvSource,
    noise: str,
    levels: Iterable[float],
    n_episodes: int | None = None,
    seed: int = 0,
) -> dict[float, float]:
    """The score at each level of one of ``svpg_envs.noise.NOISES``, added before normalisation and stacking."""
    noisy = {level: describe(env).with_wrapper(partial(_with_noise, noise, level)) for level in levels}
    return {level: evaluate(model, noisy_env, n_episodes, seed) for level, noisy_env in noisy.items()}


def _with_noise(noise: str, level: float, env: gym.Env) -> gym.Env:
    # A level means the same on a bandit's images, whether they come as bytes or in [0, 1].
    has_bytes = isinstance(env.unwrapped, ClassificationBandit) and env.observation_space.dtype == np.uint8
    return ObservationNoise(env, noise, level, unit=255 if has_bytes else 1)


def sweep_env(
    model: BaseAlgorithm,
    env: EnvSource,
    argument: str,
    values: Iterable[float],
    n_episodes: int | None = None,
    seed: int = 0,
) -> dict[float, float]:
    """The score at each value of one of the env's arguments."""
    return {
        value: evaluate(model, describe(env).with_kwargs(**{argument: value}), n_episodes, seed) for value in values
    }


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
    total = n_episodes if n_episodes is not None or describe(env).is_bandit() else DEFAULT_EPISODES
    per_draw = None if total is None else -(-total // n_draws)

    def noisy_score(level: float, draw: int) -> float:
        with perturbed(model, noise, level, relative, np.random.default_rng([seed, draw])):
            return evaluate(model, env, per_draw, seed + draw * (per_draw or 1))

    return {level: float(np.mean([noisy_score(level, draw) for draw in range(n_draws)])) for level in levels}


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
