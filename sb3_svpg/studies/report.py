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
from sb3_svpg.studies.figures import Tables, TaskFigures
from sb3_svpg.studies.results import TABLES, as_typed
from sb3_svpg.zoo.entries import is_svpg

_TEXT_COLUMNS = ("task", "method", "sweep", "probe")
_PROBE_TABLES = {
    "Share of weights near zero": {
        "share_near_zero": "|w| < 0.005",
        "share_relatively_near_zero": "|w| ≤ 0.1 of its block's RMS",
    },
    "Settling": {"iterations": "iterations", "share_not_converged": "share not converged"},
}
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; max-width: 1100px; margin: 2em auto; padding: 0 1em; color: #222 }
table { border-collapse: collapse; margin: 1em 0; font-variant-numeric: tabular-nums }
th, td { padding: .25em .9em; border-bottom: 1px solid #ddd; text-align: left }
img { max-width: 100% } pre { white-space: pre-wrap; font-size: 12px } .warning { color: #b00 }
"""


def read_results(folder: Path) -> tuple[dict[str, Any], Tables]:
    if not (path := folder / "study.json").is_file():
        raise FileNotFoundError(f"{folder} has no study.json; give the output folder of `svpg study`")
    summary = json.loads(path.read_bytes())
    check_format(summary.get("format_version"), path)
    tables = {}
    for name, columns in TABLES.items():
        types = {column: str if column in _TEXT_COLUMNS else float for column in columns}
        # Only an empty cell is missing: "None" and "NA" are names.
        tables[name] = pd.read_csv(folder / f"{name}.csv", dtype=types, keep_default_na=False, na_values=[""])
        if name == "scores" and "last_test" not in tables[name]:
            # Results of version 0.1.0 have no such column.
            tables[name]["last_test"] = float("nan")
        if missing := set(columns) - set(tables[name]):
            raise ValueError(f"{folder / name}.csv lacks the columns {sorted(missing)}")
        for column in ("task", "method"):
            tables[name][column] = tables[name][column].map(as_typed)
    return summary, tables


def mean_and_spread(values: pd.Series) -> str:
    values = values.dropna()
    if values.empty:
        return ""
    digits = 4 if values.abs().max() <= 1 else 1
    return f"{values.mean():.{digits}f}" + (f" ± {values.std():.{digits}f}" if len(values) > 1 else "")


def score_table(scores: pd.DataFrame) -> pd.DataFrame:
    groups = scores.groupby(["task", "method"], sort=False)
    columns = {"test": groups["test"].agg(mean_and_spread), "validation": groups["validation"].agg(mean_and_spread)}
    if scores["last_test"].notna().any():
        columns["last model on test"] = groups["last_test"].agg(mean_and_spread)
    if scores["best_on_test"].notna().any():
        columns["best checkpoint on test"] = groups["best_on_test"].agg(mean_and_spread)
    steps = groups["steps"].agg(lambda steps: f"{steps.max():,.0f}")
    return pd.DataFrame({**columns, "seeds": groups.size(), "env steps": steps}).reset_index()


def write_report(results: Path, output: Path) -> Path:
    summary, tables = read_results(results)
    if tables["scores"].empty:
        raise ValueError(f"{results} has no finished run to report")
    title = escape(f"Study: {summary['name']}")
    parts = [
        f"<!doctype html><html lang=en><meta charset=utf-8><title>{title}</title><style>{_STYLE}</style>",
        f"<h1>{title}</h1>",
    ]
    if summary["jobs_without_result"]:
        failures = "".join(f"<br>{escape(f'{job}: {reason}')}" for job, reason in summary["failures"].items())
        parts.append(f"<p class=warning>{summary['jobs_without_result']} jobs have no result.{failures}</p>")
    parts += [
        "<h2>Table 1: scores without noise</h2><p>Mean ± standard deviation over seeds, of the checkpoint chosen on "
        "validation. A score is the accuracy on a bandit, and the return elsewhere.</p>",
        _html(score_table(tables["scores"])),
    ]
    for number, task in enumerate(tables["scores"]["task"].unique(), 1):
        own = {name: table[table["task"] == task] for name, table in tables.items()}
        parts.append(f"<h2>{escape(task)}</h2>")
        for heading, figure in TaskFigures(own, _codings_to_compare(summary["tasks"][task])).all():
            image = io.BytesIO()
            figure.savefig(image, format="png", dpi=80)
            write_atomically(output / "figures" / f"{number}-{_slug(task)}-{_slug(heading)}.png", image.getvalue())
            source = base64.b64encode(image.getvalue()).decode()
            parts.append(f'<h3>{heading}</h3><img alt="{heading}" src="data:image/png;base64,{source}">')
        parts += _probe_tables(own)
    provenance = json.dumps({key: summary[key] for key in ("machine", "job_seconds", "versions", "tasks")}, indent=1)
    parts.append(f"<details><summary>Versions and settings</summary><pre>{escape(provenance)}</pre></details>")
    write_atomically(output / "report.html", "\n".join(parts).encode())
    return output / "report.html"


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
    return table.to_html(index=False, border=0, escape=True)


def _slug(text: str) -> str:
    return re.sub(r"[^a-z0-9]+", "-", text.lower()).strip("-")[:60]
