"""Running a study's jobs. Each result is stored under a hash of the job's content as soon as it arrives."""

from collections import deque
from collections.abc import Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import closing
from pathlib import Path

from tqdm import tqdm

from sb3_svpg.studies.running import jobs
from sb3_svpg.studies.running.executors import DaskWorkers, LocalWorkers
from sb3_svpg.studies.running.plan import Measurement, Study, Training
from sb3_svpg.studies.running.results import JobCache, write_results

Job = Training | Measurement


def run_study(
    study: Study, output: Path, cache_folder: Path, n_workers: int, scheduler: str | None, only: Sequence[str] = ()
) -> dict[str, str]:
    """Run the jobs that have no result yet, write the tables, and return why each failed job did.

    :param only: run just the jobs whose name contains one of these. The tables still hold every result there is.
    """
    runs = study.select(list(only))
    cache = JobCache(cache_folder)
    output.mkdir(parents=True, exist_ok=True)
    names: dict[str, str] = {}
    trainings: dict[str, Job] = {}
    measurements: dict[str, dict[str, Job]] = {}
    for run in runs:
        names[run.training.key] = run.name
        names |= {job.key: f"{run.name} / {job.name}" for job in run.measurements}
        waiting = measurements.setdefault(run.training.key, {})
        waiting |= {job.key: job for job in run.measurements if not cache.has(job)}
        if not cache.has(run.training):
            trainings[run.training.key] = run.training
    n_left = len(trainings) + sum(map(len, measurements.values()))
    ready = deque(trainings.values())
    ready += [job for key, waiting in measurements.items() if key not in trainings for job in waiting.values()]

    failures: dict[str, str] = {}
    running: dict[Future, Job] = {}
    workers = DaskWorkers(scheduler) if scheduler else LocalWorkers(n_workers)
    try:
        with closing(workers), tqdm(total=len(names), initial=len(names) - n_left, unit="job", smoothing=0) as progress:
            while ready or running:
                while ready and len(running) < workers.capacity:
                    job = ready.popleft()
                    work = (
                        (jobs.train, job)
                        if isinstance(job, Training)
                        else (jobs.measure, job, cache.model(job.training))
                    )
                    running[workers.submit(*work)] = job
                for future in wait(running, return_when=FIRST_COMPLETED).done:
                    job = running.pop(future)
                    dependents = measurements.get(job.key, {}).values()
                    try:
                        result = future.result()
                    except Exception as error:
                        failures[names[job.key]] = f"{type(error).__name__}: {error}"
                        progress.write(f"FAILED {names[job.key]}: {failures[names[job.key]]}")
                        progress.update(1 + len(dependents))
                    else:
                        cache.store(job, *result)
                        ready += dependents
                        progress.set_postfix_str(names[job.key], refresh=False)
                        progress.update()
    finally:
        write_results(study, cache, output, failures)
    return failures
