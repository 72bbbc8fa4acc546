"""How kernels are compiled and cached."""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

import numba
from numba.core.compiler_lock import global_compiler_lock

from sb3_svpg.kernels.compiling.cache import attach_cache
from sb3_svpg.kernels.compiling.linking import LinkedOnly, SelfContained

Function = TypeVar("Function", bound=Callable[..., Any])
Result = TypeVar("Result")

# Not the whole of fastmath: a NaN must stay a NaN. Sums may be reordered, and products fused or not, so no kernel may
# depend on how a float rounds: round through integers, or keep the arithmetic exact.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "fastmath": {"contract", "reassoc", "nsz"},
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
}


def kernel(function: Callable[..., Result], **options: Any) -> Callable[..., Result]:
    """Compile an entry point on its first call, and cache it on disk if any cache folder is writable."""
    compiled = numba.njit(**_OPTIONS, **options, pipeline_class=SelfContained)(function)
    attach_cache(compiled, function)
    return compiled


def bare_kernel(function: Callable[..., Result]) -> Callable[..., Result]:
    """A kernel that allocates nothing, and counts no references."""
    return kernel(function, _nrt=False)


def typed_kernel(*argument_types: Any) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """A kernel that is compiled once, for these types, and not again for each layout of its arrays."""

    def decorate(function: Callable[..., None]) -> Callable[..., None]:
        compiled: Any = kernel(function)
        is_ready = False

        @wraps(function)
        def call(*arguments: Any) -> None:
            nonlocal is_ready
            if not is_ready:
                with global_compiler_lock:
                    if not compiled.signatures:
                        compiled.compile(argument_types)
                    compiled.disable_compile()
                is_ready = True
            compiled(*arguments)

        return call

    return decorate


def steady_kernel(function: Callable[..., None], **options: Any) -> Callable[..., None]:
    """A kernel whose callers always give it the same types. It skips Numba's slow look at records."""
    compiled: Any = kernel(function, **options)
    entry: Any = None

    @wraps(function)
    def call(*arguments: Any) -> None:
        nonlocal entry
        if entry is None:
            entry = entry_for(compiled, *arguments)
        entry(*arguments)

    return call


def bare_steady_kernel(function: Callable[..., None]) -> Callable[..., None]:
    """Both at once. Counting the references in a nest of tuples is much of a kernel's code, and of its compiling."""
    return steady_kernel(function, _nrt=False)


def entry_for(compiled: Any, *arguments: Any) -> Callable[..., Any]:
    """A kernel's machine code for arguments of these types. Calling it skips Numba's look at them."""
    return compiled.compile(tuple(map(numba.typeof, arguments)))


def inner(function: Function) -> Function:
    """Compile a helper that allocates nothing, without the atomic reference counts that threads would fight over."""
    options: dict[str, Any] = {**_OPTIONS, "_nrt": False, "no_cpython_wrapper": True}
    return cast(Function, numba.njit(**options, pipeline_class=LinkedOnly)(function))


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
