"""``svpg export``: a saved model as ONNX, C or NIR."""

import argparse
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import Any


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser("svpg export", description="Write a saved model for use outside this package.")
    formats = parser.add_subparsers(dest="format", required=True, metavar="FORMAT")

    def add(name: str, summary: str, output: str) -> argparse.ArgumentParser:
        own = formats.add_parser(name, help=summary, description=f"Write {summary}.")
        own.add_argument("model", type=Path, help="a model's zip file; a run's normalisation goes with it")
        own.add_argument("output", type=Path, help=output)
        own.add_argument("--trusted", action="store_true", help="run any code that the model's files hold")
        own.add_argument(
            "--harmless-wrappers",
            nargs="+",
            default=[],
            metavar="NAME",
            help="wrappers around its VecNormalize that change no observation",
        )
        return own

    onnx = add("onnx", "a graph for ONNX Runtime and its like", "the file to write")
    onnx.add_argument("--no-float64", action="store_true", help="for runtimes that have only float32")
    c = add("c", "C99 for a microcontroller", "the folder to write into")
    c.add_argument("--name", default="policy", help="of the files, functions and types (default: policy)")
    c.add_argument("--integers", action="store_true", help="run on spikes with no floats; needs weight_bits")
    c.add_argument("--learn", action="store_true", help="go on learning on the device, as OnlineSVPG does")
    c.add_argument("--max-ram", type=int, metavar="BYTES", help="refuse a policy that needs more RAM")
    c.add_argument("--coding", choices=("rate", "spike"), help="run on these, and not as the model was saved")
    add("nir", "threshold neurons for neuromorphic toolchains", "the file to write")
    return parser


def run(argv: list[str]) -> int:
    args = _parser().parse_args(argv)
    if not args.model.is_file():
        raise FileNotFoundError(f"There is no file {args.model}; name a model's zip file")
    if args.output.exists() and args.output.samefile(args.model):
        raise ValueError(f"{args.output} is the model itself; name another output")
    if args.format == "c" and args.integers and args.coding == "rate":
        raise ValueError("--integers runs on spikes, so it does not go with --coding rate")
    from sb3_svpg import export

    model, note = _load(args.model, args.format == "c" and args.learn, args.trusted), ""
    options = {"harmless_wrappers": args.harmless_wrappers}
    if args.format == "onnx":
        export.to_onnx(model, args.output, float64=not args.no_float64, **options)
    elif args.format == "nir":
        export.to_nir(model, args.output, **options)
    else:
        if args.coding:
            model.set_dynamics(coding=args.coding)
        options |= {name: getattr(args, name) for name in ("name", "integers", "learn", "max_ram")}
        note = f", which needs {export.to_c(model, args.output, **options)}"
    print(f"Wrote {args.output}{note}")
    return 0


def _load(path: Path, learns: bool, trusted: bool) -> Any:
    from sb3_svpg import SVPG, OnlineSVPG
    from sb3_svpg.common.normalising import give_statistics
    from sb3_svpg.zoo.runs import read_run
    from sb3_svpg.zoo.trust import check_only_data

    saved = read_run(path, path.stem, trusted)
    # A user's own policy class loads only once its module is imported. The package of an env may be missing.
    for module in saved.gym_packages:
        with suppress(ModuleNotFoundError):
            import_module(module)
    check_only_data(saved, ["policy"])
    model = (OnlineSVPG if learns else SVPG).load(path, device="cpu", trusted=trusted)
    if saved.statistics is not None:
        # rl-zoo's own script keeps them beside the model.
        give_statistics(model, saved.statistics)
    return model
