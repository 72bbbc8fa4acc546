"""Choosing the best checkpoint."""

import io
from collections.abc import Callable
from pathlib import Path

import numpy as np
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.callbacks import BaseCallback

from sb3_svpg.common.saving import write_atomically


class KeepBest(BaseCallback):
    """Score the model every ``interval`` steps and at the end, and save the best as ``best_model.zip``.

    A tie goes to the later model: of two that reach a task's top score, that one is usually the steadier.

    :param score: the validation returns of a model, or its accuracy alone.
    :param key: the name of the score in the log.
    """

    def __init__(
        self, score: Callable[[BaseAlgorithm], list[float]], key: str, interval: int, folder: Path, verbose: int = 0
    ) -> None:
        super().__init__(verbose)
        self.score, self.key, self.interval, self.folder = score, key, interval, folder
        self.on_score: Callable[[BaseAlgorithm, bool], None] = lambda model, is_best: None
        self.history: dict[int, list[float]] = {}
        self.best_score, self.best_step = -np.inf, 0

    def _on_training_start(self) -> None:
        self.last_step = self.model.num_timesteps

    def _on_rollout_start(self) -> None:
        if self.model.num_timesteps // self.interval > self.last_step // self.interval:
            self._validate()

    def _on_step(self) -> bool:
        return True

    def _on_training_end(self) -> None:
        if self.model.num_timesteps > self.last_step:
            self._validate()

    def _validate(self) -> None:
        step = self.last_step = self.model.num_timesteps
        self.history[step] = self.score(self.model)
        mean = float(np.mean(self.history[step]))
        if is_best := mean >= self.best_score:
            self.best_score, self.best_step = mean, step
            self.model.save(self.folder / "best_model.zip")
        evaluations = io.BytesIO()
        np.savez(evaluations, timesteps=list(self.history), results=list(self.history.values()))
        write_atomically(self.folder / "evaluations.npz", evaluations.getvalue())
        self.on_score(self.model, is_best)
        self.logger.record(f"eval/{self.key}", mean)
        self.logger.dump(step)
        if self.verbose:
            print(f"{step:>10,} steps: validation {self.key} {mean:.5g}{' (best)' if is_best else ''}")
