"""One warning for observations that are plainly in another unit than in training."""

import warnings

import numpy as np

from sb3_svpg.kernels.inputs import units
from sb3_svpg.kernels.inputs.ranges import FAINT, REACH, TOUCHED
from sb3_svpg.policy.observations import ObservationEncoder
from sb3_svpg.policy.parts import Part

# Fewer samples say too little of what is usual.
_LEAST_COUNT = 100


class UnitWatch:
    """Compares what ``predict`` is given with the encoder's statistics."""

    def __init__(self) -> None:
        self.has_warned, self.count = False, -1.0

    def look_at(self, encoder: ObservationEncoder, values: np.ndarray) -> None:
        """:param values: rows from ``encoder.flatten``."""
        count = encoder._buffers["count"].item()  # type: ignore[union-attr]
        if self.has_warned or encoder.has_warned or count < _LEAST_COUNT:
            return
        if count != self.count:
            self.count = count
            self._list_checks(encoder)
        rows = values if values.dtype.kind == "f" else encoder.as_rows(values)
        sample, index = units.find_other_unit(self.checks, self.sizes, rows)
        if sample >= 0:
            self.has_warned = True
            warnings.warn(
                f"The observations seem to be in another unit or scale than in training: "
                f"{self._describe(encoder, rows[sample], self.checks[index])}. Give them as the training env did",
                stacklevel=4,
            )

    def _list_checks(self, encoder: ObservationEncoder) -> None:
        mean, spread = np.zeros((2, encoder.n_inputs))
        mean[encoder.squashed], spread[encoder.squashed] = encoder.varying_moments()
        spread[encoder.n_observed :] = 0
        usual = np.where(spread > 0, abs(mean) + spread, 0)
        checks: list[tuple[float, ...]] = []
        for part, first, end in encoder.places():
            if part.is_box:
                largest = np.inf if spread[first:end].any() else self._size_by_bounds(encoder, part, usual, first)
                checks.append((first, end, 0, 0, largest, part.dtype.kind in "iu", 0, 0))
        checks += [(one, one + 1, mean[one], spread[one], 0, 0, 0, 0) for one in np.flatnonzero(spread).tolist()]
        self.checks = np.array(checks, np.float64).reshape(-1, units.LAST + 1)
        self.sizes = np.divide(1, usual, out=np.zeros_like(usual), where=usual > 0)

    @staticmethod
    def _size_by_bounds(encoder: ObservationEncoder, part: Part, usual: np.ndarray, first: int) -> float:
        """Fill in the usual size of an array that is scaled by its bounds. Return how many times that is no news."""
        ranges, own = encoder.encoding().ranges, slice(first, first + part.width)
        if not part.is_picture(True) or first in encoder.squashed:
            return np.inf
        reach, touched = ranges.usage[[REACH, TOUCHED]][:, ranges.pools[own]].max(1) if len(ranges.spans) else (1, 1)
        is_faint = 0 < reach <= FAINT
        usual[own] = (reach if is_faint else float(reach > 0 or touched)) * (part.high[0] - part.low[0])
        return 1.0 if is_faint and not touched else np.inf

    def _describe(self, encoder: ObservationEncoder, row: np.ndarray, check: np.ndarray) -> str:
        first, end = int(check[units.FIRST]), int(check[units.END])
        part, start = next((part, start) for part, start, stop in encoder.places() if start <= first < stop)
        if check[units.SPREAD]:
            element = repr(part.names[first - start]) if part.names else first - start
            usual = f"{check[units.CENTRE]:.3g} ± {check[units.SPREAD]:.3g}"
            return f"element {element} of the {part.name} is {row[first]:.3g}, where it was {usual}"
        sizes = self.sizes[first:end]
        given, usual = abs(row[first:end][sizes > 0]).max(), 1 / sizes[sizes > 0].min()
        return f"the {part.name} reaches {given:.3g}, where it reached about {usual:.3g}"
