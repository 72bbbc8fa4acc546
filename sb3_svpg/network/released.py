"""Activity as it was released: one tuple for every way of running. Nothing in the package reads it so."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

# The fields that ``memory`` and the columns of ``effort`` stood for.
_MEMORY = ("_memory", "drive", "trains", "firing")
_EFFORT = ("iterations", "converged", "n_spikes", "synaptic_operations", "neuron_updates")


class ReleasedTuple(Sequence[np.ndarray]):
    """Any record reads as ``(inputs, keys, rates, winners, memory, effort)``, and one can be built from those."""

    _fields = ("inputs", "keys", "rates", "winners", "memory", "effort")

    def __init__(
        self,
        inputs: np.ndarray,
        keys: np.ndarray,
        rates: np.ndarray,
        winners: np.ndarray,
        memory: np.ndarray | None = None,
        effort: np.ndarray | None = None,
    ) -> None:
        self.inputs, self.keys, self.rates, self.winners = inputs, keys, rates, winners
        if memory is not None:
            self._memory, self._effort = memory, effort

    @property
    def memory(self) -> np.ndarray:
        return next((vars(self)[name] for name in _MEMORY if name in vars(self)), np.empty((len(self.keys), 0)))

    @property
    def effort(self) -> np.ndarray:
        if (given := vars(self).get("_effort")) is not None:
            return given
        columns = [vars(self)[name] for name in _EFFORT if name in vars(self)]
        return np.stack(columns, 1) if columns else np.ones((len(self.keys), 2), np.int64)

    def __len__(self) -> int:
        return len(self._fields)

    def __iter__(self) -> Iterator[np.ndarray]:
        return (getattr(self, name) for name in self._fields)

    def __getitem__(self, place: Any) -> Any:
        return tuple(self)[place]

    def _asdict(self) -> dict[str, np.ndarray]:
        return dict(zip(self._fields, self, strict=True))

    def _replace(self, **changes: np.ndarray) -> Any:
        if changes.keys() <= vars(self).keys():
            return type(self)(*(part for name, part in (vars(self) | changes).items() if name != "allowed"))
        # The class just below this one is the record that has no fields of a way's own.
        plain = next(kind for kind in type(self).__mro__ if ReleasedTuple in kind.__bases__)
        return plain(**self._asdict() | changes)

    def _named(self, names: Sequence[str]) -> dict[str, np.ndarray] | None:
        """These fields of a way's record, if this one was built from the released ones."""
        if "_memory" not in vars(self):
            return None
        columns = dict(zip([name for name in names if name in _EFFORT], self.effort.T, strict=False))
        known = self._asdict() | dict.fromkeys(_MEMORY, self.memory) | columns
        return {name: known[name] for name in names}
