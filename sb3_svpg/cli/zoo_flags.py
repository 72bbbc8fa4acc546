"""The flags of ``svpg train`` and ``svpg enjoy``: those of rl-zoo3's scripts, whose parsers cannot be imported."""

import argparse
import sys
from importlib import import_module
from typing import Any

import gymnasium as gym
import torch as th
from rl_zoo3.utils import EnvironmentName
from stable_baselines3.common.utils import set_random_seed

from sb3_svpg.evaluation.description import resolve_env
from sb3_svpg.evaluation.scoring import ENVS_AT_ONCE
from sb3_svpg.zoo.python_strings import run_as_python
from sb3_svpg.zoo.runs import SavedRun

_SWITCH: dict[str, Any] = {"action": "store_true"}
_SEARCH_FLAGS = (
    *("n_trials", "max_total_trials", "n_jobs", "sampler", "pruner", "n_startup_trials", "n_evaluations"),
    *("optimization_log_path", "no_optim_plots"),
)


class _PythonValues(argparse.Action):
    def __call__(self, parser: Any, namespace: Any, values: Any, option_string: str | None = None) -> None:
        settings = dict(getattr(namespace, self.dest) or {})
        for word in values:
            name, colon, text = word.partition(":")
            if not colon:
                raise ValueError(f"{option_string} takes NAME:VALUE, such as gamma:0.9; got {word!r}")
            settings[name] = run_as_python(f"{option_string} {name}:", text)
        setattr(namespace, self.dest, settings)


def _values(purpose: str) -> dict[str, Any]:
    remark = "Each VALUE is run as Python, so text needs quotes"
    return {"nargs": "+", "action": _PythonValues, "metavar": "NAME:VALUE", "help": f"{purpose}. {remark}"}


def _truth(text: str) -> bool:
    return text.lower() not in ("", "0", "false", "no")


def _parser(command: str, description: str, epilog: str) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(f"svpg {command}", description=description, epilog=epilog)
    add = parser.add_argument
    add("--env", default="CartPole-v1", help="an env id; module:Id imports the module first")
    add("--env-kwargs", **_values("arguments of the env, added to the config's"))
    add("--gym-packages", nargs="+", default=[], metavar="MODULE", help="modules that register envs (default: a run's)")
    add("--trusted", **_SWITCH, help="run any code in a saved model or its run's files, such as a pickled function")
    add("--device", default="auto", help="a torch device")
    add("--num-threads", type=int, default=-1, help="torch's threads")
    add("-P", "--progress", **_SWITCH, default=True, help="show a progress bar, as by default")
    return parser


def train_parser() -> argparse.ArgumentParser:
    parser = _parser(
        "train",
        "Train an agent. These are the flags of rl-zoo3's training script.",
        "A config can run Python: a .py file or a module does, and so do the strings given for policy_kwargs, "
        "normalize, monitor_kwargs and replay_buffer_*. Use only configs that you trust.",
    )
    add = parser.add_argument
    add("--algo", help="one of ours or of rl-zoo's (default: the config's own, else svpg)")
    add("-conf", "--conf-file", help="a shipped config, a yaml file, or a Python file or module with `hyperparams`")
    add("-params", "--hyperparams", **_values("settings that replace the config's"))
    add("-n", "--n-timesteps", type=int, default=-1, help="env steps, in place of the config's")
    add("--seed", type=int, default=-1, help="(default: a random one)")
    add("-i", "--trained-agent", default="", metavar="ZIP", help="go on from this saved model's step count")
    add("--truncate-last-trajectory", type=_truth, default=True, help="end the open episode of a resumed HER buffer")
    add("--vec-env", default="dummy", choices=["dummy", "subproc"], help="subproc: a process for each training env")

    add = parser.add_argument_group("validation").add_argument
    add("--eval-freq", type=int, default=25_000, help="env steps between validations; -1 for none")
    add("--eval-episodes", type=int, help="(default: 20, or a bandit's whole split)")
    add("--n-eval-envs", type=int, default=ENVS_AT_ONCE, help="episodes that are played side by side")
    add("--eval-env-kwargs", **_values("arguments of the env that differ in validation and test"))

    add = parser.add_argument_group("output").add_argument
    add("-f", "--log-folder", default="logs", help="folder of the runs")
    add("-tb", "--tensorboard-log", help="(default: LOG_FOLDER/tensorboard; '' for none)")
    add("-uuid", "--uuid", **_SWITCH, help="add a unique id to the name of the run's folder")
    add("--save-freq", type=int, default=-1, help="env steps between saved checkpoints")
    add("--save-replay-buffer", **_SWITCH, help="of an algorithm that has one")
    add("--log-interval", type=int, default=-1, help="rollouts between log rows; -2 for no rows")
    add("--verbose", type=int, default=0, help="1 prints the log's rows")
    add("--track", **_SWITCH, help="log to Weights & Biases")
    add("--wandb-project-name", default="sb3")
    add("--wandb-entity")
    add("--wandb-group")
    add("-tags", "--wandb-tags", nargs="+", default=[])

    add = parser.add_argument_group("search").add_argument
    add("-optimize", "--optimize-hyperparameters", **_SWITCH, help="search for settings with Optuna")
    add("--n-trials", type=int, default=500, help="trials of this process")
    add("--max-total-trials", type=int, help="trials of all the processes that share the storage")
    add("--n-jobs", type=int, default=1, help="trials at once")
    add("--sampler", default="tpe", choices=["random", "tpe", "auto"])
    add("--pruner", default="median", choices=["halving", "median", "none"])
    add("--n-startup-trials", type=int, default=10, help="random trials before the sampler and the pruner start")
    add("--n-evaluations", type=int, help="validations in a trial (default: one in 100,000 steps)")
    add("--optimization-log-path", help="folder for each trial's best model and scores")
    add("--no-optim-plots", **_SWITCH, help="show no plots at the end")
    add("--storage", help="a database URL, or a .log file, that holds the search")
    add("--study-name", help="the search's name in the storage")
    add("--trial-id", type=int, help="train with the settings of this trial of a stored search")
    return parser


