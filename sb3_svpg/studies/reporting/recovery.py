"""How a life went after each change."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import pandas as pd

from sb3_svpg.studies.measuring.lives import Life
from sb3_svpg.studies.reporting.tables import mean_and_spread

# Of the earlier return's size, so that a negative return has a mark below it too.
_LOSS_ALLOWED = 0.2


def recoveries(windows: pd.DataFrame, lives: Mapping[str, Life]) -> pd.DataFrame:
    """For one task: a row for each method, seed and change. No figure looks past the next change.

    :param lives: by method.
    """
    rows = []
    for (task, method, seed), own in windows.groupby(["task", "method", "seed"], sort=False):
        life, run = lives[str(method)], {"task": task, "method": method, "seed": int(seed)}
        for (previous, at), (_, following) in pairwise(pairwise([0, *life.change_times(), life.steps])):
            earlier, later = (own[own["steps"].between(*ends, "right")] for ends in ((previous, at), (at, following)))
            rows.append({**run, "change_at": at, **_recovery(earlier, later.assign(steps=later["steps"] - at), life)})
    return pd.DataFrame(rows)


def _recovery(earlier: pd.DataFrame, later: pd.DataFrame, life: Life) -> dict[str, Any]:
    before, counted = _last_return(earlier), later[later["steps"] <= life.reward_steps]
    return {
        "return_before": before,
        "return_after": _last_return(later[later["steps"] <= life.recovery_steps]),
        "steps_to_recover": later["steps"][later["return"] >= before - _LOSS_ALLOWED * abs(before)].min(),
        "reward_after": counted["reward"].sum(),
        "recovery_steps": min(life.recovery_steps, later["steps"].max()),
        "reward_steps": counted["steps"].max(),
    }


def _last_return(windows: pd.DataFrame) -> float:
    returns = windows["return"].dropna()
    return float(returns.iloc[-1]) if len(returns) else float("nan")


def recovery_table(rows: pd.DataFrame) -> pd.DataFrame:
    """The rows of :func:`recoveries`, over seeds."""
    lines = [
        {
            "change at": f"{at:,}",
            "method": method,
            "return before": mean_and_spread(own["return_before"]),
            "return after": _with_span(own["return_after"], "by", own["recovery_steps"]),
            "steps until 80% is back": _steps_to_recover(own["steps_to_recover"]),
            "reward after": _with_span(own["reward_after"], "in", own["reward_steps"]),
        }
        for at, change in rows.groupby("change_at")
        for method, own in change.groupby("method", sort=False)
    ]
    return pd.DataFrame(lines)


def _with_span(values: pd.Series, word: str, steps: pd.Series) -> str:
    return f"{mean_and_spread(values) or 'no whole episode'} {word} {steps.max():,.0f} steps"


def _steps_to_recover(steps: pd.Series) -> str:
    if steps.isna().all():
        return "not seen"
    missing = f"; not seen in {steps.isna().sum()} of {len(steps)} seeds" if steps.isna().any() else ""
    return f"{steps.mean():,.0f} (at most {steps.max():,.0f}{missing})"
