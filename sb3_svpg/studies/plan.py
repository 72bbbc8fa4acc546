"""A study file, checked and expanded into jobs."""

import hashlib
import json
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import gymnasium as gym
from svpg_envs.noise import NOISES, Noise

from sb3_svpg import __version__
from sb3_svpg.common.checks import check_choice, check_integer, check_known, check_number
from sb3_svpg.zoo.config_files import find_config, read_yaml
from sb3_svpg.zoo.entries import ALGORITHMS, WRAPPER_KEYS, check_entry, choose_entry, merged

GEOMETRY_SWEEPS = ("length", "thickness", "length_and_thickness")
PARAMETER_SWEEPS = tuple(f"{kind}_{noise}" for kind in ("parameter", "relative") for noise in ("gaussian", "uniform"))
SWEEPS = (*(f"input_{noise}" for noise in NOISES), *PARAMETER_SWEEPS, *GEOMETRY_SWEEPS, "spike_steps")
PROBES = ("weights", "response", "settling", "costs")
_ONLY_FOR_SVPG = ("spike_steps", "response", "settling")
_FIRST_SEED_ONLY = ("response", "costs")

# A study sets these for its tasks, and a task for its methods; each level may override them.
_INHERITED: dict[str, Any] = {
    "seeds": 3,
    "checkpoints": 10,
    "validation_episodes": 20,
    "test_episodes": None,
    "sweep_episodes": None,
    "track_test": False,
    "sweeps": {},
    "probes": [],
}


def _fingerprint(content: Any) -> str:
    return hashlib.sha256(json.dumps([__version__, content], sort_keys=True, default=repr).encode()).hexdigest()[:20]


@dataclass(frozen=True)
class Training:
    """All that decides a trained model and its scores. Workers get this, and no files."""

    algo: str
    env: str
    env_kwargs: dict[str, Any]
    train_env: str
    settings: dict[str, Any]
    seed: int
    checkpoints: int
    validation_episodes: int
    test_episodes: int | None
    track_test: bool

    @property
    def key(self) -> str:
        return _fingerprint(asdict(self))


@dataclass(frozen=True)
class Measurement:
    """A sweep or a probe of a trained model."""

    training: Training
    name: str
    levels: list[float]
    episodes: int | None

    @property
    def key(self) -> str:
        return _fingerprint(asdict(self))


@dataclass(frozen=True)
class Run:
    task: str
    method: str
    training: Training
    measurements: list[Measurement]


@dataclass(frozen=True)
class Study:
    name: str
    runs: list[Run]

    def describe(self) -> dict[str, Any]:
        """Every method's full settings and sweeps."""
        tasks: dict[str, Any] = {}
        for run in self.runs:
            sweeps = {job.name: {"levels": job.levels, "episodes": job.episodes} for job in run.measurements}
            first = {**asdict(run.training), "measurements": sweeps, "seeds": []}
            seed = first.pop("seed")
            tasks.setdefault(run.task, {}).setdefault(run.method, first)["seeds"].append(seed)
        return tasks


def read_study(path: Path) -> Study:
    content = read_yaml(path)
    check_known("study key", content, ("tasks", *_INHERITED))
    runs = []
    for task_name, task in _mappings("tasks", content.get("tasks")).items():
        check_known(f"key of task {task_name!r}:", task, ("env", "env_kwargs", "methods", *_INHERITED))
        for name, method in _mappings(f"methods of task {task_name!r}", task.get("methods")).items():
            try:
                check_known("key", method, ("algo", "config", "set", "train_env", *_INHERITED))
                runs += _runs(str(task_name), str(name), {**_INHERITED, **content, **task, **method}, path.parent)
            except (ValueError, OSError, gym.error.Error) as error:
                raise ValueError(f"{path}, task {task_name!r}, method {name!r}: {error}") from error
    return Study(path.stem, runs)


