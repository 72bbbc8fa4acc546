"""A reading's running mean and variance, one value at a time, which sentinels and outliers do not move (ours).

The estimate starts from the tightest cluster among the first distinct values, and then takes in each change of value
that falls near it. So a sentinel counts once however often it comes, and so does the resting value of a rare flag.
"""

import numpy as np

from sb3_svpg.kernels.compiling.jit import inner

# The places in a reading's history. Its first distinct values follow, in order of size.
WEIGHT, LAST_NEAR, LAST_FAR, PRESSURE, N_DISTINCT, FIRSTS = range(6)
N_FIRSTS = 12
HISTORY_SIZE = FIRSTS + N_FIRSTS
# Standard deviations beyond which a value is left out.
NEAR = 5.0
# Once far values outnumber near ones by this many, it is the reading that has moved.
_PATIENCE = 24
# Within so many samples, that is taken for a false start.
EARLY = 256
# Beyond so many samples, far values fade the past ever more slowly. A young hopper must soon see the heights that it
# learns to reach, but one episode on its back must not rescale what a trained cheetah senses.
YOUTH = 20_000.0
# Nothing is learned from a constant, so it gets a spread under which no change shows.
_DEAF = 1e6
_LARGEST = 1e100


@inner
def add_plainly(statistics: np.ndarray, entry: int, value: float, share: float) -> None:
    shift = value - statistics[0, entry]
    statistics[0, entry] += share * shift
    statistics[1, entry] = (1 - share) * (statistics[1, entry] + share * shift * shift)


@inner
def add_robustly(
    statistics: np.ndarray,
    history: np.ndarray,
    row: np.ndarray,
    columns: np.ndarray,
    rounding: np.ndarray,
    count: float,
    least_share: float,
) -> None:
    """Add the values in these columns of a row.

    :param rounding: for each, the relative difference within which two values are one.
    """
    for entry in range(len(columns)):
        value = min(max(np.float64(row[columns[entry]]), -_LARGEST), _LARGEST)
        if value == history[entry, LAST_NEAR] and history[entry, N_DISTINCT]:
            continue
        if history[entry, N_DISTINCT] < N_FIRSTS:
            history[entry, LAST_NEAR] = value
            if _insert(history[entry], value, rounding[entry]):
                _start(statistics, history[entry], entry)
            continue
        shift, reach = value - statistics[0, entry], NEAR * NEAR * statistics[1, entry]
        if shift * shift <= reach:
            history[entry, LAST_NEAR], history[entry, PRESSURE] = value, max(history[entry, PRESSURE] - 1, 0.0)
        elif _has_moved(history[entry], value, count):
            value = statistics[0, entry] + np.copysign(np.sqrt(reach), shift)
        else:
            continue
        history[entry, WEIGHT] += 1
        add_plainly(statistics, entry, value, max(1 / history[entry, WEIGHT], least_share))


@inner
def _has_moved(history: np.ndarray, far_value: float, count: float) -> bool:
    """Whether far values have become the rule, so that the estimate must widen."""
    if far_value == history[LAST_FAR]:
        return False
    history[LAST_FAR], history[PRESSURE] = far_value, min(history[PRESSURE] + 1, 2.0 * _PATIENCE)
    if history[PRESSURE] <= _PATIENCE:
        return False
    if count <= EARLY:
        history[N_DISTINCT] = history[PRESSURE] = 0
        return False
    # The past fades as well, or a long one would take as long again to outweigh.
    history[WEIGHT] *= 1 - 0.01 * min(YOUTH * YOUTH / (count * count), 1.0)
    return True


@inner
def _insert(history: np.ndarray, value: float, rounding: float) -> bool:
    """Put a value among the first ones, if it is new."""
    end = FIRSTS + np.intp(history[N_DISTINCT])
    for place in range(FIRSTS, end):
        if abs(history[place] - value) <= rounding * abs(value):
            return False
    while end > FIRSTS and history[end - 1] > value:
        history[end] = history[end - 1]
        end -= 1
    history[end] = value
    history[N_DISTINCT] += 1
    return True


@inner
def _start(statistics: np.ndarray, history: np.ndarray, entry: int) -> None:
    firsts = history[FIRSTS : FIRSTS + np.intp(history[N_DISTINCT])]
    first, last = _cluster(firsts)
    statistics[0, entry], history[WEIGHT] = firsts[first], last - first + 1
    statistics[1, entry] = 0.0 if last > first else (_DEAF * max(abs(firsts[first]), 1.0)) ** 2
    for place in range(first + 1, last + 1):
        add_plainly(statistics, entry, firsts[place], 1 / (place - first + 1))


@inner
def _cluster(ordered: np.ndarray) -> tuple[int, int]:
    """The ends of the tightest third of some values, grown for as long as no wide gap stops it."""
    size = len(ordered)
    span, first = min(max(size // 3 - 1, 1), size - 1), 0
    for start in range(size - span):
        if ordered[start + span] - ordered[start] < ordered[first + span] - ordered[first]:
            first = start
    last = first + span
    while last - first + 1 < size:
        below = ordered[first] - ordered[first - 1] if first else np.inf
        above = ordered[last + 1] - ordered[last] if last + 1 < size else np.inf
        # A full list may cut close, since the estimate grows from there. A minority of it must be very far off.
        is_minority = 2 * (last - first + 1) < size
        widths = (300.0 if is_minority else 1.0) if size == N_FIRSTS else (np.inf if is_minority else 20.0)
        if min(below, above) > widths * (ordered[last] - ordered[first]):
            break
        first, last = (first - 1, last) if below < above else (first, last + 1)
    return first, last
