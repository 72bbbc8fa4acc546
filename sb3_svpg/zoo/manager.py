"""rl-zoo's experiment manager, run from a :class:`Recipe`. The zoo keeps its folders, its search and its learn loop."""

import io
import shutil
from collections.abc import Callable
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path
from pprint import pprint
from types import SimpleNamespace
from typing import Any

import optuna
from gymnasium import spaces
from rl_zoo3 import ALGOS
from rl_zoo3.hyperparams_opt import HYPERPARAMS_SAMPLER
from rl_zoo3.utils import get_latest_run_id
from stable_baselines3 import HerReplayBuffer
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.callbacks import ProgressBarCallback
from stable_baselines3.common.logger import configure
from stable_baselines3.common.off_policy_algorithm import OffPolicyAlgorithm
from stable_baselines3.common.vec_env import SubprocVecEnv, VecEnv, unwrap_vec_normalize

from sb3_svpg.algorithms.replay.replay_svpg import ReplaySVPG
from sb3_svpg.common.saving import STATISTICS, write_atomically
from sb3_svpg.common.unpickling import checked_pickle
from sb3_svpg.evaluation.checkpoints import checkpoint_of, current_statistics
from sb3_svpg.zoo import tuning
from sb3_svpg.zoo.entries import ALGORITHMS, OUR_ALGORITHMS, check_entry, choose_algo, is_svpg, learner_kind, merged
from sb3_svpg.zoo.folders import claim
from sb3_svpg.zoo.python_strings import code_notices
from sb3_svpg.zoo.recipe import Recipe
from sb3_svpg.zoo.resuming import continued, resume
from sb3_svpg.zoo.runs import SavedRun, storable
from sb3_svpg.zoo.upstream import Hooks, ZooManager
from sb3_svpg.zoo.validation import KeepBest, SaveEvery, validator

ALGOS.update(ALGORITHMS)

_N_LOG_DUMPS = 500
_STEPS_PER_TRIAL_SCORE = 100_000


