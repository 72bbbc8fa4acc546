"""Checkpoints during training: the best on validation, and those at fixed intervals."""

import io
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from stable_baselines3.common.base_class import BaseAlgorithm

from sb3_svpg.common.saving import write_atomically
from sb3_svpg.evaluation import EnvDescription, Score, score
from sb3_svpg.evaluation.checkpoints import checkpoint_of
from sb3_svpg.evaluation.episodes import Episode
from sb3_svpg.evaluation.scoring import ENVS_AT_ONCE, VALIDATION_SEED
from sb3_svpg.policy import RWTAPolicy
from sb3_svpg.zoo.upstream import Hooks

VALIDATION_EPISODES = 20


def validator(env: EnvDescription, n_episodes: int | None, n_envs: int = ENVS_AT_ONCE) -> Callable[[Any], Score]:
    """A function that plays the same episodes every time: by default 20, or a bandit's whole split."""
    if not env.is_bandit() and n_episodes is None:
        n_episodes = VALIDATION_EPISODES
    return partial(score, env=env, n_episodes=n_episodes, seed=VALIDATION_SEED, n_envs=n_envs)


class SaveEvery(Hooks):
    """Save a checkpoint after every ``n_steps`` steps of the vector env, under rl-zoo's name for it."""

    def __init__(self, n_steps: int, folder: Path) -> None:
        super().__init__()
        self.n_steps, self.folder = n_steps, folder

    def stepped(self) -> None:
        if self.n_calls % self.n_steps == 0:
            write_atomically(self.folder / f"rl_model_{self.num_timesteps}_steps.zip", checkpoint_of(self.model))


class KeepBest(Hooks):
    """Score the model every ``interval`` steps and at the end, and keep the best with its normalisation statistics.

    A tie goes to the later model: of two that reach a task's top score, that one is usually the steadier. A
    model that is still being pruned gives way to any later one.

    :param score: the validation score of a model, or just its returns.
    :param key: the name of the score in the log.
    :param folder: for ``best_model.zip`` and ``evaluations.npz``; None to write nothing.
    """

    def __init__(
        self,
        score: Callable[[BaseAlgorithm], Score | list[float]],
        key: str,
        interval: int,
        folder: Path | None = None,
        verbose: int = 0,
    ) -> None:
        super().__init__(verbose)
        self.score, self.key, self.interval, self.folder = score, key, interval, folder
        self.on_score: Callable[[BaseAlgorithm, bool], None] = lambda model, is_best: None
        self.history: dict[int, list[float]] = {}
        self.lengths: list[list[int]] = []
        self.successes: list[list[float]] = []
        self.last_score = self.best_score = -np.inf
        self.best_step, self.best_checkpoint = 0, b""
        self.best_is_unfinished = False

    def training_started(self) -> None:
        self.last_step = self.model.num_timesteps

    def rollout_started(self) -> None:
        if self.model.num_timesteps // self.interval > self.last_step // self.interval:
            self._validate()

    def training_ended(self) -> None:
        if self.model.num_timesteps > self.last_step:
            self._validate()

    def _validate(self) -> None:
        step = self.last_step = self.model.num_timesteps
        result = self.score(self.model)
        result = result if isinstance(result, Score) else Score([Episode(reward, 0, None) for reward in result])
        self.last_score = result.value
        if np.isnan(self.last_score):
            raise ValueError(f"The validation score at {step:,} steps is nan; check the env's rewards")
        self._remember(step, result)
        if is_best := self.last_score >= self.best_score or self.best_is_unfinished:
            policy = getattr(self.model, "policy", None)
            self.best_is_unfinished = isinstance(policy, RWTAPolicy) and policy.has_pruning_left()
            self.best_score, self.best_step = self.last_score, step
            self.best_checkpoint = checkpoint_of(self.model)
        if self.folder is not None:
            self._write(self.folder, is_best)
        self.logger.record(f"eval/{self.key}", self.last_score)
        self.logger.record("eval/mean_ep_length", np.mean(self.lengths[-1]))
        self.logger.dump(step)
        if self.verbose:
            print(f"{step:>10,} steps: validation {self.key} {self.last_score:.5g}{' (best)' if is_best else ''}")
        self.on_score(self.model, is_best)

    def _remember(self, step: int, result: Score) -> None:
        # A bandit's whole split is one column: its accuracy.
        episodes: Any = [(result.value, 1, result.value)] if result.is_accuracy else result.episodes
        rewards, lengths, successes = map(list, zip(*episodes, strict=True))
        self.history[step] = rewards
        self.lengths.append(lengths)
        if any(success is not None for success in successes):
            self.successes.append([float(success or 0) for success in successes])

    def _write(self, folder: Path, is_best: bool) -> None:
        if is_best:
            write_atomically(folder / "best_model.zip", self.best_checkpoint)
        fields: dict[str, Any] = {"timesteps": list(self.history), "results": list(self.history.values())}
        if len(self.successes) == len(self.history):
            fields["successes"] = self.successes
        evaluations = io.BytesIO()
        np.savez(evaluations, ep_lengths=self.lengths, **fields)
        write_atomically(folder / "evaluations.npz", evaluations.getvalue())
