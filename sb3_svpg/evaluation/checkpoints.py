"""A checkpoint is a model's zip file with the normalisation statistics of the same moment inside it."""

import io
import pickle
import zipfile
from pathlib import Path
from typing import Any

from stable_baselines3.common.base_class import BaseAlgorithm

STATISTICS = "vecnormalize.pkl"


def current_statistics(model: Any) -> bytes | None:
    normalized = model.get_vec_normalize_env() if isinstance(model, BaseAlgorithm) else None
    return None if normalized is None else pickle.dumps(normalized)


def checkpoint_of(model: BaseAlgorithm) -> bytes:
    contents = io.BytesIO()
    model.save(contents)
    if (statistics := current_statistics(model)) is not None:
        with zipfile.ZipFile(contents, "a") as archive:
            archive.writestr(STATISTICS, statistics)
    return contents.getvalue()


def saved_statistics(checkpoint: str | Path | bytes) -> bytes | None:
    """The pickled ``VecNormalize`` inside a model that ``svpg train`` or a study saved; None if it has none."""
    try:
        with zipfile.ZipFile(io.BytesIO(checkpoint) if isinstance(checkpoint, bytes) else checkpoint) as archive:
            return archive.read(STATISTICS) if STATISTICS in archive.namelist() else None
    except zipfile.BadZipFile as error:
        name = "The checkpoint" if isinstance(checkpoint, bytes) else checkpoint
        raise ValueError(f"{name} is corrupt, or is not a saved model: {error}") from error
