"""The folder of a training run, in rl-zoo's layout: what it was trained with, for ``enjoy`` and for resuming."""

import re
from collections import OrderedDict
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import cloudpickle
import yaml

from sb3_svpg.common.saving import STATISTICS, Archive, write_atomically
from sb3_svpg.common.unpickling import checked_pickle, unpickled
from sb3_svpg.common.withheld import Withheld, check_present
from sb3_svpg.zoo.entries import merged

_PICKLED_SETTINGS = "config.pkl"


class _DataLoader(yaml.SafeLoader):
    """With the two Python types that rl-zoo always writes. Any other Python object is withheld."""


_PYTHON = "tag:yaml.org,2002:python/"
_DataLoader.add_constructor(f"{_PYTHON}tuple", lambda loader, node: tuple(loader.construct_sequence(node, True)))  # type: ignore[arg-type]
_DataLoader.add_constructor(
    f"{_PYTHON}object/apply:collections.OrderedDict",
    lambda loader, node: OrderedDict(*loader.construct_sequence(node, True)),  # type: ignore[arg-type]
)
_DataLoader.add_multi_constructor(
    _PYTHON, lambda loader, tag, node: Withheld(f"A run's settings hold the Python {tag}")
)


def storable(entry: dict[str, Any], folder: Path) -> dict[str, Any]:
    """The settings for ``config.yml``. Those that are not plain data, such as a lambda, are pickled beside it."""
    unfit = {name: value for name, value in entry.items() if not _survives_yaml(value)}
    if unfit:
        write_atomically(folder / _PICKLED_SETTINGS, cloudpickle.dumps(unfit))
    return OrderedDict((name, repr(unfit[name]) if name in unfit else entry[name]) for name in sorted(entry))


def _survives_yaml(value: Any) -> bool:
    try:
        return "!!python/" not in yaml.dump(value).replace("!!python/tuple", "")
    except (yaml.YAMLError, TypeError):
        return False


@dataclass(frozen=True)
class SavedRun:
    """What is known of a saved model. ``entry`` is empty for one that is not in a run's folder."""

    model: Path
    algo: str | None
    env_id: str | None
    entry: dict[str, Any]
    statistics: bytes | None
    gym_packages: list[str]
    trusted: bool


def read_run(model: Path, env_name: str, trusted: bool = False) -> SavedRun:
    """:param trusted: run any code in the run's files. Otherwise it is withheld."""
    configs = [model.parent / env_name / "config.yml", *model.parent.glob("*/config.yml")]
    own = next((path.parent for path in configs if path.with_name("args.yml").is_file()), model.parent / env_name)
    entry, flags = _read(own / "config.yml", trusted), _read(own / "args.yml", trusted)
    if (path := own / _PICKLED_SETTINGS).is_file():
        check_present(pickled := unpickled(path.read_bytes(), str(path), trusted))
        entry |= pickled
    # rl-zoo's own script records these only among its flags.
    entry = merged(entry, {key: flags[key] for key in ("env_kwargs", "eval_env_kwargs") if flags.get(key)})
    statistics = (archive := Archive(model, trusted)).statistics()
    if statistics is None and (entry.get("normalize") or archive.is_normalised(None)):
        statistics = _statistics_beside(model, own, trusted)
    if statistics is not None and not entry.get("normalize"):
        entry["normalize"] = True
    return SavedRun(
        model, flags.get("algo"), flags.get("env"), entry, statistics, list(flags.get("gym_packages") or []), trusted
    )


def _statistics_beside(model: Path, own: Path, trusted: bool) -> bytes | None:
    """rl-zoo's own script keeps them apart: the run's last ones, and perhaps those of each checkpoint."""
    of_checkpoint = model.with_name(re.sub(r"_(\d+_steps)$", r"_vecnormalize_\1", model.stem) + ".pkl")
    path = own / STATISTICS if model.stem == own.name else of_checkpoint
    if path.is_file():
        return checked_pickle(path.read_bytes(), path, trusted)
    if (own / STATISTICS).is_file():
        raise ValueError(
            f"{model} holds no VecNormalize statistics, and {own / STATISTICS} are those of the run's last model. To "
            f"use them all the same, copy that file to {path}"
        )
    return None


def _read(path: Path, trusted: bool) -> dict[str, Any]:
    try:
        return (
            dict(yaml.load(path.read_bytes(), yaml.UnsafeLoader if trusted else _DataLoader)) if path.is_file() else {}
        )
    except (yaml.YAMLError, TypeError, ValueError) as error:
        raise ValueError(f"{path} is damaged: {error}") from error
