"""One sample's way through a dense network that decides bottom up, from its observation to its action."""

from typing import Any, NamedTuple

import numpy as np

from sb3_svpg.kernels.arithmetic.random import CHOICE, stream, uniform
from sb3_svpg.kernels.arithmetic.tiles import add_many_rows
from sb3_svpg.kernels.compiling.held import read
from sb3_svpg.kernels.compiling.jit import bare_kernel, inner
from sb3_svpg.kernels.compiling.vectors import FLOAT_BYTES, address, floats
from sb3_svpg.kernels.inputs.scaling import Encoding, encode
from sb3_svpg.kernels.neurons.circuits import Circuits, compete, most_active, pick
from sb3_svpg.kernels.neurons.grading import best_place, dither, drawn_place

# The first five are addresses, of which ``twin`` and ``exists`` may be 0.
PROJECTION = np.dtype(
    [(name, np.intp) for name in ("weights", "twin", "exists", "gain", "centre")]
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


class Readout(NamedTuple):
    """
    :param values: of the action neurons.
    :param ends: the first of each circuit among those, and then their number.
    :param coarseness: of each circuit, and ``spacing`` of its values. They are empty unless actions are graded.
    """

    values: np.ndarray
    ends: np.ndarray
    coarseness: np.ndarray
    spacing: np.ndarray
    valley_depth: np.ndarray
    is_whole: bool


class Decider(NamedTuple):
    encoding: Encoding
    net: Net
    readout: Readout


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


@inner
def choose(readout: Readout, rates: np.ndarray, key: int, winners: np.ndarray, actions: np.ndarray) -> None:
    """Each action circuit's winner, counted over all neurons, and its action. A negative key takes the best."""
    ends, n_hidden = readout.ends, len(rates) - len(readout.values)
    odds, seed = floats(address(rates) + n_hidden * FLOAT_BYTES), stream(key, CHOICE, 0)
    for circuit in range(len(winners)):
        first, stop = np.uint64(ends[circuit]), np.uint64(ends[circuit + 1])
        winner = most_active(odds, first, stop) if key < 0 else pick(odds, first, stop, uniform(seed, circuit))
        winners[circuit], actions[circuit] = n_hidden + np.intp(winner), readout.values[winner]
        if len(readout.coarseness):
            own, width = rates[n_hidden + ends[circuit] : n_hidden + ends[circuit + 1]], readout.coarseness[circuit]
            place = float(winner - first)
            if key < 0:
                place = best_place(own, width, readout.valley_depth[0])
            elif width:
                place = drawn_place(own, np.intp(winner - first), width, dither(key, circuit))  # type: ignore[arg-type]
            low, high = readout.values[first], readout.values[ends[circuit + 1] - 1]
            action = min(max(low + place * readout.spacing[circuit], low), high)
            actions[circuit] = np.rint(action) if readout.is_whole else action


@bare_kernel
def decide(
    place: int, kind: Any, rows: np.ndarray, keys: np.ndarray, is_best: bool, out: tuple[np.ndarray, ...]
) -> int:
    """Decide on each row, with a held :class:`Decider`. Return how many values were far out of range.

    :param out: for the input rates, the rates, the winners and the actions; and room for the widest layer.
    """
    decider, (inputs, rates, winners, actions, sent), n_far = read(place, kind), out, 0
    for row in range(len(rows)):
        n_far += encode(decider.encoding, rows[row], inputs[row])
        pass_up(decider.net, address(inputs[row]), address(rates[row]), address(sent))
        choose(decider.readout, rates[row], -1 if is_best else keys[row], winners[row], actions[row])
    return n_far
