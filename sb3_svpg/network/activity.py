"""What a network did for a batch of decisions."""

from typing import NamedTuple

import numpy as np


class Activity(NamedTuple):
    """All that the rules need. These are arrays on the host, since a tensor operation costs more than a small network's
    whole inference.

    :param inputs: input rates in [0, 1], before the tuning curve; or bytes, in which 255 is a rate of 1; or both,
        from :func:`pack`.
    :param keys: the seed of each decision.
    :param rates: q. In spike coding, each neuron's share of its circuit's spikes; in a cascade, its chance to fire.
    :param winners: the neuron that is on in each circuit; those of the action circuits, which come last, are the
        action. A decision made bottom up has only those.
    :param memory: the input drive in rate coding, and the spikes of the eligible steps in spike coding. A decision made
        bottom up has nothing in rate coding, and in spike coding the rate at which each neuron, then each input, fired.
    :param effort: (iterations, converged) in rate coding; else (spikes, synaptic operations, neuron updates).
    """

    inputs: np.ndarray
    keys: np.ndarray
    rates: np.ndarray
    winners: np.ndarray
    memory: np.ndarray
    effort: np.ndarray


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
