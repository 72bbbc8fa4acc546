"""Integrate-and-fire circuits, spike by spike: the kernel of :mod:`sb3_svpg.network.plain.threshold`."""

from typing import NamedTuple

import numpy as np

from sb3_svpg.kernels.compiling.jit import kernel
from sb3_svpg.kernels.compiling.vectors import address, floats
from sb3_svpg.kernels.layered.single import Net, add_listed
from sb3_svpg.kernels.spikes.delivery import is_due


class Neurons(NamedTuple):
    """On each step ``v += resting + scale x (the weights of the spikes that arrive) - inhibition x (rivals that fired
    on the step before)``. A neuron fires if v is above the threshold, and v returns to 0.

    :param resting: of each neuron. The output's neurons only add up what arrives.
    :param scales: of each projection.
    """

    resting: np.ndarray
    scales: np.ndarray
    inhibition: float
    threshold: float


@kernel
def fire(out: tuple[np.ndarray, np.ndarray], inputs: np.ndarray, net: Net, neurons: Neurons, n_steps: int) -> None:
    """Fill in the last potentials, and add the spikes of each neuron and then of each input. Both come as zeros."""
    n_neurons, offsets = len(net.bias), net.circuits.offsets
    fired, rows = np.empty(n_neurons, np.float32), np.empty(len(net.terms) + 1, np.int32)
    scales, inhibition = np.empty(len(net.terms) + 1, np.float32), np.float32(neurons.inhibition)
    for sample in range(len(inputs)):
        potentials, totals, chances = out[0][sample], out[1][sample], inputs[sample]
        fired[:] = 0
        for step in range(n_steps):
            for neuron in range(n_neurons):
                potentials[neuron] += neurons.resting[neuron]
            for depth in range(len(net.layers)):
                layer = net.layers[depth]
                for entry in range(len(net.projections)):
                    one, count = net.projections[entry], 0
                    for source in range(one.n_sources if one.target == layer.neuron else 0):
                        place = one.source + source
                        rows[count], scales[count] = source, neurons.scales[entry] * floats(one.gain)[source]
                        count += (
                            (chances[place] > 0 and is_due(chances[place], step))
                            if one.from_inputs
                            else fired[place] > 0
                        )
                    add_listed(address(potentials), one, address(scales), address(rows), count)
                for circuit in range(layer.first, layer.stop if depth < len(net.layers) - 1 else 0):
                    first, stop, n_fired = offsets[circuit], offsets[circuit + 1], np.float32(0)
                    for neuron in range(first, stop):
                        n_fired += fired[neuron]
                    for neuron in range(first, stop):
                        potential = potentials[neuron] - inhibition * (n_fired - fired[neuron])
                        fired[neuron] = potential > neurons.threshold
                        potentials[neuron] = potential * (1 - fired[neuron])
                        totals[neuron] += fired[neuron]
            # Named here so that they outlive their addresses.
            rows[-1], scales[-1] = 0, 0
        for source in range(len(chances)):
            totals[n_neurons + source] = np.floor(np.float64(chances[source]) * n_steps + 0.5)
