"""Writing C: literals, tables, and the templates of ``c/``."""

import re
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from importlib import resources
from string import Template
from typing import Any

import numpy as np

_WIDTH = 120
_TYPES = {"float": np.float32, "double": np.float64}


def literal(value: Any) -> str:
    """A float32 becomes a float, and any other real number a double. A string is C already."""
    if isinstance(value, str):
        return value
    if isinstance(value, int | np.integer | np.bool_):
        return str(int(value))
    if not np.isfinite(value):
        raise ValueError(f"The model holds a number that is not finite, or is beyond a float of C: {value}")
    if not isinstance(value, np.float32):
        return repr(float(value))
    # A compiler may warn of a subnormal one.
    return f"{str(value) if abs(value) >= np.finfo(np.float32).tiny else '0.0'}f"


def floats(values: Any) -> Any:
    with np.errstate(over="ignore"):
        return np.float32(values)


def braced(values: Iterable[Any]) -> str:
    return f"{{{', '.join(map(literal, values))}}}"


def listed(values: Iterable[Any], indent: int = 4) -> str:
    """Numbers on as few lines as hold them."""
    lines, line = [], " " * (indent - 1)
    for text in map(literal, values):
        if len(line) + len(text) + 2 > _WIDTH:
            lines.append(line)
            line = " " * (indent - 1)
        line += f" {text},"
    return "\n".join([*lines, line])


def as_comment(name: Any) -> str:
    """A user's name in ASCII, with nothing that could end a comment, begin one or make a trigraph."""
    return re.sub(r"[*?]", lambda found: f"\\x{ord(found[0]):02x}", ascii(name))


class Source:
    """What the templates need of one policy.

    ``flags`` decide their ``#if`` lines, which are not left in the output. ``$name`` in a template stands for an entry
    of ``constants`` or of ``texts``; the constants are macros as well.
    """

    def __init__(self, name: str) -> None:
        self.name = name
        self.flags: dict[str, Any] = {}
        self.constants: dict[str, Any] = {}
        self.texts: dict[str, Any] = {}
        self.tables: list[str] = []

    def array(self, kind: str, name: str, values: Any, comment: str = "") -> str:
        """Add a table of numbers, and return its name. C has no empty arrays."""
        with np.errstate(over="ignore"):
            numbers = np.asarray(values, _TYPES.get(kind, np.int64)).ravel()
        return self.add(f"{kind} {name}[{max(len(numbers), 1)}]", listed(numbers if len(numbers) else [0]), comment)

    def structs(self, kind: str, name: str, rows: Sequence[Iterable[Any]]) -> None:
        self.add(f"{kind} {name}[{len(rows)}]", "\n".join(f"    {braced(row)}," for row in rows))

    def add(self, declaration: str, body: str, comment: str = "") -> str:
        above = "\n".join(textwrap.wrap(f"/* {comment} */", _WIDTH, subsequent_indent=" * ")) + "\n" if comment else ""
        self.tables.append(f"{above}static const {declaration} = {{\n{body}\n}};")
        return declaration.split()[-1].partition("[")[0]

    def render(self, *templates: str) -> bytes:
        folder = resources.files("sb3_svpg.export.c") / "templates"
        text = "\n".join(_chosen((folder / one).read_text("ascii"), self.flags) for one in templates)
        # The name goes in first, so that a user's keys stay as they are.
        text = re.sub(r"\bpolicy(?=_|\.[ch]\b)", self.name, re.sub(r"\bPOLICY_", f"{self.name.upper()}_", text))
        constants = {name: literal(value) for name, value in self.constants.items()}
        macros = (f"#define {name} {f'({one})' if one[0] == '-' else one}" for name, one in constants.items())
        whole = {"constants": "\n".join(macros), "tables": "\n\n".join(self.tables)}
        return re.sub(r"\n{3,}", "\n\n", Template(text).substitute(constants | self.texts | whole)).encode("ascii")


def _chosen(template: str, flags: Mapping[str, Any]) -> str:
    """The lines that the flags choose. An ``#ifdef`` or an ``#ifndef`` is left to the compiler."""
    lines: list[str] = []
    # For each open conditional: whether its present branch is taken, and whether any was. None for the compiler's.
    branches: list[tuple[bool, bool] | None] = []
    for line in template.splitlines(keepends=True):
        word, _, condition = line.strip().partition(" ")
        if word == "#if" or (word in ("#elif", "#else") and branches[-1] is not None):
            was_taken = word != "#if" and (branches.pop() or (True, True))[1]
            holds = word == "#else" or bool(flags.get(condition.lstrip("!"))) != condition.startswith("!")
            branches.append((holds and not was_taken, holds or was_taken))
            continue
        if word in ("#ifdef", "#ifndef"):
            branches.append(None)
        elif word == "#endif" and branches.pop() is not None:
            continue
        if all(branch is None or branch[0] for branch in branches):
            lines.append(line)
    return "".join(lines)
