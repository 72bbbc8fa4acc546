"""Saved files carry a format version, and replace the previous file only once they are whole."""

import io
import json
import os
import pickle
import uuid
import zipfile
import zlib
from collections.abc import Iterable
from pathlib import Path
from typing import Any, Self

from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.save_util import open_path

FORMAT_VERSION = 1
UNREADABLE = (zipfile.BadZipFile, zlib.error, pickle.UnpicklingError, EOFError, KeyError, RuntimeError, ValueError)

ModelFile = str | Path | io.BufferedIOBase


def write_atomically(path: str | os.PathLike[str], contents: bytes) -> None:
    """Write beside ``path`` and rename, so that an interruption or a full disk leaves the old file as it was."""
    path = Path(path).resolve()
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.partial")
    try:
        with partial.open("wb") as file:
            file.write(contents)
            file.flush()
            os.fsync(file.fileno())
        os.replace(partial, path)
    finally:
        partial.unlink(missing_ok=True)


def check_format(version: Any, source: object) -> None:
    if not isinstance(version, int):
        raise ValueError(f"{source} was not saved by sb3-svpg: it has no format version")
    if version > FORMAT_VERSION:
        raise ValueError(
            f"{source} has format version {version}, but this sb3-svpg reads up to {FORMAT_VERSION}. Upgrade sb3-svpg"
        )


def _check_file(path: ModelFile) -> None:
    """Check a saved model's checksums and format, before any of its pickled code runs."""
    file = open_path(path, "r", suffix="zip")
    try:
        with zipfile.ZipFile(file) as archive:
            if damaged := archive.testzip():
                raise zipfile.BadZipFile(f"bad checksum in {damaged}")
            data = json.loads(archive.read("data"))
    except UNREADABLE as error:
        raise ValueError(f"{path} is corrupt, or is not a saved model: {error}") from error
    finally:
        if file is not path:
            file.close()
    check_format(data.get("format_version"), path)


class SafelySaved(BaseAlgorithm):
    """SB3's ``save`` and ``load``, with a format version, atomic writes and clear errors."""

    def save(self, path: ModelFile, exclude: Iterable[str] | None = None, include: Iterable[str] | None = None) -> None:
        self.format_version = FORMAT_VERSION
        if not isinstance(path, str | os.PathLike):
            return super().save(path, exclude, include)
        contents = io.BytesIO()
        super().save(contents, exclude, include)
        write_atomically(path if Path(path).suffix else f"{path}.zip", contents.getvalue())

    @classmethod
    def load(cls, path: ModelFile, *args: Any, **kwargs: Any) -> Self:
        if isinstance(path, str | os.PathLike) and Path(path).is_dir():
            # rl-zoo puts a folder of the same name beside each model.
            path = f"{Path(path)}.zip"
        _check_file(path)
        return super().load(path, *args, **kwargs)
