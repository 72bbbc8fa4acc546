"""Finding, fetching and reading the MNIST files. A process keeps one read-only copy of each."""

import gzip
import os
import shutil
import tempfile
import zlib
from functools import cache
from http.client import HTTPException
from pathlib import Path

import numpy as np

SPLITS = ("train", "validation", "test")


def data_root(root: str | os.PathLike[str] | None = None) -> Path:
    user_cache = Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache") / "sb3-svpg"
    return Path(root or os.environ.get("SVPG_DATA") or user_cache).expanduser().resolve()


def load_split(
    split: str, root: str | os.PathLike[str] | None = None, download: bool = True
) -> tuple[np.ndarray, np.ndarray]:
    """The images (bytes) and labels of a split."""
    if split not in SPLITS:
        raise ValueError(f"split must be one of {', '.join(SPLITS)}; got {split!r}")
    prefix = "t10k" if split == "test" else "train"
    paths = [_find(f"{prefix}-{kind}-ubyte", data_root(root), download) for kind in ("images-idx3", "labels-idx1")]
    images, labels = map(_read, paths)
    if len(images) != len(labels):
        raise ValueError(f"{paths[0]} has {len(images)} images, but {paths[1]} has {len(labels)} labels")
    n_train = len(labels) - len(labels) // 12
    part = {"train": slice(n_train), "validation": slice(n_train, None), "test": slice(None)}[split]
    return images[part], labels[part]


def _find(name: str, root: Path, download: bool) -> Path:
    home = root / "MNIST" / "raw"
    for folder in (home, root / "raw", root):
        for path in (folder / name, folder / f"{name}.gz"):
            if path.is_file():
                return path
    failure = _download(f"{name}.gz", home) if download else "download=False"
    if failure:
        raise FileNotFoundError(
            f"The MNIST file {name} is missing and was not downloaded ({failure}). Put {name} or {name}.gz in "
            f"{home}, or name its folder with root= or $SVPG_DATA."
        )
    return home / f"{name}.gz"


def _mirrors() -> list[str]:
    from torchvision.datasets import MNIST

    return MNIST.mirrors


def _download(name: str, folder: Path) -> str | None:
    """Fetch one archive, and return what went wrong. It gets its name only once it is whole."""
    from torchvision.datasets import MNIST
    from torchvision.datasets.utils import download_url

    failure = "no mirror"
    for mirror in _mirrors():
        try:
            folder.mkdir(parents=True, exist_ok=True)
            with tempfile.TemporaryDirectory(dir=folder) as scratch:
                download_url(mirror + name, scratch, name, dict(MNIST.resources)[name])
                os.replace(Path(scratch, name), folder / name)
            return None
        except (OSError, RuntimeError, HTTPException) as error:
            failure = str(error)
    return failure


@cache
def _read(path: Path) -> np.ndarray:
    from torchvision.datasets.mnist import read_image_file, read_label_file

    reader = read_image_file if "images" in path.name else read_label_file
    try:
        if path.suffix == ".gz":
            # Unpacked elsewhere, as the data folder may be read-only.
            with tempfile.TemporaryDirectory() as scratch:
                plain = Path(scratch, path.stem)
                with gzip.open(path) as packed, plain.open("wb") as unpacked:
                    shutil.copyfileobj(packed, unpacked)
                values = reader(str(plain)).numpy()
        else:
            values = reader(str(path)).numpy()
    except (AssertionError, EOFError, KeyError, RuntimeError, TypeError, ValueError, gzip.BadGzipFile, zlib.error) as e:
        raise ValueError(
            f"The MNIST file {path} is truncated or corrupt. Put a whole copy in {path.parent}, or delete it to have "
            "it downloaded."
        ) from e
    values.flags.writeable = False
    return values
