"""The layered rule for one sample of a dense network: the pass up, and the rule down."""

from typing import Any, NamedTuple

import numpy as np

from sb3_svpg.kernels.arithmetic.tiles import add_many_rows
from sb3_svpg.kernels.compiling.jit import bare_steady_kernel, inner
from sb3_svpg.kernels.compiling.vectors import FLOAT_BYTES, address, floats
from sb3_svpg.kernels.layered.synapses import add_feedback
from sb3_svpg.kernels.neurons.circuits import Circuits, compete

# The first six are addresses, of which ``twin``, ``exists`` and ``residual`` may be 0.
PROJECTION = np.dtype(
    [(name, np.intp) for name in ("weights", "twin", "exists", "residual", "gain", "centre")]
    + [(name, np.intp) for name in ("from_inputs", "source", "n_sources", "target", "n_targets")]
)
# A layer's circuits, and its first neuron.
LAYER = np.dtype([(name, np.intp) for name in ("first", "stop", "neuron")])


class Net(NamedTuple):
    """:param terms: 0, 1, 2 and so on, as many as the widest layer has neurons or there are inputs."""

    projections: np.ndarray
    layers: np.ndarray
    bias: np.ndarray
    circuits: Circuits
    terms: np.ndarray


@inner
def tune(out: np.ndarray, rates: np.ndarray, contrast: float) -> None:
    """:func:`sb3_svpg.network.tuning.sharpen`. ``out`` may be ``rates``."""
    half, slope = np.float32(0.5), np.float32(contrast)
    for source in range(len(rates)):
        # Clipped before the sum, which so cannot be fused with the product and round otherwise.
        sharp = min(max((rates[source] - half) * slope, -half), half) + half
        out[source] = rates[source] if contrast == 1 else sharp


@inner
def transmit(sent: int, projection: Any, inputs: int, rates: int) -> Any:
    """``x = gain (rate - centre)``. It returns the mean of x². Arrays come as addresses."""
    out, gain, centre = floats(sent), floats(projection.gain), floats(projection.centre)
    own, squares = (
        floats((inputs if projection.from_inputs else rates) + projection.source * FLOAT_BYTES),
        np.float32(0),
    )
    for source in range(projection.n_sources):
        value = gain[source] * (own[source] - centre[source])
        out[source] = value
        squares += value * value
    return squares / projection.n_sources


@inner
def add_listed(potentials: int, projection: Any, scales: int, rows: int, count: int) -> None:
    """Add some rows of a projection's weights, each times its scale, to its targets' potentials."""
    to, width = potentials + projection.target * FLOAT_BYTES, projection.n_targets
    add_many_rows(to, scales, projection.weights, width, rows, count, width)


@inner
def pass_up(net: Net, inputs: int, rates: int, sent: int) -> None:
    """:func:`sb3_svpg.network.layered.pass_up`. ``sent`` is room for the widest layer."""
    potentials = floats(rates)
    for neuron in range(len(net.bias)):
        potentials[neuron] = net.bias[neuron]
    for depth in range(len(net.layers)):
        layer = net.layers[depth]
        for entry in range(len(net.projections)):
            one = net.projections[entry]
            if one.target == layer.neuron:
                transmit(sent, one, inputs, rates)
                add_listed(rates, one, sent, address(net.terms), one.n_sources)
        compete(rates, rates, np.intp(0), np.float32(1), net.circuits, layer.first, layer.stop)


@bare_steady_kernel
def pass_each_up(net: Net, inputs: np.ndarray, rates: np.ndarray, sent: np.ndarray) -> None:
    for sample in range(len(inputs)):
        pass_up(net, address(inputs) + sample * inputs.strides[0], address(rates[sample]), address(sent))


@inner
def nudge(net: Net, depth: int, rates: int, changes: int, strength: float) -> None:
    """A hidden layer's turn in :func:`sb3_svpg.network.layered.pass_down`, once those above it have their Δ."""
    layer = net.layers[depth]
    for neuron in range(layer.neuron, net.layers[depth + 1].neuron):
        floats(changes)[neuron] = 0
    for entry in range(len(net.projections)):
        one = net.projections[entry]
        if one.source == layer.neuron and not one.from_inputs:
            received, sent = changes + one.source * FLOAT_BYTES, changes + one.target * FLOAT_BYTES
            add_feedback(received, one.twin or one.weights, one.gain, sent, (one.n_sources, one.n_targets))
    compete(changes, changes, rates, np.float32(strength), net.circuits, layer.first, layer.stop)
