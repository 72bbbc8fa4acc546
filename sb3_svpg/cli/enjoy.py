"""``svpg enjoy``: a saved run at play on its test env, in a window, a recording or neither."""

import argparse
import os
import sys
import time
from contextlib import ExitStack, closing, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.envs.registration import load_env_creator
from rl_zoo3.utils import EnvironmentName, get_model_path
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.monitor import ResultsWriter
from stable_baselines3.common.vec_env import VecEnv
from tqdm import tqdm

from sb3_svpg.cli.zoo_flags import enjoy_parser, env_name, prepare
from sb3_svpg.common.checks import check_integer
from sb3_svpg.common.saving import load_model
from sb3_svpg.evaluation import EnvDescription, Score
from sb3_svpg.evaluation.episodes import Episode
from sb3_svpg.evaluation.scoring import play
from sb3_svpg.evaluation.video import Video
from sb3_svpg.zoo.entries import OUR_ALGORITHMS, WRAPPER_KEYS, algorithm_class, is_svpg, learner_kind
from sb3_svpg.zoo.recipe import Recipe
from sb3_svpg.zoo.runs import SavedRun, read_run
from sb3_svpg.zoo.trust import check_only_data

DEFAULT_STEPS = 1000


def run(argv: list[str]) -> int:
    args = enjoy_parser().parse_args(argv)
    _check(args)
    name = env_name(args)
    algo = args.algo or _latest_algo(Path(args.folder), name, args.exp_id)
    saved = read_run(_model_path(args, algo, name), name, args.trusted)
    prepare(args, saved)
    check_only_data(saved, ("policy", *WRAPPER_KEYS))
    recipe = Recipe(algo, args.env, saved.entry)
    env = _env(args, recipe, saved)
    print(f"Loading {saved.model}")
    if saved.statistics is not None:
        print("Loading running averages of the observations")
    result = Score(_play(args, _load(args, recipe, saved), env), env.is_bandit())
    if args.verbose:
        _summarise(result)
    return 0


def _check(args: argparse.Namespace) -> None:
    for names in (("load_best", "load_checkpoint", "load_last_checkpoint"), ("deterministic", "stochastic")):
        if len(given := [f"--{name.replace('_', '-')}" for name in names if getattr(args, name)]) > 1:
            raise ValueError(f"{' and '.join(given)} do not go together")
    for name in ("n_timesteps", "episodes", "n_envs"):
        if getattr(args, name) is not None:
            check_integer(f"--{name.replace('_', '-')}", getattr(args, name), 1)
    if args.norm_reward:
        print("Note: --norm-reward has no effect; returns are the env's own", file=sys.stderr)


def _latest_run(runs: Path, name: EnvironmentName) -> int:
    """That has a model: a search leaves none, and a run that has just begun has none yet. 0 if there is none."""
    numbers = (model.parent.name.removeprefix(f"{name}_") for model in runs.glob("*/*.zip"))
    return max((int(number) for number in numbers if number.isdecimal()), default=0)


def _latest_algo(folder: Path, name: EnvironmentName, number: int) -> str:
    found = []
    for runs in folder.glob("*/"):
        run_folder = runs if number < 0 else runs / f"{name}_{number or _latest_run(runs, name)}"
        found += [(is_svpg(runs.name), model.stat().st_mtime_ns, runs.name) for model in run_folder.glob("*.zip")]
    return max(found)[2] if found else "svpg"


def _model_path(args: argparse.Namespace, algo: str, name: EnvironmentName) -> Path:
    algorithm_class(algo)
    if not Path(args.folder, algo).is_dir():
        raise FileNotFoundError(f"No {algo} runs in {args.folder}; run `svpg train`, or name their folder with -f")
    number = args.exp_id or _latest_run(Path(args.folder, algo), name)
    choice = number, args.folder, algo, name, args.load_best, args.load_checkpoint, args.load_last_checkpoint
    try:
        return Path(get_model_path(*choice)[1])
    except (AssertionError, ValueError) as error:  # how the zoo reports a run that is not there
        if "rl-trained-agents" not in args.folder:
            raise ValueError(error) from error
    # In a folder of that name, rl-zoo fetches its published agents.
    from rl_zoo3.load_from_hub import download_from_hub

    download_from_hub(algo, name, args.exp_id, args.folder, organization="sb3")
    return Path(get_model_path(*choice)[1])


