"""``svpg train``: rl-zoo's training, with our algorithms and configs."""

import argparse
import secrets
import shlex
import time
import uuid
from pathlib import Path
from typing import Any

import gymnasium as gym
import stable_baselines3
from stable_baselines3.common.base_class import BaseAlgorithm

from sb3_svpg.cli.zoo_flags import env_name, note_idle_flags, prepare, train_parser
from sb3_svpg.common.checks import check_integer, missing_extra
from sb3_svpg.common.saving import load_model
from sb3_svpg.evaluation import saved_statistics, score
from sb3_svpg.evaluation.scoring import TEST_SEED
from sb3_svpg.zoo.entries import WRAPPER_KEYS, choose_algo
from sb3_svpg.zoo.manager import Manager
from sb3_svpg.zoo.runs import SavedRun, read_run
from sb3_svpg.zoo.sources import locate, read_entry
from sb3_svpg.zoo.trust import check_only_data

# The manager takes these flags under the same names.
_PASSED_ON = (
    *("tensorboard_log", "n_timesteps", "eval_freq", "save_freq", "hyperparams", "env_kwargs", "eval_env_kwargs"),
    *("trained_agent", "optimize_hyperparameters", "storage", "study_name", "n_trials", "max_total_trials", "n_jobs"),
    *("sampler", "pruner", "optimization_log_path", "n_startup_trials", "n_evaluations", "truncate_last_trajectory"),
    *("seed", "log_interval", "save_replay_buffer", "verbose", "n_eval_envs", "no_optim_plots", "device", "trial_id"),
)


class ReportingManager(Manager):
    """It ends by scoring the best checkpoint on episodes that had no part in choosing it."""

    def save_trained_model(self, model: BaseAlgorithm) -> None:
        super().save_trained_model(model)
        if self.tensorboard_log:
            print(f"TensorBoard: tensorboard --logdir {self.tensorboard_log}")
        if self.steps_left:
            flags = f"-i {shlex.quote(f'{self.save_path}/{self.env_name}.zip')} -n {self.steps_left}"
            print(f"Stopped at {model.num_timesteps:,} steps. To go on, add: {flags}")
        elif self.keeper is not None:
            path = Path(self.save_path, "best_model.zip")
            # This process wrote it, but it keeps any code that was withheld from a resumed model.
            trusted = self.resumed is None or self.resumed.trusted
            best = load_model(type(model), path, model.get_env(), trusted=trusted, device=self.device)
            env = self.recipe.test_env().with_statistics(saved_statistics(path))
            result = score(best, env, seed=TEST_SEED, n_envs=self.n_eval_envs)
            examples = "the test split" if env.kwargs.get("split") == "test" else "all examples"
            over = examples if result.is_accuracy else f"{len(result.episodes)} new episodes"
            print(f"Best checkpoint: {path} ({self.keeper.best_step:,} steps)")
            print(f"Score: {result.name} {result.value:.5g} over {over}")

    def setup_experiment(self) -> Any:
        try:
            return super().setup_experiment()
        except gym.error.DependencyNotInstalled as error:
            raise missing_extra("Box2D", "box2d") if "Box2D" in str(error) else ImportError(error) from error


def run(argv: list[str]) -> int:
    parser = train_parser()
    args = parser.parse_args(argv)
    note_idle_flags(parser, args)
    _complete(args)
    before = read_run(Path(args.trained_agent), env_name(args), args.trusted) if args.trained_agent else None
    prepare(args, before)
    args.algo, source, entry = _settings(args, before)
    print(f"Training {args.algo} on {args.env} with seed {args.seed}")
    tracker = _start_tracking(args) if args.track else None
    manager = ReportingManager(
        *(args, args.algo, args.env, args.log_folder),
        **{name: getattr(args, name) for name in _PASSED_ON},
        n_eval_episodes=args.eval_episodes,
        uuid_str=f"_{uuid.uuid4()}" if args.uuid else "",
        vec_env_type=args.vec_env,
        show_progress=args.progress,
        config=source,
        entry=entry,
        resumed=before,
    )
    if (experiment := manager.setup_experiment()) is None:
        manager.hyperparameters_optimization()
        return 0
    model, settings = experiment
    if tracker is not None:
        tracker.config.setdefaults({"saved_hyperparams": settings})
    manager.learn(model)
    manager.save_trained_model(model)
    return 0


def _complete(args: argparse.Namespace) -> None:
    if args.trained_agent and not (args.trained_agent.endswith(".zip") and Path(args.trained_agent).is_file()):
        raise FileNotFoundError(f"--trained-agent must be a saved model's .zip file; got {args.trained_agent!r}")
    for name in ("eval_episodes", "n_eval_envs", "n_evaluations"):
        if getattr(args, name) is not None:
            check_integer(f"--{name.replace('_', '-')}", getattr(args, name), 1)
    if args.seed < 0:
        args.seed = secrets.randbits(31)
    if args.tensorboard_log is None:
        args.tensorboard_log = "" if args.optimize_hyperparameters else str(Path(args.log_folder, "tensorboard"))


def _settings(args: argparse.Namespace, before: SavedRun | None) -> tuple[str, str, dict[str, Any]]:
    """The algorithm, where its settings are from, and the env's entry. A resumed run supplies what is not given."""
    usual = args.algo or (args.hyperparams or {}).get("algo") or (before and before.algo) or "svpg"
    if before is not None and args.conf_file is None and before.env_id == args.env:
        check_only_data(before, before.entry)
        return usual, f"the run of {before.model}", before.entry
    source = locate(args.conf_file, usual)
    entry = read_entry(source, args.env)
    if before is not None:
        check_only_data(before, ["policy", *(key for key in WRAPPER_KEYS if key not in entry)])
    if before is not None and args.conf_file is None:
        # Nobody asked for the default config's network, and the saved model has its own.
        entry.pop("policy_kwargs", None)
        entry["policy"] = before.entry.get("policy", entry.get("policy"))
    return (choose_algo(args.algo, entry, source) if "algo" in entry else usual), source, entry


def _start_tracking(args: argparse.Namespace) -> Any:
    try:
        import wandb
    except ImportError as error:
        raise ImportError("--track needs Weights & Biases: pip install wandb") from error
    name = "__".join(map(str, (args.env, args.algo, args.seed, int(time.time()))))
    args.tensorboard_log = str(Path("runs", name))
    place = {"project": args.wandb_project_name, "entity": args.wandb_entity, "group": args.wandb_group}
    uploads = dict.fromkeys(("sync_tensorboard", "monitor_gym", "save_code"), True)
    tags = [*args.wandb_tags, f"v{stable_baselines3.__version__}"]
    return wandb.init(name=name, tags=tags, config=vars(args), **place, **uploads)
