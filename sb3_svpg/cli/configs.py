"""``svpg configs``: the shipped configs and studies, and what each is for."""

import argparse
import shutil
import textwrap

from sb3_svpg.zoo.shipped import FOLDERS, purpose, shipped_config, shipped_files


def run(argv: list[str]) -> int:
    parser = argparse.ArgumentParser("svpg configs", description="List the shipped configs and studies, or print one.")
    parser.add_argument("name", nargs="?", help="a config to print, as a start for your own; or studies/NAME")
    if (name := parser.parse_args(argv).name) is not None:
        folder, _, stem = name.removesuffix(".yml").rpartition("/")
        if (path := shipped_config(stem, folder)) is None:
            raise ValueError(f"No shipped config {name!r}. `svpg configs` lists them; a study is studies/NAME")
        print(path.read_text(encoding="utf-8"), end="")
        return 0
    titles = {folder: f"{title}, for `svpg train -conf NAME`" for folder, title in FOLDERS.items()}
    for folder, title in (titles | {"studies": "Studies, for `svpg study NAME`"}).items():
        print(f"\n{title}:")
        for name, path in shipped_files(folder).items():
            first = f"  {name:<26}"
            width = max(shutil.get_terminal_size().columns, 2 * len(first))
            print(textwrap.fill(purpose(path), width, initial_indent=first, subsequent_indent=" " * len(first)))
    return 0
