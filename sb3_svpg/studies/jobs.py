"""What a worker does. A job's input and output are plain values, so workers need no shared disk."""

import argparse
import io
import platform
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout
from functools import partial
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

import gymnasium as gym
import torch as th
from stable_baselines3.common.base_class import BaseAlgorithm

from sb3_svpg.studies import probes, sweeps
from sb3_svpg.studies.plan import GEOMETRY_SWEEPS, PARAMETER_SWEEPS, Measurement, Training, resolve_env
from sb3_svpg.zoo.entries import ALGORITHMS
from sb3_svpg.zoo.manager import TEST_SEED, Manager, split_kwargs

LENGTH_TO_THICKNESS = 16
_PACKAGES = ("sb3-svpg", "stable-baselines3", "rl-zoo3", "gymnasium", "mujoco", "torch", "numpy", "numba", "snntorch")
# Seeding sets the process's global generators, so a worker with several threads still runs one job at a time.
_ONE_AT_A_TIME = threading.Lock()


@contextmanager
def _alone() -> Iterator[None]:
    with _ONE_AT_A_TIME, redirect_stdout(io.StringIO()):
        th.set_num_threads(1)
        yield


def _versions() -> dict[str, str]:
    found = {"python": platform.python_version()}
    for package in _PACKAGES:
        try:
            found[package] = version(package)
        except PackageNotFoundError:
            continue
    return found


def _test_env(job: Training) -> Callable[..., gym.Env]:
    env_id = resolve_env(job.env)
    return partial(gym.make, env_id, **{**job.env_kwargs, **split_kwargs(env_id, "test")})


def _test_seed(job: Training) -> int:
    return TEST_SEED + 100_000 * job.seed


@contextmanager
def _experiment(job: Training, interval: int) -> Iterator[tuple[Manager, BaseAlgorithm]]:
    """A model set up just as ``svpg train`` would, in a scratch folder."""
    with tempfile.TemporaryDirectory() as folder:
        config = Path(folder, "config.yml")
        config.write_text("default: {}")
        manager = Manager(
            *(argparse.Namespace(), job.algo, resolve_env(job.train_env), folder),
            eval_freq=interval,
            n_eval_episodes=job.validation_episodes,
            n_eval_envs=min(10, job.validation_episodes),
            hyperparams={**job.settings, "env_kwargs": {**(job.settings.get("env_kwargs") or {}), **job.env_kwargs}},
            seed=job.seed,
            log_interval=-2,
            verbose=0,
            device="cpu",
            config=str(config),
        )
        experiment = manager.setup_experiment()
        assert experiment is not None
        yield manager, experiment[0]


def train(job: Training) -> tuple[dict[str, Any], bytes]:
    """The scores and learning curve, and the checkpoint that validation chose."""
    started = time.perf_counter()
    with _alone(), _experiment(job, max(1, int(job.settings["n_timesteps"]) // job.checkpoints)) as (manager, model):
        test = partial(sweeps.evaluate, env=_test_env(job), n_episodes=job.test_episodes, seed=_test_seed(job))
        keeper = manager.keeper
        curve: list[dict[str, Any]] = []
        assert keeper is not None

        def note(model: BaseAlgorithm, is_best: bool) -> None:
            scores = keeper.history[model.num_timesteps]
            point = {"steps": model.num_timesteps, "validation": sum(scores) / len(scores)}
            curve.append({**point, "test": test(model) if job.track_test else None})

        keeper.on_score = note
        # Not manager.learn, which takes Ctrl-C for the end of training.
        model.learn(manager.n_timesteps, manager.callbacks, log_interval=manager.n_timesteps)
        checkpoint = (keeper.folder / "best_model.zip").read_bytes()
        score = {
            "test": test(_load(job, checkpoint)),
            "validation": keeper.best_score,
            "best_on_test": max(point["test"] for point in curve) if job.track_test else None,
            "chosen_at": keeper.best_step,
            "steps": model.num_timesteps,
        }
    seconds = time.perf_counter() - started
    return {"scores": [score], "curves": curve, "seconds": seconds, "versions": _versions()}, checkpoint


def measure(job: Measurement, checkpoint: bytes) -> tuple[dict[str, Any], None]:
    started = time.perf_counter()
    with _alone():
        model, make_env = _load(job.training, checkpoint), _test_env(job.training)
        if job.name == "costs":
            with _experiment(job.training, -1) as (_, learner):
                learner.set_parameters(model.get_parameters())  # type: ignore[arg-type]
                result = {"costs": [probes.costs(learner, make_env)]}
        elif job.name == "weights":
            result = {"probes": probes.weight_distribution(model)}
        elif job.name == "response":
            result = {"probes": probes.hidden_response(model, make_env)}
        elif job.name == "settling":
            result = {"probes": probes.settling(model, make_env)}
        else:
            result = {"sweeps": _sweep(job, model, make_env)}
    return {**result, "seconds": time.perf_counter() - started, "versions": _versions()}, None


def _load(job: Training, checkpoint: bytes) -> BaseAlgorithm:
    return ALGORITHMS[job.algo].load(io.BytesIO(checkpoint), device="cpu")


def _sweep(job: Measurement, model: Any, make_env: Callable[..., gym.Env]) -> list[dict[str, Any]]:
    kind, _, noise = job.name.partition("_")
    episodes = job.episodes, _test_seed(job.training)
    operations: dict[float, float] = {}

    def both(length: float) -> gym.Env:
        return make_env(length=length, thickness=length / LENGTH_TO_THICKNESS)

    if kind == "input":
        scores = sweeps.sweep_input_noise(model, make_env, noise, job.levels, *episodes)
    elif job.name in PARAMETER_SWEEPS:
        scores = sweeps.sweep_parameter_noise(model, make_env, noise, job.levels, *episodes, kind == "relative")
    elif job.name in GEOMETRY_SWEEPS:
        scores = sweeps.sweep_env(model, both if noise else make_env, kind, job.levels, *episodes)
    else:
        scores = {}
        for steps in job.levels:
            model.set_dynamics(coding="spike", spike_steps=steps)
            scores[steps] = sweeps.evaluate(model, make_env, *episodes)
            operations[steps] = probes.synaptic_operations(model, make_env)
    return [
        {"sweep": job.name, "level": level, "score": score, "synaptic_operations": operations.get(level)}
        for level, score in scores.items()
    ]
