"""A study's results as PNG figures and one self-contained HTML page."""

import base64
import io
import json
import re
from html import escape
from pathlib import Path
from typing import Any

import pandas as pd

from sb3_svpg.common.saving import check_format, write_atomically
from sb3_svpg.studies.measuring.lives import Life
from sb3_svpg.studies.reporting.figures import Tables, TaskFigures, looks
from sb3_svpg.studies.reporting.recovery import recoveries, recovery_table
from sb3_svpg.studies.reporting.statistics import FEWEST_SEEDS, FEWEST_SEEDS_OF_EACH_TASK
from sb3_svpg.studies.reporting.tables import across_tasks, mean_and_spread, merit_table, score_table
from sb3_svpg.studies.running.plan import LIFE, RANDOM
from sb3_svpg.studies.running.results import TABLES, as_typed, write_table
from sb3_svpg.zoo.entries import is_svpg

_TEXT_COLUMNS = ("task", "method", "sweep", "probe")
_PROBE_TABLES = {
    "Share of weights near zero": {
        "share_near_zero": "|w| < 0.005",
        "share_relatively_near_zero": "|w| ≤ 0.1 of its block's RMS",
    },
    "Cost of a decision": {
        name: name.replace("_", " ") for name in ("score", "synaptic_operations", "neuron_updates", "stored_bits")
    },
    "Settling": {"iterations": "iterations", "share_not_converged": "share not converged"},
}
_RECOVERY_NOTE = (
    "<h3>Recovery from each change</h3><p>A return is the mean of the episodes that ended in one window: the last "
    "before the change, and the last within the given steps after it. No figure looks past the next change. "
    "recoveries.csv has each seed's.</p>"
)
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; max-width: 1100px; margin: 2em auto; padding: 0 1em; color: #222 }
table { border-collapse: collapse; margin: 1em 0; font-variant-numeric: tabular-nums }
th, td { padding: .25em .9em; border-bottom: 1px solid #ddd; text-align: left; white-space: nowrap }
h1, h2 { overflow-wrap: anywhere } .wide { overflow-x: auto }
img { max-width: 100%; min-width: 540px }
pre { white-space: pre-wrap; overflow-wrap: anywhere; font-size: 12px } .warning { color: #b00 }
"""


def read_results(folder: Path) -> tuple[dict[str, Any], Tables]:
    if not (path := folder / "study.json").is_file():
        raise FileNotFoundError(f"{folder} has no study.json; give the output folder of `svpg study`")
    summary = json.loads(path.read_bytes())
    check_format(summary.get("format_version"), path)
    tables = {}
    for name, columns in TABLES.items():
        types = {column: str if column in _TEXT_COLUMNS else float for column in columns}
        source: Any = folder / f"{name}.csv"
        if name == "lives" and not any(map(_lives, summary["tasks"].values())):
            # Results from before there were lives have no such file.
            source = io.StringIO(",".join(columns))
        # Only an empty cell is missing: "None" and "NA" are names.
        tables[name] = pd.read_csv(source, dtype=types, keep_default_na=False, na_values=[""])
        if name == "scores" and "last_test" not in tables[name]:
            # Results of version 0.1.0 have no such column.
            tables[name]["last_test"] = float("nan")
        if missing := set(columns) - set(tables[name]):
            raise ValueError(f"{folder / name}.csv lacks the columns {sorted(missing)}")
        for column in ("task", "method"):
            tables[name][column] = tables[name][column].map(as_typed)
    return summary, tables


def write_report(results: Path, output: Path) -> Path:
    summary, tables = read_results(results)
    if tables["scores"].empty:
        raise ValueError(f"{results} has no finished run to report")
    title = escape(f"Study: {summary['name']}")
    parts = [
        f"<!doctype html><html lang=en><meta charset=utf-8><title>{title}</title><style>{_STYLE}</style>",
        f'<meta name=viewport content="width=device-width, initial-scale=1"><h1>{title}</h1>',
    ]
    if summary["jobs_without_result"]:
        failures = "".join(f"<br>{escape(f'{job}: {reason}')}" for job, reason in summary["failures"].items())
        parts.append(f"<p class=warning>{summary['jobs_without_result']} jobs have no result.{failures}</p>")
    parts += [
        "<h2>Scores without noise</h2><p>Mean ± standard deviation over seeds, of the checkpoint chosen on validation. "
        "A score is the accuracy on a bandit, and the return elsewhere. Intervals and bands are 95% bootstrap ones "
        f"of the mean over seeds. Fewer than {FEWEST_SEEDS} seeds are too few for one, so figures then show each seed "
        "as a dot.</p>",
        _html(score_table(tables["scores"])),
        *_across_tasks(summary, tables["scores"]),
    ]
    styles = looks(list(tables["scores"]["method"].unique()))
    recovered: list[pd.DataFrame] = []
    for number, task in enumerate(tables["scores"]["task"].unique(), 1):
        own, methods = {name: table[table["task"] == task] for name, table in tables.items()}, summary["tasks"][task]
        parts.append(f"<h2>{escape(task)}</h2>")
        if len(own["sweeps"]):
            parts += [
                "<h3>Each sweep as one figure</h3><p>The mean score over the sweep's levels, with its interval; "
                "with too few seeds, ± the standard deviation.</p>",
                _html(merit_table(own["sweeps"])),
            ]
        trained_on = {
            name: {**(one["settings"].get("env_kwargs") or {}), **one.get("env_kwargs", {})}
            for name, one in methods.items()
        }
        lives = _lives(methods)
        changes = sorted({time for life in lives.values() for time in life.change_times()})
        for heading, figure in TaskFigures(own, _codings_to_compare(methods), styles, trained_on, changes).all():
            image = io.BytesIO()
            figure.savefig(image, format="png", dpi=90)
            write_atomically(output / "figures" / f"{number}-{_slug(task)}-{_slug(heading)}.png", image.getvalue())
            source = f"data:image/png;base64,{base64.b64encode(image.getvalue()).decode()}"
            parts.append(f'<h3>{heading}</h3><div class=wide><img alt="{heading}" src="{source}"></div>')
        if len(own["lives"]):
            recovered.append(recoveries(own["lives"], lives))
            parts += [_RECOVERY_NOTE, _html(recovery_table(recovered[-1]))]
        parts += _probe_tables(own)
    if recovered:
        rows = pd.concat(recovered).astype(object)
        write_table(output / "recoveries.csv", list(rows), rows.where(rows.notna(), None).to_dict("records"))
    provenance = json.dumps({key: summary[key] for key in ("machine", "job_seconds", "versions", "tasks")}, indent=1)
    parts.append(f"<details><summary>Versions and settings</summary><pre>{escape(provenance)}</pre></details>")
    write_atomically(output / "report.html", "\n".join(parts).encode())
    return output / "report.html"


def _lives(methods: dict[str, Any]) -> dict[str, Life]:
    return {name: Life(**method[LIFE]) for name, method in methods.items() if LIFE in method}


def _across_tasks(summary: dict[str, Any], scores: pd.DataFrame) -> list[str]:
    random_play = {name for task in summary["tasks"].values() for name, one in task.items() if one["algo"] == RANDOM}
    if (compared := across_tasks(scores, random_play)) is None:
        return []
    return [
        "<h2>Across tasks</h2><p>On each task, 0 is random play, or failing that the worst run, and 1 is the best "
        f"method's mean. Intervals redraw the runs within each task, and need {FEWEST_SEEDS_OF_EACH_TASK} on each "
        "(Agarwal et al. 2021).</p>",
        *map(_html, compared),
    ]


def _probe_tables(tables: Tables) -> list[str]:
    parts = []
    for heading, labels in _PROBE_TABLES.items():
        if len(rows := tables["probes"][tables["probes"]["probe"].isin(labels)]):
            table = rows.pivot_table("value", "method", "probe", mean_and_spread, sort=False).rename(columns=labels)
            parts += [f"<h3>{heading}</h3>", _html(table.rename_axis(columns=None).reset_index())]
    if len(costs := tables["costs"]):
        names = {"inference_ms": "predict on 100 observations (ms)", "update_ms": "train() on one rollout (ms)"}
        parts += [
            "<h3>Costs</h3><p>Medians on one thread, taken while other jobs may have run. An update by "
            "backpropagation includes its forward pass.</p>",
            _html(costs[["method", *names]].round(2).rename(columns=names)),
        ]
    return parts


def _codings_to_compare(methods: dict[str, Any]) -> list[str]:
    """The SVPG methods trained with spikes, and the first rate-coded one, of the same budget if there is one."""
    ours = {name: method["settings"] for name, method in methods.items() if is_svpg(method["algo"])}
    spiking = [name for name in ours if re.search(r"coding\W+spike", str(ours[name].get("policy_kwargs")))]
    rate_coded, budgets = (
        [name for name in ours if name not in spiking],
        {ours[name]["n_timesteps"] for name in spiking},
    )
    alike = [name for name in rate_coded if ours[name]["n_timesteps"] in budgets]
    return spiking and spiking + (alike or rate_coded)[:1]


def _html(table: pd.DataFrame) -> str:
    return f"<div class=wide>{table.to_html(index=False, border=0, escape=True)}</div>"


def _slug(text: str) -> str:
    return re.sub(r"[^a-z0-9]+", "-", text.lower()).strip("-")[:60]
