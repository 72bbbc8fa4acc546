"""Exact gradients of small networks, to judge the local rules by. They are diagnostics: training never uses them.

Everything is in float64, for one state ``x`` and the dense weights of :meth:`Layout.join`.
"""

import itertools
import math

import torch as th

from sb3_svpg.network.layout import Layout, Weights
from sb3_svpg.network.rules import hebbian_update

MAX_STATES = 200_000
MAX_EXACT_NEURONS = 2_000


def _check_size(name: str, count: int, limit: int) -> None:
    if count > limit:
        raise ValueError(f"This network has {count:,} {name}; the limit of the exact diagnostics is {limit:,}")


def joint_distribution(state: th.Tensor, weights: Weights, layout: Layout) -> tuple[th.Tensor, th.Tensor]:
    """Every firing state v, and ``p(v | s) ∝ exp E(v)`` with ``E = (x J_in + b) v + ½ v J_rec v``."""
    _check_size("firing states", math.prod(layout.sizes), MAX_STATES)
    circuits = [range(first, stop) for first, stop in itertools.pairwise(layout.offsets.tolist())]
    winners = th.tensor(list(itertools.product(*circuits)))
    states = state.new_zeros(len(winners), layout.n_neurons).scatter_(1, winners, 1.0)
    energies = states @ (state @ weights.j_in + weights.bias) + (states @ weights.j_rec * states).sum(1) / 2
    return states, energies.softmax(0)


def energy_model_gradient(state: th.Tensor, action: list[int], weights: Weights, layout: Layout) -> Weights:
    """``∇log π(a | s) = E[∇E | s, a] - E[∇E | s]`` for the enumerated policy.

    :param action: the chosen neuron of each action circuit.
    """
    states, prior = joint_distribution(state, weights, layout)
    posterior = prior * states[:, action].prod(1)
    post = (posterior / posterior.sum() - prior)[:, None] * states
    return hebbian_update(state.expand(len(states), -1), states / 2, post)


def response_matrix(rates: th.Tensor, j_rec: th.Tensor, layout: Layout) -> th.Tensor:
    """Theorem 1, solved: ``∂q_i / ∂b_j = ((I - M J_rec)⁻¹ M)_ij`` at the fixed point q.

    ``M = diag(q) (I - G diag(q))``, where G marks the pairs in one circuit. The paper's ``M b`` is a misprint for M
    times the unit vector of neuron j.
    """
    _check_size("neurons", layout.n_neurons, MAX_EXACT_NEURONS)
    same_circuit = layout.circuit_of[:, None] == layout.circuit_of
    softmax_jacobian = th.diag(rates) - same_circuit * th.outer(rates, rates)
    return th.linalg.solve(th.eye(len(rates)).to(rates) - softmax_jacobian @ j_rec, softmax_jacobian)


def exact_differential(state: th.Tensor, rates: th.Tensor, neuron: int, j_rec: th.Tensor, layout: Layout) -> Weights:
    """Theorem 1: the differential of one neuron's rate with respect to every synapse and bias.

    A synapse acts on the fixed point as a bias on each of its ends, scaled by the rate at the other end.
    """
    return hebbian_update(state[None], rates[None], response_matrix(rates, j_rec, layout)[neuron][None])
