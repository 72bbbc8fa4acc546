"""The way in to ``cache`` and ``linking``, which use Numba's private names.

They only save time. If a new Numba breaks either, kernels compile as Numba would by itself, and in every process.
"""

import warnings
from collections.abc import Callable
from functools import cache
from importlib import import_module
from typing import Any

import numba


@cache
def report(part: str) -> None:
    warnings.warn(f"Numba {numba.__version__} does not fit sb3-svpg's {part}, so runs start more slowly", stacklevel=2)


@cache
def _module(part: str) -> Any:
    try:
        return import_module(f"{__package__}.{part}")
    except (ImportError, AttributeError, TypeError):
        return report(part)


def attach_cache(dispatcher: Any, function: Callable[..., Any]) -> None:
    if (own := _module("cache")) is not None:
        try:
            own.attach_cache(dispatcher, function, lambda: report("cache"))
        except (AttributeError, TypeError):
            report("cache")


def pipeline(is_helper: bool) -> dict[str, Any]:
    """Options for ``numba.njit``."""
    own = _module("linking")
    return {} if own is None else {"pipeline_class": own.LinkedOnly if is_helper else own.SelfContained}
