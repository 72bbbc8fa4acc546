"""rl-zoo's experiment manager, with careful configs, batched bandits and a sound choice of checkpoint."""

import contextlib
import io
import math
import pickle
import tempfile
from collections.abc import Callable
from functools import cached_property, partial
from pathlib import Path
from pprint import pprint
from typing import Any, cast

import gymnasium as gym
import numpy as np
import yaml
from rl_zoo3 import ALGOS
from rl_zoo3.exp_manager import ExperimentManager
from rl_zoo3.hyperparams_opt import HYPERPARAMS_CONVERTER, HYPERPARAMS_SAMPLER
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.callbacks import ConvertCallback
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.vec_env import DummyVecEnv, VecEnv, sync_envs_normalization
from svpg_envs.bandit import ClassificationBandit
from svpg_envs.vec_env import BanditVecEnv, can_batch

from sb3_svpg.common.saving import write_atomically
from sb3_svpg.zoo import tuning
from sb3_svpg.zoo.config_files import read_yaml
from sb3_svpg.zoo.entries import (
    ALGORITHMS,
    OUR_ALGORITHMS,
    check_entry,
    choose_entry,
    policy_options,
    with_optimizer_class,
)
from sb3_svpg.zoo.validation import KeepBest

ALGOS.update(OUR_ALGORITHMS)

# Far from any env's training seed, and from each other.
VALIDATION_SEED, TEST_SEED = 1_000_000_000, 2_000_000_000
_N_LOG_DUMPS = 500


def split_kwargs(env_id: str, split: str) -> dict[str, str]:
    """The arguments that select held-out data, for an env that has any."""
    return {"split": split} if str(gym.spec(env_id).entry_point).startswith("svpg_envs.mnist:") else {}


def _vectorise(env_fns: list[Callable[[], gym.Env]]) -> VecEnv:
    first = env_fns[0]()
    return BanditVecEnv(first, len(env_fns)) if can_batch(first) else DummyVecEnv([lambda: first, *env_fns[1:]])


