"""Projections into softmax circuits of four, which work on exact rates with fewer multiplications.

Each target circuit's Δ must add up to 0, and each hidden source circuit's rates to 1. See
:mod:`sb3_svpg.kernels.arithmetic.balanced`.
"""

import numpy as np

from sb3_svpg.kernels.arithmetic import balanced, convolution
from sb3_svpg.kernels.arithmetic.balanced import FREE, SIZE
from sb3_svpg.kernels.arithmetic.products import add_large_product, spaced_zeros
from sb3_svpg.kernels.arithmetic.tiles import WHOLE_VECTOR
from sb3_svpg.network.layout import Layout
from sb3_svpg.network.projections.convolution import FastConvolution, columns_of
from sb3_svpg.network.projections.dense import Dense, FastDense, in_threads


def as_balanced(one: Dense, layout: Layout) -> Dense:
    """Its twin of this kind, where that is right and quicker; else itself."""
    if one.target == layout.output or layout.circuit_size != SIZE or layout.has_threshold_neurons:
        return one
    parts = one.path, one.weights, one.gain, one.centre, one.exists, one.feedback
    if isinstance(one, FastConvolution):
        return one if one.windows.channels % (SIZE * WHOLE_VECTOR) else BalancedConvolution(*parts)
    is_centred = not one.source.is_state and (one.centre == 1 / SIZE).all() and (one.gain == one.gain[0]).all()
    return BalancedDense(*parts) if isinstance(one, FastDense) and one.is_large and is_centred else one


class BalancedDense(FastDense):
    """Its feedback is right but for a constant in each circuit, which a softmax ignores."""

    def add_drive(self, potentials: np.ndarray, rates: np.ndarray) -> None:
        add_large_product(potentials, _free(rates, self.gain[0], self.centre[0]), self.weights, by_differences=True)

    def add_drive_back(self, potentials: np.ndarray, rates: np.ndarray) -> None:
        changes, n_free = _free(rates), self.source.size // SIZE * FREE
        back, received = spaced_zeros(changes.shape[1], n_free), spaced_zeros(len(rates), n_free)
        balanced.free_transpose(back, self.back_weights, self.gain[0])
        add_large_product(received, changes, back)
        balanced.add_free(potentials, received)

    def correlate(self, pre: np.ndarray, post: np.ndarray, total: np.ndarray) -> np.ndarray:
        sent, changes = _free(pre, self.gain[0], self.centre[0]).T, _free(post)
        free, sums = spaced_zeros(len(sent), changes.shape[1]), np.empty(self.weights.shape, np.float32)
        in_threads(lambda part: add_large_product(free[part], sent[part], changes), len(free), len(pre) * free.size)
        balanced.complete_sums(sums, free)
        return self._on_synapses(sums)


class BalancedConvolution(FastConvolution):
    def add_drive_back(self, potentials: np.ndarray, rates: np.ndarray) -> None:
        sources, changes = self._columns(potentials, rates)[0], _free(rates)
        by_circuit = self.back_weights.reshape(len(self.weights), -1, SIZE)
        back = (by_circuit[..., :FREE] - by_circuit[..., FREE:]).reshape(len(by_circuit), -1).T.copy()
        convolution.convolve_back(sources, columns_of(changes), len(rates), back, self.grid)

    def correlate(self, pre: np.ndarray, post: np.ndarray, total: np.ndarray) -> np.ndarray:
        sources, (fan_in, channels) = self._columns(pre, post)[0], self.weights.shape
        free = self._sums(sources, _free(post), channels // SIZE * FREE)
        by_circuit = free.reshape(fan_in, -1, FREE)
        return self._on_synapses(np.dstack([by_circuit, -by_circuit.sum(2)]).reshape(fan_in, channels))


def _free(whole: np.ndarray, gain: float = 1.0, centre: float = 0.0) -> np.ndarray:
    free = spaced_zeros(len(whole), whole.shape[1] // SIZE * FREE)
    balanced.take_free(free, whole, gain, centre)
    return free
