"""Rate-coded inference in plain torch: the reference for the kernels, and the path for other devices."""

from functools import lru_cache
from itertools import pairwise

import numpy as np
import torch as th

from sb3_svpg.kernels.arithmetic.random import RATE_NOISE, START
from sb3_svpg.kernels.settling.mean_field import Schedule
from sb3_svpg.network.dynamics import Dynamics
from sb3_svpg.network.layout import Layout
from sb3_svpg.network.plain import random


@lru_cache(maxsize=64)
def plan(dynamics: Dynamics, layout: Layout, blocks: tuple[str, ...], deterministic: bool, held: bool) -> Schedule:
    """How to iterate a network with these blocks; with ``held``, the action circuits keep their starting rates."""
    in_turn, paths = dynamics.settling != "synchronous", [path for name, path in layout.paths.items() if name in blocks]
    free = layout.hidden if held else layout.layers
    bounds = {0, layout.n_circuits if held else len(layout.sizes)}
    for layer in free if in_turn else ():
        # Circuits with no synapses between them may as well take their turn together.
        is_lateral = any(path.is_lateral and path.source == layer for path in paths)
        bounds |= {*(layer.circuits if is_lateral else ()), layer.circuits.stop}
    recurrent = dynamics.top_down and any(path.source in free and path.target in free for path in paths)
    return Schedule(
        turns=np.array(sorted(bounds)),
        random_start=not (deterministic or held or in_turn),
        noise=0.0 if deterministic else float(dynamics.rate_noise),
        max_iterations=int(dynamics.max_iterations),
        # With no loop among the free circuits, the first iteration is the fixed point.
        tolerance=float(dynamics.tolerance) if recurrent else 2.0,
        every_neuron=in_turn,
        top_down=dynamics.top_down,
    )


def mean_field_step(drive: th.Tensor, rates: th.Tensor, j_rec: th.Tensor, layout: Layout) -> th.Tensor:
    """``q = softmax per circuit(x J_in + b + q J_rec)``, where ``drive`` is ``x J_in + b``."""
    return layout.softmax(drive + rates @ j_rec)


def settle(
    drive: th.Tensor, start: th.Tensor, keys: th.Tensor, j_rec: th.Tensor, layout: Layout, schedule: Schedule
) -> tuple[th.Tensor, th.Tensor]:
    """Iterate to a fixed point. Each sample stops by itself, so it does not depend on its batch.

    :return: the rates, and for each sample the iterations it took and whether it converged.
    """
    rates = start.expand_as(drive)
    if schedule.random_start:
        odds = 1 - random.uniform(keys, START, 0, layout.n_neurons).to(drive)
        rates = layout.per_circuit(lambda circuit: circuit / circuit.sum(-1, keepdim=True), odds)
    seen = rates
    circuit_of = layout.circuit_of.to(drive.device)
    iterations, converged = th.zeros_like(keys), th.zeros_like(keys, dtype=th.bool)
    for iteration in range(schedule.max_iterations):
        previous = rates
        noise = schedule.noise * random.normal(keys, RATE_NOISE, iteration, layout.n_neurons) if schedule.noise else 0
        for first, stop in pairwise(schedule.turns.tolist()):
            moving = (circuit_of >= first) & (circuit_of < stop) & ~converged[:, None]
            rates = th.where(moving, mean_field_step(drive, seen, j_rec, layout), rates)
            seen = th.where(moving, (rates + noise).clamp(0, 1), seen)
        iterations += ~converged
        change = (rates - previous).abs()
        converged = converged | ((change.amax(1) if schedule.every_neuron else change.mean(1)) < schedule.tolerance)
        if converged.all():
            break
    return rates, th.stack([iterations, converged], 1)


def pick(rates: th.Tensor, draws: th.Tensor, layout: Layout) -> th.Tensor:
    """For each circuit, the neuron in whose stretch of the cumulative rates its draw from [0, 1) falls."""
    circuit_of = layout.circuit_of.to(rates.device)
    cumulative = layout.per_circuit(lambda circuit: circuit.cumsum(-1) / circuit.sum(-1, keepdim=True), rates)
    passed = layout.per_circuit(
        lambda circuit: circuit[..., :-1].sum(-1, keepdim=True), cumulative <= draws[:, circuit_of]
    )
    # Rounding can carry a draw past the last neuron that has any odds.
    last = layout.per_circuit(lambda circuit: (circuit > 0).cumsum(-1).argmax(-1, keepdim=True), rates)
    return passed.minimum(last) + th.tensor(layout.offsets[:-1].tolist(), device=rates.device)


def most_active(rates: th.Tensor, layout: Layout) -> th.Tensor:
    ranks = layout.per_circuit(lambda circuit: circuit.argmax(-1, keepdim=True), rates)
    return ranks + th.tensor(layout.offsets[:-1].tolist(), device=rates.device)
