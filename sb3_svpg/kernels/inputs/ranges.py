"""How much of their bounds the pixels of a picture use, and the zoom that makes faint ones fill the rates (ours).

Pixels are watched in pools: a channel under convolutions, and else each by itself. Distances are from the value
nearest to 0 that the bounds allow, as shares of the bounds' width.
"""

from typing import NamedTuple

import numpy as np

from sb3_svpg.kernels.compiling.jit import inner

# The rows of ``usage``: the furthest value inside the bounds, how many such there were, and whether a bound was met.
REACH, N_SEEN, TOUCHED = range(3)
# A pool that reaches further than this keeps its bounds, and is watched no more.
FAINT = 1 / 8
# A pool gets a zoom of its own if so many of its values were all this faint beside the rest of its picture.
_ENOUGH, _FAR_FAINTER = 32, 1 / 32


class Ranges(NamedTuple):
    """:param spans: for each array that is scaled by its bounds: its first input, its end, and whether it may zoom.
    :param pools: each input's column of ``usage``.
    :param bounds: each input's declared low and high.
    """

    spans: np.ndarray
    pools: np.ndarray
    bounds: np.ndarray
    usage: np.ndarray


@inner
def add_to_ranges(ranges: Ranges, row: np.ndarray) -> bool:
    """:return: whether a zoom may have changed."""
    spans, pools, bounds, usage = ranges
    has_changed = False
    for span in range(len(spans)):
        for column in range(np.uint64(spans[span, 0]), np.uint64(spans[span, 1])):
            pool = np.uint32(pools[column])
            # One branch, which nearly always goes the same way.
            if (usage[REACH, pool] > FAINT) | (row[column] == 0):
                continue
            value, low, high = row[column], bounds[0, column], bounds[1, column]
            distance = np.float32(abs(value - min(max(0.0, low), high)) / (high - low))
            if not low < value < high:
                if distance > 0 and not usage[TOUCHED, pool]:
                    usage[TOUCHED, pool], has_changed = 1, True
            elif distance > usage[REACH, pool] or usage[N_SEEN, pool] < _ENOUGH:
                usage[N_SEEN, pool] += 1
                has_changed |= distance > usage[REACH, pool] or usage[N_SEEN, pool] == _ENOUGH
                usage[REACH, pool] = max(distance, usage[REACH, pool])
    return has_changed


@inner
def _span_usage(ranges: Ranges, span: int) -> tuple[float, float]:
    """The reach of a whole array, and whether it met a bound."""
    reach = touched = 0.0
    for column in range(ranges.spans[span, 0], ranges.spans[span, 1]):
        pool = ranges.pools[column]
        reach, touched = max(reach, ranges.usage[REACH, pool]), max(touched, ranges.usage[TOUCHED, pool])
    return reach, touched


@inner
def set_zooms(ranges: Ranges, low: np.ndarray, scale: np.ndarray) -> None:
    """A zoom is a whole number, so that frames of bytes stay bytes."""
    spans, pools, bounds, usage = ranges
    for span in range(len(spans)):
        if not spans[span, 2]:
            continue
        shared, shared_touched = _span_usage(ranges, span)
        whole = 1.0 if shared_touched or shared > FAINT else shared
        for column in range(spans[span, 0], spans[span, 1]):
            pool, bottom, top = pools[column], bounds[0, column], bounds[1, column]
            reach, touched = shared, shared_touched
            if usage[N_SEEN, pool] >= _ENOUGH and usage[REACH, pool] <= _FAR_FAINTER * whole:
                reach, touched = usage[REACH, pool], usage[TOUCHED, pool]
            low[column], scale[column] = bottom, 1 / (top - bottom)
            if 0 < reach <= FAINT:
                # Values at a bound, such as walls among small codes, keep the outer rates to themselves.
                scale[column] *= np.floor((0.5 if bottom < 0 else 1.0) * (0.5 if touched else 1.0) / reach + 1e-3)
                if bottom < 0:
                    low[column] = min(0.0, top) - 0.5 / scale[column]
