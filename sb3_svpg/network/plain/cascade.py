"""Spikes in a network that decides bottom up (ours), in plain torch: the reference for the kernels."""

from typing import NamedTuple

import torch as th

from sb3_svpg.kernels.arithmetic.random import CIRCUIT_SPIKES, FEEDBACK_SPIKES
from sb3_svpg.kernels.spikes.delivery import SILENT
from sb3_svpg.network import layered
from sb3_svpg.network.dynamics import Dynamics
from sb3_svpg.network.layout import Layer, Layout
from sb3_svpg.network.plain import random
from sb3_svpg.network.plain.rates import most_active, pick
from sb3_svpg.network.plain.spikes import input_spikes, is_due, one_hot


class Cascade(NamedTuple):
    """
    :param rates: the softmax of the last potentials; a linear output's potential.
    :param totals: spikes of each neuron, and then those of each input.
    :param n_steps: that each decision took.
    :param record: for each step, the neuron that fired in each circuit, or ``SILENT``.
    """

    rates: th.Tensor
    totals: th.Tensor
    n_steps: th.Tensor
    record: th.Tensor


def run(network: layered.Layers, inputs: th.Tensor, keys: th.Tensor, dynamics: Dynamics) -> Cascade:
    """On each step the layers fire in turn, by ``u = b + (spikes so far) J / (ρ̂ steps so far)``."""
    layout, n_samples = network.layout, len(inputs)
    rates, is_running = network.biases(n_samples), th.ones_like(keys, dtype=th.bool)
    counts, arrived, n_steps = th.zeros_like(rates), th.zeros_like(inputs), th.zeros_like(keys)
    record = keys.new_full((n_samples, dynamics.spike_steps, len(layout.sizes)), SILENT, dtype=th.int16)
    for step in range(dynamics.spike_steps):
        arrived += input_spikes(inputs, keys, step, dynamics) * is_running[:, None]
        potentials, share = network.biases(n_samples), 1 / (dynamics.firing_rate * (step + 1))
        for layer in layout.layers:
            layered.add_input(network, layer, potentials, arrived * share, counts * share)
            own = potentials[:, layer.neurons]
            rates[is_running, layer.neurons] = (layout.softmax(own, layer) if layer.circuits else own)[is_running]
            if layer.circuits:
                circuits = slice(layer.circuits.start, layer.circuits.stop)
                winners = _fire(rates, counts, keys, step, layout, dynamics)[:, circuits]
                record[is_running, step, circuits] = winners[is_running].short()
                counts += one_hot(record[:, step, circuits], layout)
        n_steps += is_running
        if dynamics.decision_margin is not None:
            is_running = is_running & (lead(own, layout) * (step + 1) < dynamics.decision_margin)
        if not is_running.any():
            break
    return Cascade(rates, th.cat([counts, arrived], 1), n_steps, record)


def lead(potentials: th.Tensor, layout: Layout) -> th.Tensor:
    """How far the highest action potential is above the next, in the circuit where they are closest."""

    def gap(circuits: th.Tensor) -> th.Tensor:
        two = th.nn.functional.pad(circuits, (0, 1), value=-th.inf).topk(2).values
        return two[..., :1] - two[..., 1:]

    return layout.per_circuit(gap, potentials, layout.output).amin(1)


def _fire(
    rates: th.Tensor, counts: th.Tensor, keys: th.Tensor, step: int, layout: Layout, dynamics: Dynamics
) -> th.Tensor:
    """In even timing the neuron fires whose count is furthest behind its share of its circuit's spikes."""
    firing_rate = dynamics.firing_rate
    if dynamics.spike_timing == "random":
        draws = random.uniform(keys, CIRCUIT_SPIKES, step, len(layout.sizes))
        return th.where(draws < firing_rate, pick(rates, draws / firing_rate, layout), SILENT)
    chance = rates.new_tensor(firing_rate)
    n_spikes = int(chance.item() * (step + 1) + 0.5)
    return th.where(is_due(chance, step), most_active(n_spikes * rates - counts, layout), SILENT)


def spike_differences(
    changes: th.Tensor, rates: th.Tensor, strength: float, feedback: layered.Feedback, layout: Layout, layer: Layer
) -> th.Tensor:
    """A layer's Δ as spikes: those that it fires at the rates ``q + β Δ`` less those at ``q``, over ``β x steps``.

    Both trains are evenly spaced from one random phase, so they differ by few spikes, and by Δ on average.
    """
    phases = random.uniform(th.as_tensor(feedback.keys).to(rates.device), FEEDBACK_SPIKES, 0, len(layout.sizes))
    n_steps, phases = feedback.n_steps or 1, phases[:, layout.circuit_of[layer.neurons]]

    def counts(shares: th.Tensor) -> th.Tensor:
        passed = (n_steps * layout.per_circuit(lambda own: own.cumsum(-1), shares, layer) + phases).floor()
        return layout.per_circuit(lambda own: _steps_between(own, n_steps), passed, layer)

    return (counts(rates + strength * changes) - counts(rates)) / (strength * n_steps)


def _steps_between(passed: th.Tensor, n_steps: int) -> th.Tensor:
    """A circuit fires on every step, whatever its rates add up to in floats."""
    zeros = th.zeros_like(passed[..., :1])
    return passed[..., :-1].diff(dim=-1, prepend=zeros, append=zeros + n_steps)
