"""The disk cache of compiled kernels: Numba's own, but it never trusts a damaged or outdated file.

Numba has no public hook for this, so every use of its cache's private names is here.
"""

import hashlib
import inspect
import io
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from threading import Lock
from typing import Any

from numba.core.caching import FunctionCache, IndexDataCacheFile, NullCache

_SEAL_LENGTH = hashlib.sha256().digest_size
_first_to_compile = Lock()


def attach_cache(dispatcher: Any, function: Callable[..., Any], on_misfit: Callable[[], None]) -> None:
    """Give a Numba function its cache, in the first of Numba's cache folders that is writable."""
    try:
        dispatcher._cache = _DiskCache(function, on_misfit)
    except RuntimeError:
        dispatcher._cache = _NoCache()


def _explain_wait(outlook: str) -> None:
    # Never released, so only the first kernel of a process speaks.
    if _first_to_compile.acquire(blocking=False):
        print(f"sb3-svpg: compiling kernels for this CPU, which takes a while. {outlook}", file=sys.stderr, flush=True)


@cache
def _digest_of_sources(folder: Path) -> bytes:
    """A kernel has its helpers compiled into it, and Numba watches only the kernel's own file."""
    sources = sorted({*folder.glob("*.py"), *Path(__file__).parents[1].rglob("*.py")})
    return hashlib.sha256(b"\0".join(path.read_bytes() for path in sources if path.is_file())).digest()


class _SealedFiles(IndexDataCacheFile):
    """Each file ends in a hash of its contents and of the sources. Damaged machine code would crash the process."""

    def load(self, key: Any) -> Any:
        # Two processes that compile different signatures at once can pick the same data file.
        saved_key, compiled = super().load(key) or (None, None)
        return compiled if saved_key == key else None

    def save(self, key: Any, data: Any) -> None:
        super().save(key, (key, data))

    def _load_index(self) -> dict[Any, str]:
        return super()._load_index() if self._is_whole(self._index_path) else {}

    def _load_data(self, name: str) -> Any:
        return super()._load_data(name) if self._is_whole(self._data_path(name)) else None

    @contextmanager
    def _open_for_write(self, filepath: str) -> Iterator[io.BytesIO]:
        contents = io.BytesIO()
        yield contents
        with super()._open_for_write(filepath) as file:
            file.write(contents.getvalue() + self._seal(contents.getvalue()))

    def _seal(self, contents: bytes) -> bytes:
        return hashlib.sha256(repr((self._version, self._source_stamp)).encode() + contents).digest()

    def _is_whole(self, path: str) -> bool:
        try:
            contents = Path(path).read_bytes()
        except OSError:
            return False
        return contents[-_SEAL_LENGTH:] == self._seal(contents[:-_SEAL_LENGTH])


class _DiskCache(FunctionCache):
    def __init__(self, function: Callable[..., Any], on_misfit: Callable[[], None]) -> None:
        super().__init__(function)
        self.on_misfit = on_misfit
        stamp = self._impl.locator.get_source_stamp(), _digest_of_sources(Path(inspect.getfile(function)).parent)
        self._cache_file = _SealedFiles(self.cache_path, self._impl.filename_base, stamp)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            compiled = super().load_overload(sig, target_context)
        except (AttributeError, TypeError):
            return self.on_misfit()
        if compiled is None:
            _explain_wait(f"Later runs load them from {self.cache_path}")
        return compiled

    def save_overload(self, sig: Any, data: Any) -> None:
        # A full disk costs the next run a compilation, and must not end this one.
        with suppress(OSError, AttributeError, TypeError):
            super().save_overload(sig, data)


class _NoCache(NullCache):
    def load_overload(self, sig: Any, target_context: Any) -> None:
        _explain_wait("No cache folder is writable; set NUMBA_CACHE_DIR to keep them for later runs")
