"""Running statistics that stay exact wherever their module goes."""

from collections.abc import Callable
from typing import Self

from torch import nn


class KeepsStatistics(nn.Module):
    """Its own buffers stay in float64 on the CPU through ``to``, ``float`` and the like: ``mps`` has no float64."""

    def _apply(self, fn: Callable, recurse: bool = True) -> Self:
        kept = dict(self._buffers)
        self._buffers.clear()
        try:
            return super()._apply(fn, recurse)
        finally:
            self._buffers.update(kept)
