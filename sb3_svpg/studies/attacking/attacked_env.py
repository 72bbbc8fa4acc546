"""The place of an attack: after an env's wrappers, and before normalisation and stacking, as for input noise."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import torch as th
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper
from svpg_envs.bandit import ClassificationBandit
from svpg_envs.vec_env import BanditVecEnv

from sb3_svpg.evaluation.description import EnvDescription
from sb3_svpg.studies.attacking.observations import Columns

# From the true stack of frames, the earlier frames as they were shown, the labels and the step, to the frame to show.
Attack = Callable[[th.Tensor, th.Tensor, th.Tensor | None, int], th.Tensor]


class AttackedEnv(VecEnvWrapper):
    """For the envs of :func:`sb3_svpg.evaluation.score`. A frame is attacked once, and stays so within a stack.

    :param n_examples: of a bandit, those that are scored; by default all.
    """

    def __init__(
        self, venv: VecEnv, columns: Columns, attack: Attack, env: EnvDescription, n_examples: int | None
    ) -> None:
        super().__init__(venv)
        self.columns, self.attack, self.n_frames = columns, attack, env.frame_stack or 1
        self.n_examples = n_examples or math.inf

    def reset(self) -> Any:
        clean = self.columns.flatten(self.venv.reset())
        self.true = clean.new_full((len(clean), self.n_frames, clean.shape[1]), math.nan)
        self.shown, self.n_steps = self.true.clone(), 0
        return self._show(clean)

    def step_wait(self) -> Any:
        observations, rewards, dones, infos = self.venv.step_wait()
        self.true[th.as_tensor(dones)] = self.shown[th.as_tensor(dones)] = math.nan
        self.n_steps += 1
        return self._show(self.columns.flatten(observations)), rewards, dones, infos

    def _show(self, clean: th.Tensor) -> Any:
        self.true, self.shown = (th.cat([frames[:, 1:], clean[:, None]], 1) for frames in (self.true, self.shown))
        rows, labels = self._scored()
        if len(rows):
            step = self.n_steps if labels is None else 0
            self.shown[rows, -1] = self.attack(self.true[rows], self.shown[rows, :-1], labels, step)
        return self.columns.unflatten(self.shown[:, -1])

    def _scored(self) -> tuple[th.Tensor, th.Tensor | None]:
        """The envs whose next action counts, and on a bandit their labels."""
        if isinstance(batch := self.unwrapped, BanditVecEnv):
            n_left = int(min(self.n_examples, len(batch.bandit.labels))) - self.n_steps * self.num_envs
            labels = batch.bandit.labels[batch.indices[: max(n_left, 0)]]
            return th.arange(len(labels)), th.as_tensor(labels.astype(np.int64))
        playing = {row: tally.unwrapped for row, tally in enumerate(batch.get_attr("tally")) if not tally.is_over}
        known = [int(env.labels[env.index]) for env in playing.values() if isinstance(env, ClassificationBandit)]
        return th.tensor(list(playing), dtype=th.int64), th.tensor(known) if known else None
