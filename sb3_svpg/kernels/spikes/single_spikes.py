"""One sample's cascade of evenly spaced spikes, straight from the weights: :mod:`sb3_svpg.kernels.spikes.cascade` works
from copies of them, which a step of learning would outdate.
"""

import numpy as np

from sb3_svpg.kernels.compiling.jit import inner
from sb3_svpg.kernels.compiling.vectors import address, floats, integers
from sb3_svpg.kernels.layered.single import Net, add_listed
from sb3_svpg.kernels.neurons.circuits import compete, most_active
from sb3_svpg.kernels.spikes.delivery import is_due

_SCALES, _ROWS, _RESTING, _CURRENT, _BEHIND, _FIRED, N_ROWS = range(7)


@inner
def cascade(net: Net, n_steps: int, inputs: int, rates: int, firing: tuple[int, int], scratch: np.ndarray) -> None:
    """Fill in the rates, and the spikes a step of each input and of each hidden neuron. Arrays come as addresses."""
    resting, current, behind, own = scratch[_RESTING], scratch[_CURRENT], scratch[_BEHIND], floats(rates)
    scales, rows, fired = scratch[_SCALES], integers(address(scratch[_ROWS])), scratch[_FIRED]
    chances, arrived, counts, offsets = floats(inputs), floats(firing[0]), floats(firing[1]), net.circuits.offsets
    for neuron in range(len(net.bias)):
        resting[neuron], current[neuron], counts[neuron] = net.bias[neuron], 0, 0
    for entry in range(len(net.projections)):
        one = net.projections[entry]
        for source in range(one.n_sources):
            scales[source] = -floats(one.gain)[source] * floats(one.centre)[source]
        add_listed(address(resting), one, address(scales), address(net.terms), one.n_sources)
        for source in range(one.source, one.source + one.n_sources * one.from_inputs):
            arrived[source] = np.floor(np.float64(chances[source]) * n_steps + 0.5) / n_steps
    for step in range(n_steps):
        for depth in range(len(net.layers)):
            layer, is_output = net.layers[depth], depth == len(net.layers) - 1
            for entry in range(len(net.projections)):
                one, count = net.projections[entry], 0
                if one.target != layer.neuron:
                    continue
                for source in range(one.n_sources):
                    place = one.source + source
                    rows[count], scales[count] = source, floats(one.gain)[source]
                    count += is_due(chances[place], step) if one.from_inputs else fired[place] > 0
                add_listed(address(current), one, address(scales), address(scratch[_ROWS]), count)
            # The output sends nothing on, so only its last potentials matter.
            if is_output and step < n_steps - 1:
                continue
            low, high = np.uint64(layer.neuron), np.uint64(len(net.bias)) if is_output else offsets[layer.stop]
            for neuron in range(low, high):
                own[neuron] = resting[neuron] + current[neuron] * (np.float32(1) / np.float32(step + 1))
            compete(rates, rates, np.intp(0), np.float32(1), net.circuits, layer.first, layer.stop)
            for neuron in range(low, high):
                behind[neuron], fired[neuron] = np.float32(step + 1) * own[neuron] - counts[neuron], 0
            for circuit in range(layer.first, layer.stop):
                winner = most_active(floats(address(behind)), offsets[circuit], offsets[circuit + 1])
                fired[winner], counts[winner] = 1, counts[winner] + 1
    for neuron in range(len(net.bias)):
        counts[neuron] /= n_steps