class Manager(ZooManager):
    """It takes the arguments of rl-zoo's manager; ``n_eval_episodes`` may be None for the default of validation.

    :param entry: the env's settings, as read from ``config``.
    :param resumed: the run of ``trained_agent``.
    """

    keeper: KeepBest | None = None
    steps_left = 0
    recipe: Recipe

    def __init__(
        self, *args: Any, entry: dict[str, Any], resumed: SavedRun | None, uuid_str: str, **kwargs: Any
    ) -> None:
        super().__init__(*args, **kwargs)
        self.entry, self.resumed, self.uuid_str = entry, resumed, uuid_str

    def read_hyperparameters(self) -> tuple[dict[str, Any], dict[str, Any]]:
        env_id, custom = self.env_name.gym_id, self.custom_hyperparams or {}
        entry = {**self.entry, **custom}
        choose_algo(self.algo, entry, self.config)
        entry.pop("algo", None)
        if self.trial_id is not None:
            entry = merged({**entry, **self._settings_of_trial(entry)}, custom)
        if self.resumed is not None:
            entry = continued(self.resumed, entry, env_id)
        flags = {"env_kwargs": self.env_kwargs, "eval_env_kwargs": self.asked_eval_env_kwargs}
        entry = merged(entry, {key: value for key, value in flags.items() if value})
        if self.n_timesteps > 0:
            entry["n_timesteps"] = self.n_timesteps
        check_entry(entry, self.algo)
        print(f"Settings for {env_id} from {self.config}:")
        pprint(entry)
        for notice in code_notices(entry):
            print(f"Note: {notice}")
        return entry, dict(entry)

    def setup_experiment(self) -> tuple[BaseAlgorithm, dict[str, Any]] | None:
        if self.optimize_hyperparameters:
            self._check_search()
        entry, saved = self.read_hyperparameters()
        self.recipe = Recipe(self.algo, self.env_name.gym_id, entry)
        self.n_envs, self.n_timesteps = self.recipe.n_envs, self.recipe.n_timesteps
        # rl-zoo's own enjoy takes these in place of the config's.
        self.args.env_kwargs = entry.get("env_kwargs") or None
        # A bad wrapper is refused before there is any folder.
        _ = self.recipe.training_env
        self.create_log_folder()
        if self.optimize_hyperparameters:
            self._prepare_search()
            return None
        with ExitStack() as undone:
            undone.callback(shutil.rmtree, self.save_path)
            self.create_callbacks()
            model = self._make_model(undone.enter_context(closing(self.create_envs(self._n_training_envs))))
            self.write_run_files(storable(saved, Path(self.params_path)))
            undone.pop_all()
        if self.tensorboard_log:
            self._log_to_own_folder(model)
        # A learner from replay logs after so many episodes, and keeps its own default.
        if self.log_interval == -1 and self.algo in OUR_ALGORITHMS and learner_kind(self.algo) != "replay":
            self.log_interval = max(1, self.n_timesteps // (self.n_envs * model.n_steps * _N_LOG_DUMPS))  # type: ignore[attr-defined]
        return model, saved

    def create_log_folder(self) -> None:
        def folder_of(number: int) -> Path:
            return Path(self.log_path, f"{self.env_name}_{number}{self.uuid_str}")

        self.number = claim(folder_of, get_latest_run_id(self.log_path, self.env_name) + 1)
        self.save_path = str(folder_of(self.number))
        self.params_path = f"{self.save_path}/{self.env_name}"
        super().create_log_folder()

    def create_envs(self, n_envs: int, eval_env: bool = False, no_log: bool = False) -> VecEnv:
        if not eval_env:
            return self._training_envs(self.recipe, n_envs, None if no_log else self.save_path)
        held_out = {**self.recipe.entry, "env_kwargs": self.recipe.validation_env.kwargs}
        envs = self._training_envs(Recipe(self.algo, self.env_name.gym_id, held_out), n_envs, None)
        if (normalized := unwrap_vec_normalize(envs)) is not None:
            normalized.training = normalized.norm_reward = False
        return envs

    @property
    def score_name(self) -> str:
        return "accuracy" if self.recipe.validation_env.is_bandit() else "mean_reward"

    def create_callbacks(self) -> None:
        # The zoo ends its first callback, meant to be the progress bar, again after an error or Ctrl-C.
        self.callbacks = [ProgressBarCallback() if self.show_progress else Hooks(), *self.recipe.callbacks()]
        if self.save_freq > 0:
            self.callbacks.append(SaveEvery(max(1, self.save_freq // self.n_envs), Path(self.save_path)))
        if self.eval_freq > 0:
            self.keeper = self._keeper(self.eval_freq, Path(self.save_path), verbose=1)
            self.keeper.on_score = self._keep_statistics
            self.callbacks.append(self.keeper)

    def learn(self, model: BaseAlgorithm) -> None:
        goal = model.num_timesteps + self.n_timesteps
        # rl-zoo's own call would set a resumed model's steps, and with them its schedules, back to the start.
        going_on = partial(model.learn, reset_num_timesteps=self.resumed is None)
        super().learn(SimpleNamespace(learn=going_on, env=model.env, policy=model.policy))  # type: ignore[arg-type]
        self.steps_left = max(goal - model.num_timesteps, 0)

    def save_trained_model(self, model: BaseAlgorithm) -> None:
        print(f"Saving to {self.save_path}")
        write_atomically(f"{self.save_path}/{self.env_name}.zip", checkpoint_of(model))
        self._keep_statistics(model, True)
        if self.save_replay_buffer and hasattr(model, "save_replay_buffer"):
            model.save_replay_buffer(Path(self.save_path, "replay_buffer.pkl"))

    def objective(self, trial: optuna.Trial) -> float:
        """The last validation score of a model with the trial's settings."""
        sampled = self._sample(trial)
        folder = Path(self.optimization_log_path, f"trial_{trial.number}") if self.optimization_log_path else None
        keeper = self._keeper(max(1, self.n_timesteps // self.n_evaluations), folder)

        def report(model: BaseAlgorithm, is_best: bool) -> None:
            trial.report(keeper.last_score, len(keeper.history))
            if model.num_timesteps < self.n_timesteps and trial.should_prune():
                raise optuna.TrialPruned

        keeper.on_score = report
        recipe = Recipe(self.algo, self.env_name.gym_id, {**self.recipe.entry, **sampled})
        with closing(self._training_envs(recipe, self._n_training_envs, None)) as envs:
            options = {"verbose": self.verbose if self.verbose > 1 else 0, "device": self.device}
            model = recipe.make_model(envs, **options)
            try:
                model.learn(self.n_timesteps, [*recipe.callbacks(), keeper])
            except (AssertionError, ValueError) as error:
                # Wild settings can end in numbers that are not finite.
                raise optuna.TrialPruned(f"{error}; settings: {trial.params}") from error
        return keeper.last_score

    @property
    def _n_training_envs(self) -> int:
        # ARS trains in its evaluation workers.
        return 1 if self.algo == "ars" else self.n_envs

    def _training_envs(self, recipe: Recipe, n_envs: int, monitor_dir: str | None) -> VecEnv:
        statistics = None if self.resumed is None else self.resumed.statistics
        in_processes = self.vec_env_class is SubprocVecEnv
        return recipe.make_envs(n_envs, self.seed, statistics, in_processes=in_processes, monitor_dir=monitor_dir)

    def _make_model(self, envs: VecEnv) -> BaseAlgorithm:
        flags = {name: getattr(self, name) for name in ("seed", "verbose", "device", "tensorboard_log")}
        if self.resumed is None:
            return self.recipe.make_model(envs, **flags)
        model = resume(self.resumed, self.recipe, envs, self.recipe.arguments(envs) | flags)
        replay, trusted = self.resumed.model.with_name("replay_buffer.pkl"), self.resumed.trusted
        if isinstance(model, ReplaySVPG) and replay.is_file():
            model.load_replay_buffer(replay, self.truncate_last_trajectory, trusted=trusted)
        elif isinstance(model, OffPolicyAlgorithm) and replay.is_file():
            checked = io.BytesIO(checked_pickle(replay.read_bytes(), replay, trusted))
            model.load_replay_buffer(checked, self.truncate_last_trajectory)
        return model

    def _log_to_own_folder(self, model: BaseAlgorithm) -> None:
        """SB3 would write a resumed run into the latest folder, whoever's it is."""

        def folder_of(number: int) -> Path:
            return Path(str(self.tensorboard_log), f"{type(model).__name__}_{number}")

        outputs = ["stdout", "tensorboard"] if self.verbose else ["tensorboard"]
        model.set_logger(configure(str(folder_of(claim(folder_of, self.number))), outputs))

    def _keeper(self, interval: int, folder: Path | None, verbose: int = 0) -> KeepBest:
        validate = validator(self.recipe.validation_env, self.n_eval_episodes, self.n_eval_envs)
        return KeepBest(validate, self.score_name, interval, folder, verbose)

    def _keep_statistics(self, model: BaseAlgorithm, wanted: bool) -> None:
        """The one file that rl-zoo's own scripts read. Each of our checkpoints also holds its own."""
        if wanted and (statistics := current_statistics(model)) is not None:
            write_atomically(Path(self.params_path, STATISTICS), statistics)

    def _check_search(self) -> None:
        if not is_svpg(self.algo) and self.algo not in HYPERPARAMS_SAMPLER:
            raise ValueError(f"--optimize has no search space for {self.algo}; it has one for svpg")
        if self.resumed is not None:
            raise ValueError("--optimize trains every trial from the start, so it does not go with --trained-agent")

    def _prepare_search(self) -> None:
        self.n_evaluations = self.n_evaluations or max(1, self.n_timesteps // _STEPS_PER_TRIAL_SCORE)
        with closing(self.create_envs(1, no_log=True)) as envs:
            self.n_actions = envs.action_space.shape[0] if isinstance(envs.action_space, spaces.Box) else 0
            self.trial_arguments = self.recipe.arguments(envs)
        self.note_arguments(self.trial_arguments)

    def _sample(self, trial: optuna.Trial) -> dict[str, Any]:
        if is_svpg(self.algo):
            return tuning.sample(self.recipe.entry, trial, self.algo)
        sampler: Callable[..., dict[str, Any]] = HYPERPARAMS_SAMPLER[self.algo]
        replay = {
            "using_her_replay_buffer": self.trial_arguments.get("replay_buffer_class") is HerReplayBuffer,
            "her_kwargs": self.trial_arguments.get("replay_buffer_kwargs", {}),
        }
        return sampler(trial, self.n_actions, self._n_training_envs, replay)

    def _settings_of_trial(self, entry: dict[str, Any]) -> dict[str, Any]:
        if not (self.storage and self.study_name):
            raise ValueError("--trial-id needs --storage and --study-name")
        try:
            settings = self.load_trial(self.storage, self.study_name, self.trial_id, convert=not is_svpg(self.algo))
        except (KeyError, IndexError) as error:
            raise ValueError(f"{self.storage} has no trial {self.trial_id} of {self.study_name!r}") from error
        return tuning.convert(entry, settings, self.algo) if is_svpg(self.algo) else settings
