"""The folder of a training run, in rl-zoo's layout: what it was trained with, for ``enjoy`` and for resuming."""

import pickle
import warnings
from collections import OrderedDict
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import cloudpickle
import yaml

from sb3_svpg.common.saving import write_atomically
from sb3_svpg.evaluation.checkpoints import STATISTICS, saved_statistics
from sb3_svpg.zoo.entries import merged

_PICKLED_SETTINGS = "config.pkl"


def storable(entry: dict[str, Any], folder: Path) -> dict[str, Any]:
    """The settings for ``config.yml``. Those that yaml cannot bring back, such as a lambda, are pickled beside it."""
    unfit = {name: value for name, value in entry.items() if not _survives_yaml(value)}
    if unfit:
        write_atomically(folder / _PICKLED_SETTINGS, cloudpickle.dumps(unfit))
    return OrderedDict((name, repr(unfit[name]) if name in unfit else entry[name]) for name in sorted(entry))


def _survives_yaml(value: Any) -> bool:
    try:
        yaml.load(yaml.dump(value), yaml.UnsafeLoader)
    except (yaml.YAMLError, TypeError):
        return False
    return True


@dataclass(frozen=True)
class SavedRun:
    """What is known of a saved model. ``entry`` is empty for one that is not in a run's folder."""

    model: Path
    algo: str | None
    env_id: str | None
    entry: dict[str, Any]
    statistics: bytes | None


def read_run(model: Path, env_name: str) -> SavedRun:
    """As in rl-zoo, reading a run's files can run Python."""
    configs = [model.parent / env_name / "config.yml", *model.parent.glob("*/config.yml")]
    own = next((path.parent for path in configs if path.with_name("args.yml").is_file()), model.parent / env_name)
    entry, flags = _read(own / "config.yml"), _read(own / "args.yml")
    if (own / _PICKLED_SETTINGS).is_file():
        entry |= pickle.loads((own / _PICKLED_SETTINGS).read_bytes())
    # rl-zoo's own script records these only among its flags.
    entry = merged(entry, {key: flags[key] for key in ("env_kwargs", "eval_env_kwargs") if flags.get(key)})
    statistics = saved_statistics(model)
    if statistics is None and (own / STATISTICS).is_file():
        statistics = (own / STATISTICS).read_bytes()
        if model.stem != own.name:
            warnings.warn(f"{model} holds no statistics of its own, so it gets the run's last ones", stacklevel=2)
    if statistics is not None and not entry.get("normalize"):
        entry["normalize"] = True
    return SavedRun(model, flags.get("algo"), flags.get("env"), entry, statistics)


def _read(path: Path) -> dict[str, Any]:
    try:
        return dict(yaml.load(path.read_bytes(), yaml.UnsafeLoader)) if path.is_file() else {}
    except (yaml.YAMLError, TypeError, ValueError) as error:
        raise ValueError(f"{path} is damaged: {error}") from error
