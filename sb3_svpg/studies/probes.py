"""Looking inside a trained model: its weights, its response to noise, and what it costs."""

import time
from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np
import torch as th
from stable_baselines3.common.base_class import BaseAlgorithm
from svpg_envs.noise import Noise

from sb3_svpg.recording import rates_by_iteration
from sb3_svpg.studies.sweeps import actor_parameters, on_synapses, stack

Rows = list[dict[str, Any]]

# The paper's histogram ends at ±0.15, and its noise for the hidden response is 0.02.
WEIGHT_BINS = np.linspace(-0.155, 0.155, 32)
RESPONSE_NOISE, RESPONSE_ITERATIONS = 0.02, 8
NEAR_ZERO, RELATIVELY_NEAR_ZERO, NOTICEABLE_RESPONSE = 0.005, 0.1, 0.01


def _first_observations(make_env: Callable[[], gym.Env], count: int) -> Any:
    with make_env() as env:
        return stack(env.observation_space, [env.reset(seed=seed)[0] for seed in range(count)])


def _rows(probe: str, places: Any, values: Any) -> Rows:
    return [{"probe": probe, "x": float(x), "value": float(value)} for x, value in zip(places, values, strict=True)]


def weight_distribution(model: BaseAlgorithm) -> Rows:
    """The histogram of the actor's synapses, and the shares that are near zero in itself and for their block."""
    blocks = []
    for name, weights in actor_parameters(model).items():
        if weights.ndim > 1:
            exists = on_synapses(model, name, th.ones_like(weights)) > 0
            blocks.append(weights[exists.triu() if name == "hidden_hidden" else exists].numpy(force=True))
    synapses = np.concatenate(blocks)
    shares = np.histogram(synapses.clip(-0.15, 0.15), WEIGHT_BINS)[0] / len(synapses)
    n_small = sum((abs(block) <= RELATIVELY_NEAR_ZERO * np.sqrt((block**2).mean())).sum() for block in blocks)
    return [
        *_rows("weight_histogram", ((WEIGHT_BINS[1:] + WEIGHT_BINS[:-1]) / 2).round(3), shares),
        *_rows("share_near_zero", [NEAR_ZERO], [(abs(synapses) < NEAR_ZERO).mean()]),
        *_rows("share_relatively_near_zero", [RELATIVELY_NEAR_ZERO], [n_small / len(synapses)]),
    ]


def hidden_response(model: Any, make_env: Callable[[], gym.Env]) -> Rows:
    """How far input noise moves the hidden rates, at each iteration of rate inference."""
    network, encoder = model.policy.network, model.policy.encoder
    if network.dynamics.coding != "rate" or not network.layout.n_hidden:
        return []
    clean = encoder.rates(encoder.flatten(_first_observations(make_env, 1000))[0])
    noisy = Noise("gaussian", RESPONSE_NOISE)(clean, np.random.default_rng(0))
    before, after = (rates_by_iteration(network, inputs, RESPONSE_ITERATIONS) for inputs in (clean, noisy))
    change, iterations = abs(after - before)[..., : network.layout.n_hidden], range(1, RESPONSE_ITERATIONS + 1)
    return [
        *_rows("response_mean", iterations, change.mean((1, 2))),
        *_rows("response_share", iterations, (change > NOTICEABLE_RESPONSE).mean((1, 2))),
    ]


def settling(model: Any, make_env: Callable[[], gym.Env]) -> Rows:
    """The mean iterations of rate inference as it runs in training, and the share that does not converge."""
    if model.policy.network.dynamics.coding != "rate":
        return []
    values = model.policy.encoder.flatten(_first_observations(make_env, 1000))[0]
    iterations, converged = model.policy.decide(values)[1].effort.mean(0)
    return [*_rows("iterations", [0], [iterations]), *_rows("share_not_converged", [0], [1 - converged])]


def synaptic_operations(model: Any, make_env: Callable[[], gym.Env]) -> float:
    """The mean of a spiking decision, over 100 first observations."""
    values = model.policy.encoder.flatten(_first_observations(make_env, 100))[0]
    return float(model.policy.decide(values, deterministic=True)[1].effort[:, 1].mean())


def costs(model: Any, make_env: Callable[[], gym.Env], repeats: int = 21) -> dict[str, float]:
    """Median milliseconds of ``predict`` on 100 observations, and of ``train()`` on a rollout. It trains the model."""
    observations, train = _first_observations(make_env, 100), model.train
    inference, update = [], []

    def timed_train() -> None:
        started = time.perf_counter()
        train()
        trained = time.perf_counter()
        model.predict(observations, deterministic=True)
        inference.append(time.perf_counter() - trained)
        update.append(trained - started)

    model.train = timed_train
    model.learn(repeats * model.n_steps * model.n_envs)
    return {"inference_ms": 1e3 * float(np.median(inference)), "update_ms": 1e3 * float(np.median(update))}
