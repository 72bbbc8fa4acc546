"""Finished jobs on disk, and the tidy tables made from them."""

import csv
import io
import json
import os
import platform
import re
import zipfile
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from sb3_svpg.common.saving import FORMAT_VERSION, UNREADABLE, write_atomically
from sb3_svpg.studies.running.plan import RANDOM, RESCORING, Measurement, Run, Study, Training

_KEYS = ("task", "method", "seed")
TABLES = {
    "scores": (*_KEYS, "test", "validation", "best_on_test", "chosen_at", "steps", "last_test"),
    "curves": (*_KEYS, "steps", "validation", "test"),
    "sweeps": (*_KEYS, "sweep", "level", "score", "synaptic_operations"),
    "probes": (*_KEYS, "probe", "x", "value"),
    "costs": (*_KEYS, "inference_ms", "update_ms"),
    "lives": (*_KEYS, "steps", "episodes", "return", "reward"),
}
# A spreadsheet runs a cell that starts so, unless an apostrophe comes first.
_FORMULA = re.compile(r"'*(\s*[=+@-]|\t)")


class JobCache:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        folder.mkdir(parents=True, exist_ok=True)

    def has(self, job: Training | Measurement) -> bool:
        """Whether the job's files are there and whole."""
        needs_model = isinstance(job, Training) and job.algo != RANDOM
        return self.result(job) is not None and (not needs_model or _is_whole(self.folder / f"{job.key}.zip"))

    def result(self, job: Training | Measurement) -> dict[str, Any] | None:
        try:
            result = json.loads((self.folder / f"{job.key}.json").read_bytes())
        except (FileNotFoundError, ValueError):
            return None
        return result if isinstance(result, dict) and {"seconds", "versions"} <= set(result) else None

    def model(self, job: Training) -> bytes | None:
        return None if job.algo == RANDOM else (self.folder / f"{job.key}.zip").read_bytes()

    def store(self, job: Training | Measurement, result: dict[str, Any], model: bytes | None) -> None:
        if model is not None:
            write_atomically(self.folder / f"{job.key}.zip", model)
        write_atomically(self.folder / f"{job.key}.json", json.dumps(result).encode())


def _is_whole(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as archive:
            # A model cut short can pass for a zip file, since the tensors inside it are one.
            return "data" in archive.namelist() and archive.testzip() is None
    except (*UNREADABLE, OSError):
        return False


def _results(run: Run, cache: JobCache) -> dict[str, dict[str, Any] | None]:
    """By job. Under a method's own dynamics, its scores replace those of the training."""
    trained = cache.result(run.training)
    results = {run.training.key: trained, **{job.key: cache.result(job) for job in run.measurements}}
    for key in (job.key for job in run.measurements if job.name == RESCORING):
        rows = [] if trained is None else trained.pop("scores")
        if (rescored := results[key]) is not None:
            rescored["scores"] = [row | rescored["scores"][0] for row in rows]
    return results


def write_results(study: Study, cache: JobCache, output: Path, failures: dict[str, str]) -> None:
    rows: dict[str, list[dict[str, Any]]] = {table: [] for table in TABLES}
    versions: list[dict[str, str]] = []
    seconds: dict[str, float] = {}
    n_missing, models = 0, {}
    for run in study.runs:
        if run.training.algo != RANDOM:
            models[run.name] = f"{run.training.key}.zip"
        for key, result in _results(run, cache).items():
            if result is None:
                n_missing += 1
                continue
            # Methods may share a job.
            seconds[key] = result["seconds"]
            versions += [] if result["versions"] in versions else [result["versions"]]
            for table in TABLES:
                owner = {"task": run.task, "method": run.method, "seed": run.training.seed}
                rows[table] += [{**owner, **row} for row in result.get(table, [])]
    for table, columns in TABLES.items():
        write_table(output / f"{table}.csv", columns, rows[table])
    summary = {
        "format_version": FORMAT_VERSION,
        "name": study.name,
        "machine": f"{platform.system()} {platform.machine()}, {os.cpu_count()} cores",
        "job_seconds": round(sum(seconds.values())),
        "jobs_without_result": n_missing,
        "failures": failures,
        "versions": versions,
        "tasks": study.describe(),
        "models": models,
    }
    write_atomically(output / "study.json", json.dumps(summary, indent=1, default=repr).encode() + b"\n")


def write_table(path: Path, columns: Sequence[str], rows: Iterable[dict[Any, Any]]) -> None:
    text = io.StringIO()
    writer = csv.DictWriter(text, columns, lineterminator="\n")
    writer.writeheader()
    writer.writerows({key: _cell(value) for key, value in row.items()} for row in rows)
    write_atomically(path, text.getvalue().encode())


def _cell(value: Any) -> Any:
    if isinstance(value, str) and _FORMULA.match(value):
        return f"'{value}"
    return f"{value:.7g}" if isinstance(value, float) else value


def as_typed(cell: str) -> str:
    """A name from a table, without the apostrophe that kept it from being a formula."""
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell
