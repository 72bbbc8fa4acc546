"""Folders that no other run has, however many start together."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import count
from pathlib import Path

from filelock import FileLock, Timeout


def claim(folder_of: Callable[[int], Path], first: int) -> int:
    """Make the first of these numbered folders that is not there, and return its number."""
    folder_of(first).parent.mkdir(parents=True, exist_ok=True)
    for number in count(first):
        try:
            folder_of(number).mkdir()
            break
        except FileExistsError:
            continue
    return number


@contextmanager
def borrowed(folder: Path) -> Iterator[Path]:
    """The folder, or while another process has it, NAME_2 and so on. A process that is killed gives its folder back."""
    for number in count(1):
        own = folder.with_name(f"{folder.name}_{number}") if number > 1 else folder
        own.mkdir(parents=True, exist_ok=True)
        try:
            held = FileLock(own / ".lock").acquire(blocking=False)
            break
        except Timeout:
            continue
    with held:
        yield own
