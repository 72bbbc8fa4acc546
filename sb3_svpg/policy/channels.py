"""An observation or an action as a few channels, however many pixels or values it has."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sb3_svpg.kernels.inputs.memory import TAP
from sb3_svpg.policy.observations import ObservationEncoder
from sb3_svpg.policy.parts import Part

# A wider picture, or a choice among more values, is pooled into so many. Readings always keep a channel each.
MOST_CHANNELS = 64
_SIDE = 8
_FAR = 1e100
_NO_STATISTICS = np.empty((2, 0))


class Channels:
    """``taps`` has an entry for each column of the parts.

    :param pixels: for a picture among them, the column at each row, column and colour. It is pooled by place.
    """

    def __init__(self, parts: Sequence[Part], pixels: np.ndarray | None = None) -> None:
        self.taps = np.zeros(sum(part.width for part in parts), TAP)
        self.taps["weight"], self.taps["entry"] = 1, -1
        # For each channel, whether it stands for a value of a choice, and not for a quantity.
        are_symbols: list[bool] = []
        first = 0
        if pixels is not None and pixels.size > MOST_CHANNELS:
            first, are_symbols = pixels.size, [False] * self._pool_by_place(pixels)
        column = 0
        for part in parts:
            own = self.taps[column : (column := column + part.width)]
            own["low"], own["high"] = part.low.clip(-_FAR, _FAR), part.high.clip(-_FAR, _FAR)
            if column <= first:
                continue
            is_picture = part.is_picture(strictly=len(part.shape) < 2)
            if part.width > MOST_CHANNELS and (is_picture or not part.is_box):
                own["channel"] = len(are_symbols) + np.argsort(_scattered(part.width, 1)) % MOST_CHANNELS
                own["weight"] = 0.25 + 0.75 * _scattered(part.width, 2)
                are_symbols += [part.counts is not None and part.size == 1] * MOST_CHANNELS
            else:
                own["channel"] = len(are_symbols) + np.arange(part.width)
                are_symbols += [not part.is_box] * part.width
        self.are_symbols, self.count = np.array(are_symbols), len(are_symbols)

    def _pool_by_place(self, pixels: np.ndarray) -> int:
        """Each colour has its own weight, and each pixel's differs a little, so a move within a cell shows too."""
        height, width, depth = pixels.shape
        rows, columns = (np.arange(side) * min(side, _SIDE) // side for side in (height, width))
        cells = rows[:, None] * (columns[-1] + 1) + columns
        self.taps["channel"][pixels] = cells[..., None]
        by_colour = (1 + np.arange(depth)) * (-1.0) ** np.arange(depth) / depth
        self.taps["weight"][pixels] = by_colour * (0.75 + 0.5 * _scattered(pixels.size, 3).reshape(pixels.shape))
        return int(cells.max()) + 1


def channels_of(encoder: ObservationEncoder) -> Channels:
    """A standardised reading is limited by its statistics, and not by bounds that it may not keep."""
    channels = Channels(encoder.parts, encoder.pixels)
    own = encoder.squashed[encoder.squashed < encoder.n_observed]
    for name, value in (("entry", np.arange(len(own))), ("low", -_FAR), ("high", _FAR)):
        channels.taps[name][own] = value
    return channels


def known_statistics(encoder: ObservationEncoder) -> np.ndarray:
    buffers: Any = encoder._buffers
    return buffers["statistics"].numpy() if buffers["count"].item() else _NO_STATISTICS


def _scattered(count: int, stream: int) -> np.ndarray:
    """Numbers from [0, 1) with no pattern. A bit generator's raw stream is the same in every NumPy."""
    return (np.random.PCG64(stream).random_raw(count) >> 11) * 2.0**-53
