"""What a network did for a batch of decisions."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self, cast

import numpy as np


@dataclass(eq=False)
class Activity:
    """What every way of running records. A way that needs more has a subclass, whose fields also have a row for each
    decision. They are arrays on the host, since a tensor operation costs more than a small network's whole inference.

    :param inputs: input rates in [0, 1], before the tuning curve; or bytes, in which 255 is a rate of 1; or both,
        from :func:`pack`.
    :param keys: the seed of each decision.
    :param rates: q. In spike coding, each neuron's share of its circuit's spikes; in a cascade, its chance to fire.
    :param winners: the neuron that is on in each circuit; those of the action circuits, which come last, are the
        action. A decision made bottom up has only those.
    """

    inputs: np.ndarray
    keys: np.ndarray
    rates: np.ndarray
    winners: np.ndarray
    # The action neurons that each decision could choose from; None if it could from all.
    allowed = cast(np.ndarray | None, None)

    @classmethod
    def of(cls, activity: "Activity") -> Self:
        """The same record, once it is known to be of this kind."""
        if not isinstance(activity, cls):
            raise ValueError("These decisions were not made in the way that the network now runs; replay them first")
        return activity

    @staticmethod
    def to_replay(inputs: np.ndarray, keys: np.ndarray, winners: np.ndarray) -> "Activity":
        """Only what a replay starts from."""
        return Activity(inputs, keys, np.empty((len(keys), 0)), winners)

    def within(self, allowed: np.ndarray | None) -> Self:
        """Note the masks that these decisions were made under."""
        if allowed is not None:
            self.allowed = allowed
        return self

    def select(self, rows: np.ndarray | slice) -> Self:
        chosen = type(self)(*[part[rows] for part in self._columns()])
        return chosen if self.allowed is None else chosen.within(self.allowed[rows])

    def _columns(self) -> list[np.ndarray]:
        return [part for name, part in vars(self).items() if name != "allowed"]


def join_activities(parts: Sequence[Activity]) -> Activity:
    if len(parts) == 1:
        return parts[0]
    kind = type(parts[0])
    joined = kind(*map(np.concatenate, zip(*[kind.of(part)._columns() for part in parts], strict=True)))
    return joined.within(join_masks(parts))


def join_masks(parts: Sequence[Activity]) -> np.ndarray | None:
    if (width := next((part.allowed.shape[1] for part in parts if part.allowed is not None), None)) is None:
        return None
    return np.concatenate(
        [np.ones((len(one.keys), width), bool) if one.allowed is None else one.allowed for one in parts]
    )


def no_winners(keys: np.ndarray) -> np.ndarray:
    return np.empty((len(keys), 0), np.int64)


def pack(pixels: np.ndarray, readings: np.ndarray) -> np.ndarray:
    """One record for each sample, so that frames stay bytes beside a few floats."""
    fields = [("pixels", np.uint8, pixels.shape[1:]), ("readings", readings.dtype, readings.shape[1:])]
    records = np.empty(len(pixels), fields)
    records["pixels"], records["readings"] = pixels, readings
    return records


def as_rates(inputs: np.ndarray) -> np.ndarray:
    if inputs.dtype.names:
        return np.concatenate([as_rates(inputs["pixels"]), inputs["readings"]], 1)
    return np.divide(inputs, 255, dtype=np.float32) if inputs.dtype == np.uint8 else inputs


def places(neurons: np.ndarray, n_neurons: int) -> np.ndarray:
    """Where each sample's listed neurons are in a flattened batch."""
    return neurons + np.arange(0, len(neurons) * n_neurons, n_neurons)[:, None]