def _env(args: argparse.Namespace, recipe: Recipe, saved: SavedRun) -> EnvDescription:
    env = recipe.test_env().with_statistics(saved.statistics).with_kwargs(**(args.env_kwargs or {}))
    if env.normalize is not None and saved.statistics is None:
        raise ValueError(f"{saved.model} was trained with `normalize`, and its statistics are missing")
    if args.deterministic or args.stochastic:
        env = replace(env, deterministic=args.deterministic)
    if args.record:
        if "rgb_array" not in _metadata(args.env).get("render_modes", ["rgb_array"]):
            raise ValueError(f"--record needs pictures, and {args.env} has no render mode rgb_array")
        return env.with_kwargs(render_mode="rgb_array")
    if args.no_render or "render_mode" in env.kwargs:
        return env
    if obstacle := _why_no_window(args.env):
        print(f"Not rendering: {obstacle}. To record instead, add: --record agent.gif")
        return env
    return env.with_kwargs(render_mode="human")


def _load(args: argparse.Namespace, recipe: Recipe, saved: SavedRun) -> BaseAlgorithm:
    algorithm, replaced = algorithm_class(recipe.algo), {}
    if args.custom_objects or recipe.algo not in OUR_ALGORITHMS:
        # Play needs no schedule, and a function that another Python pickled may not load.
        replaced = dict.fromkeys(("learning_rate", "lr_schedule", "clip_range"), lambda progress: 0.0)
    options: dict[str, Any] = {}
    if recipe.algo not in OUR_ALGORITHMS and learner_kind(recipe.algo) == "replay":
        options = {"buffer_size": 1, "optimize_memory_usage": False, "replay_buffer_class": None}
        options["replay_buffer_kwargs"] = {}
    model = load_model(
        algorithm, saved.model, trusted=saved.trusted, device=args.device, custom_objects=replaced, **options
    )
    model.set_random_seed(args.seed)
    return model


def _play(args: argparse.Namespace, model: BaseAlgorithm, env: EnvDescription) -> list[Episode]:
    """The episodes that end before the steps run out, or before Ctrl-C."""
    n_steps = args.n_timesteps or (None if args.episodes else DEFAULT_STEPS)
    episodes: list[Episode] = []
    started = time.time()
    with ExitStack() as opened, suppress(KeyboardInterrupt):
        video = log = None
        if args.record:
            with env.make_bare() as sample:
                video = opened.enter_context(closing(Video(Path(args.record), sample.metadata.get("render_fps", 30))))
        if args.reward_log:
            log = ResultsWriter(str(Path(args.reward_log, "0")), {"t_start": started, "env_id": args.env})
            opened.callback(log.close)
        progress, n_played = opened.enter_context(tqdm(total=n_steps, unit="step", disable=None, leave=False)), 0

        def watch(envs: VecEnv) -> bool:
            nonlocal n_played
            if n_played == n_steps:
                return False
            n_played += 1
            progress.update()
            if video is not None:
                video.add(_frame(envs, args.env))
            return True

        # No more episodes can end than steps are played.
        n_episodes = args.episodes or (n_steps or 1) * args.n_envs
        for episode in opened.enter_context(closing(play(model, env, n_episodes, args.seed, args.n_envs, watch))):  # type: ignore[type-var]
            episodes.append(episode)
            if log is not None:
                log.write_row({"r": episode.reward, "l": episode.length, "t": round(time.time() - started, 6)})
            if args.verbose and episode.length > 1:
                progress.write(f"Episode Reward: {episode.reward:.2f}\nEpisode Length {episode.length}")
    if args.record:
        print(f"Recorded {n_played} steps in {args.record}")
    return episodes


def _frame(envs: VecEnv, env_id: str) -> np.ndarray:
    try:
        return np.asarray(envs.render("rgb_array"))
    except Exception as error:  # each renderer has errors of its own
        hint = " With no display, set MUJOCO_GL=egl or osmesa." if "OpenGL" in str(error) else ""
        raise OSError(f"--record: {env_id} could not draw a picture.{hint} It said: {error}") from error


def _summarise(result: Score) -> None:
    if not result.episodes:
        print("No episode ended; allow more steps with -n, or ask for whole ones with --episodes")
        return
    rewards, lengths, successes = zip(*result.episodes, strict=True)
    if known := [success for success in successes if success is not None]:
        print(f"Success rate: {np.mean(known):.2%}")
    print(f"{len(rewards)} Episodes")
    for label, values in (("reward", rewards), ("episode length", lengths)):
        print(f"Mean {label}: {np.mean(values):.2f} +/- {np.std(values):.2f}")


def _metadata(env_id: str) -> dict[str, Any]:
    entry_point = gym.spec(env_id).entry_point
    metadata = getattr(load_env_creator(entry_point) if isinstance(entry_point, str) else entry_point, "metadata", {})
    return metadata if isinstance(metadata, dict) else {}


def _why_no_window(env_id: str) -> str | None:
    if sys.platform == "linux" and not (os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")):
        return "there is no display"
    return None if "human" in _metadata(env_id).get("render_modes", ["human"]) else f"{env_id} has no window"
