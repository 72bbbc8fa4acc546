"""``svpg train``: rl-zoo's training script, with our algorithms and configs."""

from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any
from unittest.mock import patch

import gymnasium as gym
import numpy as np
from rl_zoo3 import ALGOS
from stable_baselines3.common.base_class import BaseAlgorithm

from sb3_svpg.cli.zoo_flags import peek, zoo_arguments
from sb3_svpg.common.checks import missing_extra
from sb3_svpg.zoo.config_files import find_config
from sb3_svpg.zoo.entries import OUR_ALGORITHMS
from sb3_svpg.zoo.manager import TEST_SEED, Manager, split_kwargs

N_TEST_EPISODES = 100


class ReportingManager(Manager):
    """It ends by scoring the best checkpoint on episodes that had no part in choosing it."""

    def save_trained_model(self, model: BaseAlgorithm) -> None:
        super().save_trained_model(model)
        if self.tensorboard_log:
            print(f"TensorBoard: tensorboard --logdir {self.tensorboard_log}")
        if not self.finished:
            print(f"Stopped at {model.num_timesteps:,} steps. To go on, add: -i {self.save_path}/{self.env_name}.zip")
        elif self.keeper is not None:
            path, held_out = self.keeper.folder / "best_model.zip", split_kwargs(self.env_name.gym_id, "test")
            best = ALGOS[self.algo].load(path, model.get_env(), device=self.device)
            scores = self.scorer({**self.eval_env_kwargs, **held_out}, N_TEST_EPISODES, TEST_SEED)(best)
            over = (
                f"{len(scores)} new episodes" if len(scores) > 1 else "the test split" if held_out else "all examples"
            )
            print(f"Best checkpoint: {path} ({self.keeper.best_step:,} steps)")
            print(f"Score: {self.score_name} {np.mean(scores):.5g} over {over}")

    def setup_experiment(self) -> Any:
        if self.optimize_hyperparameters and self.algo != "svpg" and self.algo in OUR_ALGORITHMS:
            raise ValueError(f"--optimize has no search space for {self.algo}; it has one for svpg")
        try:
            return super().setup_experiment()
        except gym.error.DependencyNotInstalled as error:
            raise missing_extra("Box2D", "box2d") if "Box2D" in str(error) else ImportError(error) from error


def run(argv: list[str]) -> int:
    flags = peek(
        argv,
        {
            ("--algo",): "svpg",
            ("--log-folder", "-f"): "logs",
            ("--conf-file", "-conf"): None,
            ("--trained-agent", "-i"): None,
        },
    )
    if flags.trained_agent and not (flags.trained_agent.endswith(".zip") and Path(flags.trained_agent).is_file()):
        raise FileNotFoundError(f"--trained-agent must be a saved model's .zip file; got {flags.trained_agent!r}")
    defaults = ["--algo", "svpg", "--progress", "--verbose", "0", "--eval-episodes", "20", "--n-eval-envs", "10"]
    defaults += ["--tensorboard-log", str(Path(flags.log_folder, "tensorboard"))]
    name = flags.conf_file or (flags.algo if flags.algo in OUR_ALGORITHMS else None)
    config = [] if name is None else ["--conf-file", _locate(name)]
    script = import_module("rl_zoo3.train")
    with (
        zoo_arguments("train", defaults, [*argv, *config]),
        patch.object(script, "ExperimentManager", ReportingManager),
    ):
        script.train()
    return 0


def _locate(name: str) -> str:
    """A config's file; or the name itself, if it is a Python module, which the zoo also takes."""
    try:
        return str(find_config(name))
    except FileNotFoundError:
        package = name.partition(".")[0]
        if package.isidentifier() and not name.endswith((".yml", ".yaml", ".py")) and find_spec(package):
            return name
        raise