def _mapping(name: str, value: Any) -> dict[str, Any]:
    if not isinstance(value, dict | None):
        raise ValueError(f"{name} must be a mapping; got {value!r}")
    return value or {}


def _mappings(name: str, value: Any) -> dict[str, dict[str, Any]]:
    if not _mapping(name, value):
        raise ValueError(f"{name} must have at least one entry")
    return {key: _mapping(f"{key!r} in {name}", item) for key, item in value.items()}


def _runs(task: str, method: str, options: dict[str, Any], folder: Path) -> list[Run]:
    algo, env = options.get("algo", "svpg"), options.get("env", "")
    check_choice("algo", algo, ALGORITHMS)
    train_env, env_kwargs = options.get("train_env", env), _mapping("env_kwargs", options.get("env_kwargs"))
    for env_id in (env, train_env):
        if not (env_id and isinstance(env_id, str)):
            raise ValueError(f"env must be an env id; got {env_id!r}")
        resolve_env(env_id)
    config = find_config(str(options.get("config", algo)), near=folder)
    entry = choose_entry(read_yaml(config), resolve_env(train_env), config.name)
    settings = merged(entry, _mapping("set", options.get("set")))
    check_entry(settings, algo)
    if unsupported := [key for key in WRAPPER_KEYS if settings.get(key)]:
        raise ValueError(f"{unsupported[0]} is not saved with a model, so a study cannot use it; wrap the env itself")
    counts = {name: options[name] for name in ("checkpoints", "validation_episodes", "test_episodes")}
    for name, count in {**counts, "sweep_episodes": options["sweep_episodes"]}.items():
        if count is not None or _INHERITED[name] is not None:
            check_integer(name, count, 1)
    check_choice("track_test", options["track_test"], (True, False))
    grids = _grids(options["sweeps"], options["probes"], algo)
    runs: list[Run] = []
    for seed in _seeds(options["seeds"]):
        training = Training(
            algo, env, env_kwargs, train_env, settings, seed, track_test=options["track_test"], **counts
        )
        wanted = [name for name in grids if not runs or name not in _FIRST_SEED_ONLY]
        jobs = [Measurement(training, name, grids[name], options["sweep_episodes"]) for name in wanted]
        runs.append(Run(task, method, training, jobs))
    return runs


def resolve_env(env_id: str) -> str:
    """The registered id; ``module:Id-v0`` first imports the module that registers it, as in ``gym.make``."""
    module, _, name = env_id.rpartition(":")
    if module:
        __import__(module)
    return gym.spec(name).id


def _seeds(seeds: Any) -> list[int]:
    if not isinstance(seeds, list):
        check_integer("seeds, unless a list,", seeds, 1)
        return list(range(seeds))
    for seed in seeds:
        check_integer("each seed", seed, 0, 10_000)
    if not seeds or len(set(seeds)) < len(seeds):
        raise ValueError(f"seeds must list different seeds; got {seeds}")
    return seeds


def _grids(sweeps: Any, probes: Any, algo: str) -> dict[str, list[float]]:
    sweeps = _mapping("sweeps", sweeps)
    check_known("sweep", sweeps, SWEEPS)
    if not isinstance(probes, list):
        raise ValueError(f"probes must be a list; got {probes!r}")
    check_known("probe", probes, PROBES)
    for name, levels in sweeps.items():
        if not (isinstance(levels, list) and levels):
            raise ValueError(f"sweep {name} must be a list of levels; got {levels!r}")
        for level in levels:
            check_number(f"each level of {name}", level, above=name in GEOMETRY_SWEEPS)
            if name == "spike_steps":
                check_integer(f"each level of {name}", level, 1)
            elif name.startswith("input_"):
                Noise(name.removeprefix("input_"), level)
    grids = {**sweeps, **{name: [] for name in probes}}
    return {name: levels for name, levels in grids.items() if algo == "svpg" or name not in _ONLY_FOR_SVPG}
