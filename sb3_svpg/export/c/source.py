"""Writing C: literals, tables, and the Jinja templates that they go into."""

import re
import zlib
from collections.abc import Iterable, Sequence
from functools import lru_cache
from importlib import resources
from typing import Any

import jinja2
import numpy as np

_WIDTH = 120
_TYPES = {"float": "float32", "double": "float64", "int": "int32"}


def _dtype(kind: str) -> np.dtype:
    return np.dtype(_TYPES.get(kind, kind.removesuffix("_t")))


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


def word(bits: Any) -> str:
    return f"0x{bits:08X}u"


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
    """What the templates need of one policy: ``flags`` choose their lines, and ``constants`` become macros too."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.flags: dict[str, Any] = {}
        self.constants: dict[str, Any] = {}
        self.texts: dict[str, Any] = {}
        self.tables: list[str] = []
        self.table_bytes = 0
        self._members: list[tuple[str, str, int]] = []

    def keep(self, kind: str, **counts: int) -> None:
        """Add arrays to ``policy_state``. A count of 0 is a single number."""
        self._members += [(kind, name, count) for name, count in counts.items()]

    @property
    def state_bytes(self) -> int:
        """With the status, a learner's seed and record, and the padding at the end."""
        own = sum(_dtype(kind).itemsize * max(count, 1) for kind, _, count in self._members)
        size, unit = (own + 8 + self.texts["record_size"], 8) if self.flags["LEARNS"] else (own + 4, 4)
        return size + -size % unit

    def array(self, kind: str, name: str, values: Any, comment: str = "") -> str:
        """Add a table of numbers, and return its name. C has no empty arrays."""
        with np.errstate(over="ignore"):
            numbers = np.asarray(values if np.size(values) else [0]).astype(_dtype(kind)).ravel()
        return self.add(f"{kind} {name}[{len(numbers)}]", listed(numbers), numbers.nbytes, comment)

    def structs(self, kind: str, name: str, rows: Sequence[Sequence[Any]], field_bytes: int = 4) -> None:
        body = "\n".join(f"    {{{', '.join(map(literal, row))}}}," for row in rows)
        self.add(f"{kind} {name}[{len(rows)}]", body, field_bytes * sum(map(len, rows)))

    def add(self, declaration: str, body: str, n_bytes: int, comment: str = "") -> str:
        self.tables.append(f"/* {comment} */\n" * bool(comment) + f"static const {declaration} = {{\n{body}\n}};")
        self.table_bytes += n_bytes
        return declaration.split()[-1].partition("[")[0]

    def render(self) -> dict[str, bytes]:
        """The three files, by name."""
        constants = {name: literal(value) for name, value in self.constants.items()}
        # The widest first, so that no compiler pads between them.
        state = sorted(self._members, key=lambda member: -_dtype(member[0]).itemsize)
        given = self.flags | constants | self.texts | {"constants": constants, "tables": self.tables, "state": state}
        stamp, templates = word(zlib.crc32(ascii(given).encode())), _templates(self.name)
        return {
            f"{self.name}{end}": templates.get_template(f"policy{end}").render(given, stamp=stamp).encode("ascii")
            for end in (".h", "_tables.h", ".c")
        }


class _Unset(jinja2.StrictUndefined):
    """A flag that was never set is off. Any other use of a missing name is an error."""

    def __bool__(self) -> bool:  # type: ignore[override]
        return False


@lru_cache(maxsize=4)
def _templates(name: str) -> jinja2.Environment:
    """The name goes into the templates, and not into their output, so that a user's keys stay as they are."""

    def load(template: str) -> str:
        text = (resources.files(__package__) / "templates" / template).read_text("ascii")
        return re.sub(r"\b(policy)(?=_|\.[ch]\b)|\bPOLICY(?=_)", lambda old: name if old[1] else name.upper(), text)

    return jinja2.Environment(
        loader=jinja2.FunctionLoader(load), undefined=_Unset, trim_blocks=True, keep_trailing_newline=True
    )
