"""Score the models of `svpg study threshold` from their NIR files: python benchmarks/nir_scores.py runs/threshold/jobs

Each model's weights are rounded to 8 bits, and it plays its study's test episodes on 64 steps a decision.
"""

import argparse
import csv
import io
import tempfile
from contextlib import redirect_stdout
from pathlib import Path

import torch as th
from nir_simulators import SIMULATORS, Simulated

from sb3_svpg import FeedbackSVPG
from sb3_svpg.evaluation import score
from sb3_svpg.evaluation.scoring import TEST_SEED
from sb3_svpg.export import to_nir
from sb3_svpg.studies.running.plan import read_study
from sb3_svpg.studies.running.results import JobCache
from sb3_svpg.zoo.config_files import find_config
from sb3_svpg.zoo.recipe import Recipe

RESULTS = Path(__file__).parent / "measurements" / "nir_scores.csv"


def main(cache: JobCache, only: list[str]) -> None:
    rows = list(csv.reader(RESULTS.open())) if RESULTS.exists() else [["task", "seed", "simulator", "score"]]
    for run in read_study(find_config("threshold", "studies")).runs:
        job, names = run.training, ["ours", *SIMULATORS]
        names = [name for name in names if any(text in f"{run.task} {job.seed} {name}" for text in only or [""])]
        if run.method != "threshold" or not names:
            continue
        model = FeedbackSVPG.load(io.BytesIO(cache.model(job)), coding="spike")
        model.compress(weight_bits=8)
        env = Recipe(job.algo, job.env, job.settings).test_env()
        with tempfile.TemporaryDirectory() as folder, redirect_stdout(io.StringIO()):
            host = to_nir(model, path := Path(folder, "policy.nir"))
            players = {"ours": model} | {name: Simulated(host, name, path) for name in SIMULATORS}
        for name in names:
            value = score(players[name], env, job.test_episodes, TEST_SEED + 100_000 * job.seed, n_envs=50).value
            row = [run.task, str(job.seed), name, f"{value:.5g}"]
            rows = [*(old for old in rows if old[:3] != row[:3]), row]
            print(*row, flush=True)
            with RESULTS.open("w") as file:
                csv.writer(file, lineterminator="\n").writerows(rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("jobs", type=Path, help="the study's folder of finished jobs")
    parser.add_argument("only", nargs="*", help="run just those whose name, such as 'MNIST 60 Norse', has one of these")
    arguments = parser.parse_args()
    th.set_num_threads(1)
    main(JobCache(arguments.jobs), arguments.only)
