"""A checkpoint is a model's zip file with the normalisation statistics of the same moment inside it."""

import io
from pathlib import Path
from typing import Any

from stable_baselines3.common.base_class import BaseAlgorithm

from sb3_svpg.common.normalising import normalises, own_normaliser
from sb3_svpg.common.saving import Archive, SafelySaved, add_statistics
from sb3_svpg.common.unpickling import dumps


def current_statistics(model: Any) -> bytes | None:
    if not isinstance(model, BaseAlgorithm):
        return None
    if (normaliser := own_normaliser(model)) is not None:
        return dumps(normaliser)
    if normalises(model.get_env()) or getattr(model, "_is_normalised", False):
        raise ValueError(
            "This model learned behind a VecNormalize that its file does not hold, or behind several. Load it with "
            "its env, or give the statistics to the env's description"
        )
    return None


def checkpoint_of(model: BaseAlgorithm) -> bytes:
    """Our classes save one anyway. This makes one of any class."""
    model.save(contents := io.BytesIO())
    if not isinstance(model, SafelySaved):
        add_statistics(contents, model)
    return contents.getvalue()


def saved_statistics(checkpoint: str | Path | bytes) -> bytes | None:
    """The pickled ``VecNormalize`` inside a saved model; None if it has none."""
    return Archive(io.BytesIO(checkpoint) if isinstance(checkpoint, bytes) else checkpoint).statistics()
