"""What gives the top layer its Δ. A loss is one file: a named tuple of arrays, and a function that implements
:func:`judge` for it.
"""

from typing import Any

import numpy as np


def judge(loss: Any, ends: Any, order: np.ndarray, first: int, count: int) -> None:
    """From the outputs of a band's ``ends``, fill in their Δ and the modulators. The weights will climb ``m Δ``.

    The band holds the samples ``order[first : first + count]``. Only kernels can call this.
    """
    raise NotImplementedError