def enjoy_parser() -> argparse.ArgumentParser:
    parser = _parser(
        "enjoy",
        "Watch, score or record a trained agent. These are the flags of rl-zoo3's enjoy script, and a few more.",
        "A run's files are read as data, and the installed modules that they name are imported.",
    )
    add = parser.add_argument
    add("--algo", help="(default: that of the env's latest run, with SVPG and its variants first)")
    add("-f", "--folder", default="logs", help="folder of the runs")
    add("--exp-id", type=int, default=0, help="the run's number; 0 for the latest, -1 if there are no run folders")
    add("--load-best", **_SWITCH, help="the model that validation chose, in place of the last")
    add("--load-checkpoint", type=int, metavar="STEPS", help="one that --save-freq saved")
    add("--load-last-checkpoint", **_SWITCH, help="the latest of those")
    add("--custom-objects", **_SWITCH, help="replace the saved schedules, if they do not unpickle")
    add("-n", "--n-timesteps", type=int, help="stop after so many steps (default: 1000, or none with --episodes)")
    add("--episodes", type=int, help="stop after so many episodes")
    add("--n-envs", type=int, default=1, help="episodes that are played side by side")
    add("--seed", type=int, default=0, help="episode i is reset with this + i")
    add("--deterministic", **_SWITCH, help="the likeliest actions: the default, but for Atari and MiniGrid")
    add("--stochastic", **_SWITCH, help="sampled actions")
    add("--no-render", **_SWITCH, help="open no window")
    add("--record", metavar="FILE", help="write the play to a .gif or an .mp4, and open no window")
    add("--reward-log", default="", metavar="FOLDER", help="write the episodes to a monitor file there")
    add("--norm-reward", **_SWITCH, help="has no effect, as in rl-zoo: returns are the env's own")
    add("--verbose", type=int, default=1, help="0 prints no episodes and no summary")
    return parser


def note_idle_flags(parser: argparse.ArgumentParser, args: argparse.Namespace) -> None:
    """Say which of the training flags that were given have no effect."""
    needs = {
        "--optimize": () if args.optimize_hyperparameters else _SEARCH_FLAGS,
        "--track": () if args.track else [name for name in vars(args) if name.startswith("wandb_")],
    }
    for switch, names in needs.items():
        for name in names:
            if getattr(args, name) != parser.get_default(name):
                print(f"Note: --{name.replace('_', '-')} has no effect without {switch}", file=sys.stderr)


def env_name(args: argparse.Namespace) -> EnvironmentName:
    """As in the folders of runs. The env need not be registered yet."""
    return EnvironmentName(args.env.rpartition(":")[2])


def prepare(args: argparse.Namespace, saved: SavedRun | None) -> None:
    """Act on the flags that both commands have. A saved run supplies ``--gym-packages`` if there are none."""
    modules = [*(args.gym_packages or (saved.gym_packages if saved else ())), args.env.rpartition(":")[0]]
    # A new run records them all.
    args.gym_packages = [module for module in dict.fromkeys(modules) if module]
    for module in args.gym_packages:
        import_module(module)
    try:
        args.env = resolve_env(args.env)
    except gym.error.Error as error:
        raise ValueError(f"--env {args.env}: {error}") from error
    if args.num_threads > 0:
        th.set_num_threads(args.num_threads)
    set_random_seed(args.seed)
