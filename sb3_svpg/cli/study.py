"""``svpg study``."""

import argparse
import os
import sys
from pathlib import Path


def run(argv: list[str]) -> int:
    parser = argparse.ArgumentParser("svpg study", description="Train methods x seeds, and sweep their robustness.")
    parser.add_argument("study", help="a study file, or the name of a shipped one such as quick or paper")
    parser.add_argument("-o", "--output", type=Path, help="folder for the results (default: runs/NAME)")
    parser.add_argument("--cache", type=Path, help="folder for finished jobs and their models (default: OUTPUT/jobs)")
    parser.add_argument("-j", "--jobs", type=int, default=os.cpu_count(), help="local processes (default: one a core)")
    parser.add_argument("--scheduler", metavar="ADDRESS", help="run on the Dask cluster at this address")
    parser.add_argument("--dry-run", action="store_true", help="print the study with its configs filled in, and stop")
    args = parser.parse_args(argv)

    import yaml

    from sb3_svpg.studies.plan import read_study
    from sb3_svpg.studies.runner import run_study
    from sb3_svpg.zoo.config_files import find_config

    path = find_config(args.study, "studies")
    study = read_study(path)
    if args.dry_run:
        print(yaml.dump(study.describe(), sort_keys=False))
        return 0
    output = args.output or Path("runs", path.stem)
    failures = run_study(study, output, args.cache or output / "jobs", args.jobs, args.scheduler)
    for job, reason in failures.items():
        print(f"FAILED {job}: {reason}", file=sys.stderr)
    print(f"Results are in {output}. To draw them: svpg report {output}")
    return 1 if failures else 0
