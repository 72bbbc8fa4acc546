"""A kernel calls its own copies of its helpers, so that it rounds alike whether it was just compiled or was cached.

Numba links a copy of each helper into a kernel and optimises it again, which may reorder its sums. But it leaves the
copy's name public, and the loader then prefers any older function of that name in the process.
"""

import gc
from typing import Any

from llvmlite.binding import Linkage, parse_assembly
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _Library(JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        """Numba would set up passes for each function, which takes longer than it saves the passes on the whole."""
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        super()._optimize_final_module()
        for function in self._final_module.functions:
            if function.linkage == Linkage.linkonce_odr:
                function.linkage = Linkage.internal


class _HelperLibrary(_Library):
    """A helper runs only as a kernel's copy, so optimising it and making machine code of it would be time lost."""

    _final_module: Any

    def _optimize_final_module(self) -> None:
        self._shared_module = whole = self._final_module
        for function in whole.functions:
            if not function.is_declaration and function.linkage == Linkage.external:
                function.linkage = Linkage.linkonce_odr
        # Numba still writes to the variable that holds each function's Python environment.
        variables = [str(one) for one in whole.global_variables if one.linkage == Linkage.common]
        self._final_module = parse_assembly("\n".join([str(self._codegen._create_empty_module(self.name)), *variables]))


class SelfContained(Compiler):
    library_class: type[JITCodeLibrary] = _Library

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.arguments = args, kwargs

    def compile_extra(self, func: Any) -> Any:
        # Compiling makes many objects, and each collection would look through all of torch's too.
        was_collecting = gc.isenabled()
        gc.disable()
        try:
            self.state.library = self.library_class(self.state.targetctx.codegen(), func.__qualname__)
            self.state.library.enable_object_caching()
            return super().compile_extra(func)
        except (AttributeError, TypeError):
            # The library does not fit this Numba. A fault of the kernel itself comes again.
            return Compiler(*self.arguments[0], **self.arguments[1]).compile_extra(func)
        finally:
            if was_collecting:
                gc.enable()


class LinkedOnly(SelfContained):
    library_class = _HelperLibrary
