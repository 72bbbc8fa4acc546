"""Spike-coded inference in plain torch: the reference for the kernels, and the path for other devices."""

from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import torch as th

from sb3_svpg.kernels.arithmetic.random import CIRCUIT_SPIKES, INPUT_SPIKES
from sb3_svpg.kernels.spikes.delivery import SILENT
from sb3_svpg.network.dynamics import Dynamics
from sb3_svpg.network.layout import Layout
from sb3_svpg.network.plain import random
from sb3_svpg.network.plain.rates import most_active, pick


class SpikeTrains(NamedTuple):
    """
    :param counts: spikes of each neuron over the counted steps.
    :param totals: spikes of each neuron over all steps, and then those of each input.
    :param record: for each of the last steps, the neuron that fired in each circuit, or ``SILENT``.
    """

    counts: th.Tensor
    totals: th.Tensor
    record: th.Tensor


class Window:
    """A running ``Σ_y κ(y) signal(l - y) / Σ_y κ(y)``, both sums over the steps so far."""

    def __init__(self, dynamics: Dynamics) -> None:
        self.decays = dynamics.decays
        self.recent: deque[th.Tensor] = deque(maxlen=dynamics.window_steps)
        self.sums: list[th.Tensor | float] = [0.0, 0.0]
        self.masses = [0.0, 0.0]

    def step(self, signal: th.Tensor) -> th.Tensor:
        if not self.decays:
            self.recent.append(signal)
            return th.stack(tuple(self.recent)).mean(0)
        slow, fast = ((signal + total) * decay for total, decay in zip(self.sums, self.decays, strict=True))
        self.sums = [slow, fast]
        self.masses = [(mass + 1) * decay for mass, decay in zip(self.masses, self.decays, strict=True)]
        return (slow - fast) / (self.masses[0] - self.masses[1])


def one_hot(winners: th.Tensor, layout: Layout) -> th.Tensor:
    """The spikes S of a step, from the neuron that fired in each circuit."""
    spikes = th.zeros((len(winners), layout.n_neurons), device=winners.device)
    return spikes.scatter_add_(1, winners.clamp(min=0).long(), (winners != SILENT).float())


def shares(counts: np.ndarray, layout: Layout) -> np.ndarray:
    """Each neuron's share of its circuit's spikes; even shares in a silent circuit."""
    rates, in_circuits = np.zeros(counts.shape, np.float32), slice(layout.even_rates.size)
    totals = np.add.reduceat(counts, layout.offsets[:-1].astype(np.intp), 1).repeat(layout.sizes, 1)
    rates[:, in_circuits] = np.where(totals > 0, counts[:, in_circuits] / np.maximum(totals, 1), layout.even_rates)
    return rates


def is_due(chances: th.Tensor, step: int) -> th.Tensor:
    """Whether evenly spaced trains fire on this step: their counts are ``chance * steps``, rounded."""
    exact = chances.cpu().double()
    return ((exact * (step + 1) + 0.5).floor() > (exact * step + 0.5).floor()).to(chances.device)


def input_spikes(inputs: th.Tensor, keys: th.Tensor, step: int, dynamics: Dynamics) -> th.Tensor:
    """Spikes with chance ``ρ̂ * rate``: Bernoulli ones, or evenly spaced."""
    chances = inputs * dynamics.firing_rate
    if dynamics.spike_timing == "even":
        return is_due(chances, step).to(inputs.dtype)
    return (random.uniform(keys, INPUT_SPIKES, step, inputs.shape[1]) < chances).to(inputs.dtype)


def fire(potentials: th.Tensor, keys: th.Tensor, step: int, layout: Layout, firing_rate: float) -> th.Tensor:
    """``ρ_i = ρ̂ exp(u_i - log Σ_j exp u_j)``: lateral inhibition lets at most one neuron of a circuit fire."""
    draws = random.uniform(keys, CIRCUIT_SPIKES, step, len(layout.sizes))
    return th.where(draws < firing_rate, pick(layout.softmax(potentials), draws / firing_rate, layout), SILENT)


def fire_evenly(potentials: th.Tensor, owed: th.Tensor, step: int, layout: Layout, firing_rate: float) -> th.Tensor:
    """Ours: at each of a circuit's spikes its neurons are owed their rates more, and the one owed most fires."""
    if not is_due(potentials.new_tensor(firing_rate), step):
        return th.full((len(owed), len(layout.sizes)), SILENT, device=owed.device)
    rates = layout.softmax(potentials)
    owed[:, : rates.shape[1]] += rates
    winners = most_active(owed, layout)
    owed -= one_hot(winners, layout)
    return winners


def simulate(
    inputs: th.Tensor,
    keys: th.Tensor,
    held: th.Tensor,
    drive: Callable[[th.Tensor, th.Tensor], th.Tensor],
    layout: Layout,
    dynamics: Dynamics,
    n_recorded: int,
) -> SpikeTrains:
    """Run one decision: ``u = window(b + (S_in J_in + S J_rec) / ρ̂)``, with S from the step before.

    :param held: the only neurons that may fire in the last ``held.shape[1]`` circuits.
    :param drive: the potentials that the inputs and the circuits would give at these rates.
    """
    window, n_free = Window(dynamics), len(layout.sizes) - held.shape[1]
    spikes = inputs.new_zeros(len(inputs), layout.n_neurons)
    counts, totals, owed = (
        spikes.long(),
        keys.new_zeros(len(inputs), layout.n_neurons + layout.n_inputs),
        spikes.clone(),
    )
    record = keys.new_empty((len(inputs), n_recorded, len(layout.sizes)), dtype=th.int16)
    for step in range(dynamics.spike_steps):
        arriving = input_spikes(inputs, keys, step, dynamics)
        potentials = window.step(drive(arriving / dynamics.firing_rate, spikes / dynamics.firing_rate))
        if dynamics.spike_timing == "even":
            winners = fire_evenly(potentials, owed, step, layout, dynamics.firing_rate)
        else:
            winners = fire(potentials, keys, step, layout, dynamics.firing_rate)
        winners[:, n_free:] = th.where(winners[:, n_free:] == SILENT, SILENT, held)
        spikes = one_hot(winners, layout).to(inputs)
        totals += th.cat([spikes, arriving], 1).long()
        steps_left = dynamics.spike_steps - step
        if steps_left <= dynamics.n_counted:
            counts += spikes.long()
        if steps_left <= n_recorded:
            record[:, -steps_left] = winners
    return SpikeTrains(counts, totals, record)
