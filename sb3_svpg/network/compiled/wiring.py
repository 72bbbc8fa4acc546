"""The tables through which the settling and spiking kernels read a network's projections."""

import numpy as np

from sb3_svpg.kernels.settling.links import LINK, link, list_synapses
from sb3_svpg.network.layout import Layer
from sb3_svpg.network.projections.dense import Dense


class Links:
    """A link that runs back, has a gain, or lists its synapses needs its own copy of the weights.

    :param skips: for the spiking kernels, which can read lists of synapses.
    """

    def __init__(self, projections: list[Dense], top_down: bool, skips: bool) -> None:
        self.copies: list[tuple[np.ndarray, np.ndarray | None, np.ndarray | None, np.ndarray]] = []
        self.skips, self.kept = skips, list[object]()
        rows = []
        for one in projections:
            # An input's gain goes with its spike.
            gain = np.ones(1, np.float32) if one.source.is_state else one.row_gains()
            rows.append(self._link(one.weights, gain[:, None], one.exists, (one.source, one.target), one.taps()))
            if top_down and not (one.path.is_lateral or one.source.is_state):
                exists = None if one.exists is None else one.exists.T
                rows.append(self._link(one.weights.T, gain, exists, (one.target, one.source), None))
        self.table = np.array(rows, LINK)

    def refreshed(self) -> np.ndarray:
        for weights, places, gain, copy in self.copies:
            own = weights if places is None else weights.take(places)
            if gain is None:
                copy[...] = own
            else:
                np.multiply(own, gain, copy)
        return self.table

    def _link(
        self,
        weights: np.ndarray,
        gain: np.ndarray,
        exists: np.ndarray | None,
        ends: tuple[Layer, Layer],
        taps: np.ndarray | None,
    ) -> tuple[int, ...]:
        matrix, has_gain = weights, bool((gain != 1).any())
        lists = list_synapses(exists) if self.skips else None
        if lists is not None:
            matrix, gain = (
                np.empty(len(lists.places), np.float32),
                np.broadcast_to(gain, weights.shape).take(lists.places),
            )
            self.kept.append(lists)
        elif has_gain or not weights.flags.c_contiguous:
            matrix = np.empty(weights.shape, np.float32)
        if matrix is not weights:
            self.copies.append((weights, None if lists is None else lists.places, gain if has_gain else None, matrix))
        return link(matrix, ends[0].neurons, ends[0].circuits, ends[1].neurons, taps, lists)
