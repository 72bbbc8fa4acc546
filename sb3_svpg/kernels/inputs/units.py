"""Noticing inputs that are plainly in another unit than in training.

Each reading, and each array as a whole, has a suspicion that odd values raise and usual ones lower. A change of unit
is a jump, so values that come by way of the doubtful ones in between are taken for drift, and raise none.
"""

import numpy as np

from sb3_svpg.kernels.compiling.jit import inner, kernel

_USUAL, _DOUBTFUL, _ODD = range(3)
_CONVINCED, _DRIFTING = 20, -16
# The columns of a table of checks.
FIRST, END, CENTRE, SPREAD, SIZE, IS_WHOLE, SUSPICION, LAST = range(8)


@kernel
def find_other_unit(checks: np.ndarray, sizes: np.ndarray, values: np.ndarray) -> tuple[int, int]:
    """The first sample and check at which a suspicion is proved, or -1 for both.

    :param checks: a row for each. One with a spread is of one reading, and any other of the size of an array.
    :param sizes: one over each input's usual size; 0 for one that says nothing.
    """
    for sample in range(len(values)):
        for index in range(len(checks)):
            check = checks[index]
            row = values[sample, int(check[FIRST]) : int(check[END])]
            if check[SPREAD]:
                mark, verdict = float(np.float64(row[0])), _judge_reading(check, row[0])
            else:
                mark, verdict = _judge_array(check, row, sizes[int(check[FIRST]) : int(check[END])])
                if verdict == _ODD and check[IS_WHOLE] and _has_fractions(row):
                    return sample, index
            # A sentinel repeats itself, and 0 is the same in every unit.
            if mark and mark != check[LAST] and _is_proved(check, verdict):
                return sample, index
            check[LAST] = mark if verdict == _ODD else check[LAST]
    return -1, -1


@inner
def _judge_reading(check: np.ndarray, value: float) -> int:
    score, centre = abs(value - check[CENTRE]) / check[SPREAD], abs(check[CENTRE])
    if score > 30 or (score > 4 and abs(value) < centre / 20):
        return _ODD
    return _DOUBTFUL if score > 8 or (score > 3 and abs(value) < centre / 4) else _USUAL


@inner
def _judge_array(check: np.ndarray, row: np.ndarray, sizes: np.ndarray) -> tuple[float, int]:
    """A sum that tells rows apart, and the verdict. ``check[SIZE]`` is the largest relative size that is no news."""
    total = largest = 0.0
    for column in range(len(row)):
        size = abs(row[column]) * sizes[column]
        total, largest = total + size * (column + 1), max(largest, size)
    if largest < 1 / 30 or largest > 30 * check[SIZE]:
        return total, _ODD
    return total, _DOUBTFUL if largest < 1 / 6 or largest > 6 * check[SIZE] else _USUAL


@inner
def _has_fractions(row: np.ndarray) -> bool:
    n_fractions = 0
    for value in row:
        n_fractions += value != np.floor(value)
    return n_fractions > 0


@inner
def _is_proved(check: np.ndarray, verdict: int) -> bool:
    if verdict == _USUAL:
        check[SUSPICION] = max(check[SUSPICION] - 3, 0.0)
    elif check[SUSPICION] > _DRIFTING:
        check[SUSPICION] += 1 if verdict == _ODD else -2
    return check[SUSPICION] >= _CONVINCED
