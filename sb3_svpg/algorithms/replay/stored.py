"""A model's replay: making it, and its file."""

import io
import os
import pickle
from pathlib import Path
from typing import Any

import numpy as np
from stable_baselines3.common.off_policy_algorithm import OffPolicyAlgorithm

from sb3_svpg.algorithms.common.own_loop import OwnLoop
from sb3_svpg.algorithms.common.settings import AUTO
from sb3_svpg.algorithms.replay import borrowing
from sb3_svpg.algorithms.replay.buffer import Replay
from sb3_svpg.common.saving import ModelFile, whole_file
from sb3_svpg.common.unpickling import checked_pickle

# Beside one of SB3's buffers, our own holds only so many of the newest steps, to measure.
_BESIDE_SB3 = 8192


class ReplayAlgorithm(OwnLoop, OffPolicyAlgorithm):
    """``replay_buffer`` is our own ``_replay``, unless a ``replay_buffer_class`` was given."""

    replay_buffer: Any
    buffer_size: Any
    _replay: Replay
    _history: dict[str, Any]

    def save_replay_buffer(self, path: ModelFile) -> None:
        """The file is written whole or not at all. As in SB3, a name with no suffix gets ``.pkl``."""
        if not isinstance(path, str | os.PathLike):
            return self._write_replay(path)
        with whole_file(_named(path)) as file:
            self._write_replay(file)

    def load_replay_buffer(self, path: ModelFile, truncate_last_traj: bool = True, *, trusted: bool = False) -> None:
        """With the replay that was saved beside it, a loaded model goes on exactly.

        :param truncate_last_traj: for a ``HerReplayBuffer``, as in SB3.
        :param trusted: also run any code in the file of one of SB3's buffers.
        """
        file: Any = _named(path) if isinstance(path, str | os.PathLike) else path
        if self.replay_buffer_class is None:
            self._replay.load(file)
            if self._history["n_adapted"] > self._replay.visits.span[1] or not self._history["n_steps"]:
                self._history["n_adapted"] = 0
        else:
            pickled = file.read_bytes() if isinstance(file, Path) else file.read()
            super().load_replay_buffer(io.BytesIO(checked_pickle(pickled, path, trusted)), truncate_last_traj)
            self.replay_buffer.device = "cpu"
        self._weights_changed()

    def _write_replay(self, file: Any) -> None:
        if self.replay_buffer_class is None:
            self._replay.save(file)
        else:
            pickle.dump(self.replay_buffer, file)

    def _make_replay(self) -> None:
        """Keep the one that it has, unless its readings would mean something else."""
        replay = Replay(self.policy, None if self.buffer_size == AUTO else self.buffer_size, self._is_normalised)
        if hasattr(self, "_replay") and self._replay.meaning == replay.meaning:
            replay = self._replay
        elif self.replay_buffer_class is None:
            self.replay_buffer = self._replay = replay
        else:
            self.buffer_size, self.replay_buffer = replay.buffer_size, None
            self._replay = Replay(self.policy, _BESIDE_SB3, self._is_normalised)
        if self.replay_buffer is None and self.env is not None:
            self.replay_buffer = borrowing.make_buffer(self, self.buffer_size)

    def _follow_normaliser(self) -> None:
        """Its statistics move, so the replay keeps what came before it."""
        normaliser, encoder = self.get_vec_normalize_env(), self.policy.encoder
        if not self._is_normalised or normaliser is None or self.env is None:
            return
        if self._outside_normaliser and normaliser.observation_space != self.observation_space:
            raise ValueError(
                f"ReplaySVPG cannot keep raw readings where {self._outside_normaliser} reshape a VecNormalize's. Put "
                "that outermost, or leave it out: the policy standardises readings by itself"
            )
        units = np.zeros((2, encoder.n_inputs))
        units[1] = 1
        for (part, first, end), key in zip(encoder.places(), encoder.keys or [""], strict=True):
            moments: Any = normaliser.obs_rms.get(key) if isinstance(normaliser.obs_rms, dict) else normaliser.obs_rms
            if moments is not None and part.is_box:
                units[:, first:end] = np.ravel(moments.mean), np.sqrt(np.ravel(moments.var) + normaliser.epsilon)
        self._replay.frame = units[0], units[1]


def _named(path: str | os.PathLike[str]) -> Path:
    return Path(path) if Path(path).suffix else Path(f"{path}.pkl")
