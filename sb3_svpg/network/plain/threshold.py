"""Circuits of integrate-and-fire neurons with lateral inhibition (ours), in plain torch: the kernels' reference.

Each neuron adds up its weighted spikes, a constant drive, and ``-g`` for each spike of a rival. Above its threshold it
fires and returns to 0. Nothing else crosses between neurons.
"""

import numpy as np
import torch as th

from sb3_svpg.kernels.neurons.threshold import HIGHEST_RATE, INHIBITION
from sb3_svpg.kernels.spikes.threshold_spikes import Neurons
from sb3_svpg.network.backend import Backend
from sb3_svpg.network.layout import Layout
from sb3_svpg.network.plain.spikes import is_due

# The spikes a step of a hidden neuron at a rate of 1.
SPIKES_PER_RATE = 1 / HIGHEST_RATE
# A threshold of 1 + g would give the steady rates, but a neuron overshoots by about a quarter before it fires.
_THRESHOLD = 0.8 * (1 + INHIBITION)


def steady_rates(potentials: th.Tensor, size: int) -> th.Tensor:
    """The fixed point of ``q = max(0, (u + 1) / k + g (1 - Σq))`` in each circuit of k, up to ``HIGHEST_RATE``."""
    drives, g = (potentials.unflatten(-1, (-1, size)) + 1) / size, INHIBITION
    # The common term, if the strongest n neurons were the active ones. The true one is the lowest.
    counts = th.arange(size + 1).to(drives)
    sums = th.nn.functional.pad(drives.sort(descending=True).values.cumsum(-1), (1, 0))
    common = (g * (1 - sums) / (1 + counts * g)).amin(-1, keepdim=True)
    return (drives + common).clamp(0, HIGHEST_RATE).flatten(-2)


def rate_changes(feedback: th.Tensor, rates: th.Tensor, layout: Layout) -> th.Tensor:
    """What a little feedback on the potentials does to those rates, per unit of its strength."""
    size, g = layout.circuit_size, INHIBITION
    is_active, heard = (one.unflatten(-1, (-1, size)) for one in (rates > 0, feedback * (rates < HIGHEST_RATE)))
    common = g * (heard * is_active).sum(-1, keepdim=True) / (1 + g * is_active.sum(-1, keepdim=True))
    return ((heard - common) * is_active / size).flatten(-2)


def neurons_of(weights: Backend) -> Neurons:
    """The spiking neurons whose counts come nearest to the steady rates."""
    layout, share = weights.layout, 1 / weights.layout.circuit_size
    resting, hidden = weights.drive(np.zeros((1, layout.n_inputs), np.float32))[0].copy(), slice(layout.n_hidden)
    resting[hidden] = SPIKES_PER_RATE * (share * (resting[hidden] + 1) + INHIBITION)
    scales = [
        (1 if one.target == layout.output else SPIKES_PER_RATE * share)
        / (1 if one.source.is_state else SPIKES_PER_RATE)
        for one in weights.projections
    ]
    return Neurons(resting.astype(np.float32), np.array(scales, np.float32), INHIBITION, _THRESHOLD)


def fire(weights: Backend, inputs: th.Tensor, neurons: Neurons, n_steps: int) -> tuple[th.Tensor, th.Tensor, th.Tensor]:
    """The last potentials; and, as (step, sample, neuron), the spikes of the neurons and of the inputs.

    :param weights: the torch back end. Inputs fire evenly, and a layer hears the one below within the step.
    """
    layout, resting = weights.layout, th.from_numpy(neurons.resting).to(inputs)
    potentials = inputs.new_zeros(len(inputs), layout.n_neurons)
    spikes = inputs.new_zeros(n_steps, *potentials.shape)
    arriving = th.stack([is_due(inputs, step) for step in range(n_steps)]).to(inputs)
    for step in range(n_steps):
        potentials += resting
        for layer in layout.layers:
            own = potentials[:, layer.neurons]
            for one, scale in zip(weights.projections, neurons.scales.tolist(), strict=True):
                if one.target == layer:
                    # Centring is in the resting drive already, so it is put back here.
                    sent = (arriving if one.source.is_state else spikes)[step][:, one.source.neurons]
                    one.add_drive(own, scale * sent + one.centre)
            if layer != layout.output:
                before = (spikes[step - 1][:, layer.neurons] * (step > 0)).unflatten(1, (-1, layout.circuit_size))
                own -= neurons.inhibition * (before.sum(2, keepdim=True) - before).flatten(1)
                spikes[step][:, layer.neurons] = fires = own > neurons.threshold
                own *= ~fires
    return potentials, spikes, arriving
