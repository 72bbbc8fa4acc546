"""Which copy of a helper runs must not depend on what the process compiled before."""

import re

import numba
import numpy as np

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
