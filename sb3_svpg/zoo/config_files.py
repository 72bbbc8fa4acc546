"""Reading the yaml files that people type, and finding the ones that ship with the package."""

import codecs
import re
from importlib.resources import files
from pathlib import Path
from typing import Any

import yaml

# UTF-32 first: its little-endian mark starts with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


class _Loader(yaml.SafeLoader):
    """Safe yaml that reads ``1e-3`` as a number, and refuses a repeated key, where yaml would drop the first."""

    def compose_mapping_node(self, anchor: Any) -> yaml.MappingNode:
        node, seen = super().compose_mapping_node(anchor), set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode):
                if key.value in seen:
                    raise yaml.MarkedYAMLError(problem=f"{key.value!r} is given twice", problem_mark=key.start_mark)
                seen.add(key.value)
        return node


def _scientific(loader: _Loader, node: Any) -> float:
    number = float(node.value.replace("_", ""))
    return int(number) if number.is_integer() else number


_Loader.add_implicit_resolver("!scientific", re.compile(r"^[-+]?\.?\d[\d_.]*[eE][-+]?\d+$"), list("-+.0123456789"))
_Loader.add_constructor("!scientific", _scientific)


def read_yaml(path: Path) -> dict[str, Any]:
    raw = path.read_bytes()
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), "utf-8-sig")
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError as error:
        line = raw[: error.start].count(b"\n") + 1
        raise ValueError(
            f"{path}, line {line}, is not {encoding.removesuffix('-sig')} text; save it as UTF-8"
        ) from error
    if "\0" in text:
        raise ValueError(f"{path} looks like UTF-16 with no byte-order mark; save it as UTF-8")
    try:
        content = yaml.load(text.replace("\N{NO-BREAK SPACE}", " "), _Loader)
    except (yaml.YAMLError, ValueError) as error:
        raise ValueError(f"{path} is not valid yaml: {error}") from error
    if not isinstance(content, dict):
        raise ValueError(f"{path} must hold a mapping of names to settings; got {content!r:.60}")
    return content


def find_config(name: str, folder: str = "", near: Path | None = None) -> Path:
    """A file by its path (from ``near``, if given), or else a shipped one by its name."""
    if (path := (near or Path()) / Path(name).expanduser()).is_file():
        return path
    package = Path(str(files("svpg_zoo_configs"))) / folder
    shipped = {file.stem: file for file in package.glob("*.yml")}
    if (found := shipped.get(name.removesuffix(".yml"))) is None:
        raise FileNotFoundError(
            f"No file {name!r}, and no shipped config of that name. Shipped: {', '.join(sorted(shipped))}"
        )
    return found
