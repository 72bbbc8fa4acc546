"""Handing a command line to rl-zoo's own parsers."""

import argparse
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from unittest.mock import patch


def peek(argv: list[str], defaults: dict[tuple[str, ...], str | None]) -> argparse.Namespace:
    """The values of a few of the zoo's flags, on which our defaults for the others depend."""
    parser = argparse.ArgumentParser(add_help=False, allow_abbrev=False)
    for flags, default in defaults.items():
        parser.add_argument(*flags, default=default)
    # Only whole flags: argparse would take the zoo's -f... and -c... flags for ours with a value attached.
    known = {flag for flags in defaults for flag in flags}
    words = [word if not word.startswith("-") or word.partition("=")[0] in known else "--other" for word in argv]
    return parser.parse_known_args(words)[0]


@contextmanager
def zoo_arguments(command: str, defaults: list[str], argv: list[str]) -> Iterator[None]:
    """The zoo reads ``sys.argv``. Our defaults come first there, so that the user's flags win."""
    with patch.object(sys, "argv", [f"svpg {command}", *defaults, *argv]):
        yield
