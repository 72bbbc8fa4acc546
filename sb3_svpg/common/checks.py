"""Refusals that name the bad value and what is allowed."""

import difflib
import math
from collections.abc import Collection, Iterable
from numbers import Integral, Real
from typing import Any


def check_choice(name: str, value: Any, allowed: Collection[Any]) -> None:
    if value not in list(allowed):
        raise ValueError(f"{name} must be one of {', '.join(map(repr, allowed))}; got {value!r}")


def check_integer(name: str, value: Any, low: int, high: float = math.inf) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or not low <= int(value) <= high:
        allowed = f"of at least {low}" if high == math.inf else f"from {low} to {high}"
        raise ValueError(f"{name} must be an integer {allowed}; got {value!r}")


def check_number(name: str, value: Any, low: float = 0, high: float = math.inf, *, above: bool = False) -> None:
    """Require a finite number from ``low`` to ``high``; with ``above``, ``low`` itself is refused."""
    is_number = isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)
    if not (is_number and low <= value <= high and not (above and value == low)):
        bounds = [f"above {low}" if above else f"at least {low}"] if low > -math.inf else []
        bounds += [f"at most {high}"] if high < math.inf else []
        raise ValueError(f"{name} must be a finite number {' and '.join(bounds)}".rstrip() + f"; got {value!r}")


def is_auto(value: Any) -> bool:
    return isinstance(value, str) and value == "auto"


def check_number_or_auto(name: str, value: Any, low: float = 0, high: float = math.inf, *, whole: bool = False) -> None:
    if not is_auto(value):
        (check_integer if whole else check_number)(f"{name} (unless 'auto')", value, low, high)  # type: ignore[arg-type]


def check_known(kind: str, names: Iterable[Any], allowed: Collection[str]) -> None:
    for name in names:
        if name not in allowed:
            close = difflib.get_close_matches(str(name), list(allowed), n=1)
            hint = f" Did you mean {close[0]!r}?" if close else ""
            raise ValueError(f"Unknown {kind} {name!r}.{hint} Allowed: {', '.join(sorted(allowed))}")


def missing_extra(package: str, extra: str) -> ImportError:
    return ImportError(f'This needs {package}. In your clone of sb3-svpg, run: pip install ".[{extra}]"')
