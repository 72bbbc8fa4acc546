"""How kernels are compiled, cached and spread over threads."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import wraps
from itertools import pairwise
from typing import Any, TypeVar, cast

import numba

from sb3_svpg.kernels.cache import attach_cache

Function = TypeVar("Function", bound=Callable[..., Any])
Result = TypeVar("Result")

# Not the whole of fastmath: a NaN must stay a NaN.
_OPTIONS: dict[str, Any] = {"nogil": True, "fastmath": {"contract", "reassoc", "nsz"}, "error_model": "numpy"}


def kernel(function: Callable[..., Result]) -> Callable[..., Result]:
    """Compile an entry point on its first call, and cache it on disk if any cache folder is writable."""
    compiled = numba.njit(**_OPTIONS)(function)
    attach_cache(compiled, function)
    return compiled


def inner(function: Function) -> Function:
    """Compile a helper that allocates nothing, without the atomic reference counts that threads would fight over."""
    options: dict[str, Any] = {**_OPTIONS, "_nrt": False, "no_cpython_wrapper": True}
    return cast(Function, numba.njit(**options)(function))


def interruptible(function: Function) -> Function:
    """For a caller of kernels that return arrays: Numba wraps a Ctrl-C that arrives in one in SystemErrors."""

    @wraps(function)
    def call(*args: Any, **kwargs: Any) -> Any:
        try:
            return function(*args, **kwargs)
        except SystemError as error:
            cause: BaseException = error
            while isinstance(cause, SystemError) and cause.__cause__ is not None:
                cause = cause.__cause__
            raise cause from None

    return cast(Function, call)


def over_shards(work: Callable[[slice], Result], n_samples: int, n_shards: int, n_threads: int) -> list[Result]:
    """Run ``work`` on contiguous shards of a batch.

    The threads live for one call. Numba's own pools outlive it, and a forked child can then hang or abort.
    """
    n_shards = max(1, min(n_shards, n_samples))
    shards = [slice(*ends) for ends in pairwise(n_samples * shard // n_shards for shard in range(n_shards + 1))]
    if n_threads == 1 or n_shards == 1:
        return [work(shard) for shard in shards]
    waiting, results = iter(list(enumerate(shards))), {}

    def take_shards() -> None:
        try:
            for place, shard in waiting:
                results[place] = work(shard)
        finally:
            # After an error or Ctrl-C, leave nothing for the other threads to start.
            list(waiting)

    # The caller works too: a thread that only collected results would take a core at the end of each shard.
    n_helpers = min(n_threads, n_shards) - 1
    with ThreadPoolExecutor(n_helpers) as pool:
        helpers = [pool.submit(take_shards) for _ in range(n_helpers)]
        take_shards()
    for helper in helpers:
        helper.result()
    return [results[place] for place in range(n_shards)]
