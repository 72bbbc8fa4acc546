"""A network as the kernels of :mod:`sb3_svpg.kernels.layered.single` see it."""

from typing import NamedTuple

import numpy as np

from sb3_svpg.kernels.layered.single import LAYER, PROJECTION, Net
from sb3_svpg.network.circuitry import Circuitry
from sb3_svpg.network.compiled.fast import NumbaBackend


class Compiled(NamedTuple):
    """:param backend: it owns the arrays whose addresses ``net`` holds."""

    net: Net
    backend: NumbaBackend


def in_place_backend(network: Circuitry) -> NumbaBackend | None:
    """None unless the kernels know its neurons, and can work in its weights' own memory."""
    backend = network.backend()
    if not isinstance(backend, NumbaBackend) or backend.has_own_neurons:
        return None
    return backend if backend is network.backend() else None


def compiled(network: Circuitry) -> Compiled | None:
    """None unless it is dense, and has an :func:`in_place_backend`."""
    layout = network.layout
    if layout.windows or network.input_contrast != 1 or (backend := in_place_backend(network)) is None:
        return None
    projections = []
    for one in backend.projections:
        arrays = one.weights, one.feedback, one.exists, one.gain, one.centre
        ends = one.source.is_state, one.source.neurons.start, one.source.size, one.target.neurons.start, one.target.size
        projections.append((*(0 if array is None else array.ctypes.data for array in arrays), *ends))
    layers = [(layer.circuits.start, layer.circuits.stop, layer.neurons.start) for layer in layout.layers]
    terms = np.arange(max(layout.n_inputs, layout.n_neurons), dtype=np.int32)
    net = Net(np.array(projections, PROJECTION), np.array(layers, LAYER), backend.bias, layout.circuits, terms)
    return Compiled(net, backend)
