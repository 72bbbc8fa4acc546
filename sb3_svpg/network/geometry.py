"""Where a convolution's windows lie on the grid below it."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sb3_svpg.common.checks import check_integer


class Picture(NamedTuple):
    """
    :param pixels: the input at each (row, column, channel). Pixels are the first inputs; any others are readings.
    :param convolutions: (channels, window, stride) of each convolutional layer.
    """

    pixels: np.ndarray
    convolutions: Sequence[Sequence[int]]


class Windows:
    """The grid is padded just enough for the windows to cover all of it. Padding transmits 0.

    Grids are in order of row, column, channel, so that a circuit's neurons, which differ in channel, are neighbours.

    :param sources: the source neuron at each (row, column, channel).
    """

    def __init__(self, sources: np.ndarray, channels: int, window: int, stride: int) -> None:
        *sides, depth = sources.shape
        self.sources, self.channels, self.stride = sources, channels, stride
        self.size = (*(min(window, side) for side in sides), depth)
        self.grid = tuple(math.ceil((side - size) / stride) + 1 for side, size in zip(sides, self.size, strict=False))
        self.padded = (*((count - 1) * stride + size for count, size in zip(self.grid, self.size, strict=False)), depth)
        self.fan_in, self.n_positions = math.prod(self.size), math.prod(self.grid)
        self.n_neurons = self.n_positions * channels

        cells = np.arange(math.prod(self.padded), dtype=np.int32).reshape(self.padded)
        top, left = ((whole - side) // 2 for whole, side in zip(self.padded, sides, strict=False))
        # In the flattened padded grid: each source, each window's corner, and each weight counted from a corner.
        self.places = np.empty(sources.size, np.int32)
        self.places[sources] = cells[top : top + sides[0], left : left + sides[1]]
        self.corners = cells[::stride, ::stride, 0][: self.grid[0], : self.grid[1]].flatten()
        self.offsets = cells[: self.size[0], : self.size[1]].flatten()

    @cached_property
    def taps(self) -> np.ndarray:
        """For each source, its (row of the weights, first target neuron) in every window; then pairs of -1."""
        source_at = np.full(math.prod(self.padded), -1)
        source_at[self.places] = np.arange(len(self.places))
        sources = source_at[self.corners[:, None] + self.offsets]
        positions, rows = np.nonzero(sources >= 0)
        order = np.argsort(sources[positions, rows], kind="stable")
        positions, rows = positions[order], rows[order]
        owners = sources[positions, rows]
        ranks = np.arange(len(owners)) - np.searchsorted(owners, owners)
        taps = np.full((len(self.places), ranks.max() + 1, 2), -1, np.int32)
        taps[owners, ranks] = np.stack([rows, positions * self.channels], 1)
        return taps


def stack_windows(picture: Picture, circuit_size: int) -> list[Windows]:
    if not (isinstance(picture.convolutions, list | tuple) and picture.convolutions):
        raise ValueError(f"convolutions must list (channels, window, stride) layers; got {picture.convolutions!r}")
    stack, sources = [], picture.pixels
    for layer in picture.convolutions:
        if not isinstance(layer, list | tuple) or len(layer) != 3:
            raise ValueError(f"Each of the convolutions must be (channels, window, stride); got {layer!r}")
        channels, window, stride = layer
        check_integer("a convolution's channels", channels, 1, 4096)
        check_integer("a convolution's window", window, 1)
        check_integer("a convolution's stride, which may not skip pixels,", stride, 1, window)
        if channels % circuit_size:
            raise ValueError(f"A convolution's {channels} channels do not make whole circuits of {circuit_size}")
        stack.append(Windows(sources, channels, window, stride))
        sources = np.arange(stack[-1].n_neurons).reshape(*stack[-1].grid, channels)
    return stack