class Manager(ExperimentManager):
    keeper: KeepBest | None = None
    finished = False

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        if self.vec_env_class is DummyVecEnv:
            self.vec_env_class = _vectorise  # type: ignore[assignment]

    def read_hyperparameters(self) -> tuple[dict[str, Any], dict[str, Any]]:
        source, env_id = self.config, self.env_name.gym_id
        if not source.endswith((".yml", ".yaml")) or self.algo not in ALGORITHMS:
            return super().read_hyperparameters()
        config = read_yaml(Path(source))
        entry = choose_entry(config, env_id, source)
        if self.n_timesteps > 0:
            entry["n_timesteps"] = self.n_timesteps
        if self.algo == "svpg":
            base = {**entry, **(self.custom_hyperparams or {})}
            HYPERPARAMS_SAMPLER["svpg"] = partial(tuning.sample, base)
            HYPERPARAMS_CONVERTER["svpg"] = partial(tuning.convert, base)
        if self.storage and self.study_name and self.trial_id == 0:
            # The zoo takes trial 0 for no trial.
            trial = self.load_trial(self.storage, self.study_name, 0)
            self.custom_hyperparams = {**trial, **(self.custom_hyperparams or {})}
        # The zoo replaces the config's env_kwargs with those of the command line; we add to them.
        if env_kwargs := {**(entry.get("env_kwargs") or {}), **self.env_kwargs}:
            entry["env_kwargs"] = self.env_kwargs = self.args.env_kwargs = env_kwargs
        # The zoo can only read a file, and reads it less carefully, so it gets a clean copy.
        with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(io.StringIO()):
            self.config = str(Path(folder, "entry.yml"))
            Path(self.config).write_text(yaml.safe_dump({env_id: entry}))
            entry, saved = super().read_hyperparameters()
        self.config = source
        check_entry(entry, self.algo)
        print(f"Settings for {env_id if env_id in config else 'any env (default)'} from {source}:")
        pprint(dict(saved))
        return entry, saved

    def _preprocess_hyperparams(self, hyperparams: dict[str, Any]) -> Any:
        eval_env_kwargs = hyperparams.pop("eval_env_kwargs", None) or {}
        if "policy_kwargs" in hyperparams:
            hyperparams["policy_kwargs"] = with_optimizer_class(policy_options(hyperparams))
        # The zoo takes every clip_range for a schedule.
        unclipped = {"clip_range": hyperparams.pop("clip_range")} if hyperparams.get("clip_range", 0) is None else {}
        hyperparams, *rest = super()._preprocess_hyperparams(hyperparams)
        held_out = split_kwargs(self.env_name.gym_id, "validation")
        self.eval_env_kwargs = {**self.env_kwargs, **held_out, **eval_env_kwargs, **(self._eval_env_kwargs_args or {})}
        if self.log_interval == -1 and self.algo in OUR_ALGORITHMS:
            self.log_interval = max(1, self.n_timesteps // (self.n_envs * hyperparams.get("n_steps", 1) * _N_LOG_DUMPS))
        if self.optimize_hyperparameters and (size := self._split_size(self.eval_env_kwargs)):
            self.n_eval_episodes, self.n_eval_envs = size, math.gcd(size, 500)
        return {**hyperparams, **unclipped}, *rest

    def create_callbacks(self) -> None:
        interval, self.eval_freq = self.eval_freq, -1
        super().create_callbacks()
        if interval > 0 and not self.optimize_hyperparameters:
            score = self.scorer(self.eval_env_kwargs, self.n_eval_episodes, VALIDATION_SEED)
            self.keeper = KeepBest(score, self.score_name, interval, Path(self.save_path), verbose=1)
            self.keeper.on_score = self._keep_statistics
            self.callbacks.append(self.keeper)

    @cached_property
    def score_name(self) -> str:
        return "accuracy" if self._split_size(self.eval_env_kwargs) else "mean_reward"

    def scorer(self, env_kwargs: dict[str, Any], n_episodes: int, seed: int) -> Callable[[BaseAlgorithm], list[float]]:
        """A function that plays the same episodes every time: on a bandit, each example of the split once."""
        size = self._split_size(env_kwargs)
        validation_kwargs, self.eval_env_kwargs = self.eval_env_kwargs, env_kwargs
        env = self.create_envs(math.gcd(size, 500) if size else self.n_eval_envs, eval_env=True)
        self.eval_env_kwargs = validation_kwargs

        def score(model: BaseAlgorithm) -> list[float]:
            if (statistics := model.get_vec_normalize_env()) is not None:
                sync_envs_normalization(model.get_env() or statistics, env)
            env.seed(seed)
            returns = evaluate_policy(
                model, env, size or n_episodes, self.deterministic_eval, return_episode_rewards=True
            )
            return [float(np.mean(np.array(returns[0]) > 0))] if size else cast(list[float], returns[0])

        return score

    def learn(self, model: BaseAlgorithm) -> None:
        # The zoo ends its first callback, meant to be the progress bar, even after an error or Ctrl-C.
        if self.callbacks and self.callbacks[0] is self.keeper:
            self.callbacks.insert(0, ConvertCallback(None))
        super().learn(model)
        self.finished = model.num_timesteps >= self.n_timesteps

    def save_trained_model(self, model: BaseAlgorithm) -> None:
        if self.algo not in OUR_ALGORITHMS:
            return super().save_trained_model(model)
        print(f"Saving to {self.save_path}")
        model.save(f"{self.save_path}/{self.env_name}.zip")
        self._keep_statistics(model, True)

    def _keep_statistics(self, model: BaseAlgorithm, wanted: bool) -> None:
        if wanted and (statistics := model.get_vec_normalize_env()) is not None:
            write_atomically(Path(self.params_path, "vecnormalize.pkl"), pickle.dumps(statistics))

    def _split_size(self, env_kwargs: dict[str, Any]) -> int:
        """The number of examples of a classification bandit; 0 for any other env."""
        with contextlib.closing(gym.make(self.env_name.gym_id, **env_kwargs)) as env:
            return len(env.unwrapped.labels) if isinstance(env.unwrapped, ClassificationBandit) else 0
