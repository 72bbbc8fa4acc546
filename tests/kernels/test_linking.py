"""Which copy of a helper runs must not depend on what the process compiled before."""

import re
from pathlib import Path

import numba
import numpy as np
import pytest
from helpers import run_python

import sb3_svpg
from sb3_svpg.kernels.compiling.linking import SelfContained


def linkages_of_a_helper(**options):
    # Recursion keeps it from being inlined.
    @numba.njit("int64(int64)")
    def fibonacci(number):
        return number if number < 2 else fibonacci(number - 1) + fibonacci(number - 2)

    caller = numba.njit(**options)(lambda number: fibonacci(number))
    assert caller(np.int64(10)) == 55
    return set(re.findall(r"^define (\w+) .*@\S*9fibonacci", caller.inspect_llvm(caller.signatures[0]), re.MULTILINE))


def test_a_kernel_keeps_its_helpers_to_itself():
    assert linkages_of_a_helper() == {"linkonce_odr"}
    assert linkages_of_a_helper(pipeline_class=SelfContained) == {"internal"}


KERNEL = """
import numpy as np
from sb3_svpg.kernels.arithmetic.learning import adam_step, AdamStep
weights, ones = np.zeros(3, np.float32), np.ones(3, np.float32)
adam_step(weights, ones, 0 * ones, 0 * ones, AdamStep(0.5, 1.0, 0.0, 0.0, 0.0, 1.0))
print(weights[0])
"""
BREAKS = {
    "names are gone": "del caching.IndexDataCacheFile; sys.modules['sb3_svpg.kernels.compiling.linking'] = None",
    "methods have changed": (
        "from sb3_svpg.kernels.compiling import linking; linking._Library._optimize_final_module = lambda: None; "
        "linking._HelperLibrary._optimize_final_module = caching.FunctionCache.load_overload = lambda: None"
    ),
}


@pytest.mark.parametrize("change", BREAKS)
def test_kernels_still_run_on_a_numba_whose_private_parts_have_changed(change):
    assert run_python("-c", f"import sys; from numba.core import caching; {BREAKS[change]}{KERNEL}") == "-0.5\n"


def test_no_other_folder_touches_numbas_private_parts():
    package = Path(sb3_svpg.__file__).parent
    users = [path for path in package.rglob("*.py") if re.search(r"numba\.(core|cpython|np)\b", path.read_text())]
    assert {path.parent for path in users} == {package / "kernels" / "compiling"}
