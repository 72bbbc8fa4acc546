"""The configs and studies that come with the package."""

from importlib.resources import files
from itertools import takewhile
from pathlib import Path

# Each folder of configs, and what it holds.
FOLDERS = {"ours": "Ours", "paper": "The paper's method", "baselines": "Baselines"}


def shipped_files(folder: str = "") -> dict[str, Path]:
    """By name: those of one folder, or all the configs."""
    package = Path(str(files("svpg_zoo_configs")))
    return {
        path.stem: path for own in ([folder] if folder else FOLDERS) for path in sorted(package.glob(f"{own}/*.yml"))
    }


def shipped_config(name: str, folder: str = "") -> Path | None:
    return shipped_files(folder).get(name)


def purpose(path: Path) -> str:
    """The comment that a file opens with."""
    comment = takewhile(lambda line: line.startswith("#"), path.read_text(encoding="utf-8").splitlines())
    return " ".join(line.lstrip("# ") for line in comment)
