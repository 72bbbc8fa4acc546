"""The learning rules. Each synapse changes by presynaptic x postsynaptic activity x modulator; nothing here
differentiates anything.

Both rules are ``dJ_in = xᵀe``, ``dJ_rec = pᵀe + eᵀp``, ``db = Σe``. They differ in the factors p and e.
"""

from collections.abc import Iterable

import numpy as np
import torch as th

from sb3_svpg.network.dynamics import Dynamics
from sb3_svpg.network.layout import Weights
from sb3_svpg.network.plain.spikes import Window

HIDDEN_CREDITS = ("sampled", "feedback")


def sampled_factors(rates: np.ndarray, state: np.ndarray, modulators: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The paper's rule (Theorem 2): ``p = q`` and ``e = m (v - q)``."""
    return rates, modulators[:, None] * (state - rates)


def feedback_factors(rates: np.ndarray, held: np.ndarray, modulators: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Feedback credit (ours): ``p = (c + q) / 2`` and ``e = m (c - q)``, so that ``dJ_rec = m (cᵀc - qᵀq)``."""
    return (held + rates) / 2, modulators[:, None] * (held - rates)


def hebbian_update(state: th.Tensor, pre: th.Tensor, post: th.Tensor) -> Weights:
    """``dJ_in = xᵀe``, ``dJ_rec = pᵀe + eᵀp``, ``db = Σe``, summed over the batch."""
    one_way = pre.T @ post
    return Weights(state.T @ post, one_way + one_way.T, post.sum(0))


def stdp_update(
    steps: Iterable[tuple[th.Tensor, th.Tensor, th.Tensor | None]],
    state: th.Tensor,
    modulators: th.Tensor,
    dynamics: Dynamics,
) -> Weights:
    """The paper's STDP form ⟨v_i, v_j, -1/ρ̂, -1/ρ̂⟩ and its bias rule, per step and per unit of ρ̂:

    ``dJ_ij = m (S_i (v_j - trace_j / ρ̂) + S_j (v_i - trace_i / ρ̂))``, ``db_j = m (v_j - trace_j / ρ̂)``.

    State neurons are clamped, so their own factor ``v_i - trace_i / ρ̂`` is left out. Under feedback credit the trace
    of the held phase takes the place of v, and the spikes of both phases count half.

    :param steps: for each step, the state, free-phase and held-phase spikes, each divided by ρ̂. The paper's rule has
        no held phase.
    :param state: v, for the paper's rule.
    """
    free_window, held_window = Window(dynamics), Window(dynamics)
    sums: list[th.Tensor] = []
    n_steps = 0
    for arriving, free, held in steps:
        target = state if held is None else held_window.step(held)
        post = modulators[:, None] * (target - free_window.step(free))
        change = hebbian_update(arriving, free if held is None else (free + held) / 2, post)
        sums = [total + part for total, part in zip(sums, change, strict=True)] if sums else list(change)
        n_steps += 1
    return Weights(*(total / n_steps for total in sums))


def modulator(
    advantages: np.ndarray,
    log_prob: np.ndarray,
    old_log_prob: np.ndarray,
    entropy: np.ndarray,
    ent_coef: float,
    clip_range: float,
) -> np.ndarray:
    """The scalar m of each sample, such that ``m ∇log π`` ascends PPO's clipped objective plus the entropy bonus.

    ``m = ratio * (A [not clipped] - ent_coef (log π + H))``, since ``∇H = -E[(log π + H) ∇log π]``.
    """
    ratio = np.exp(log_prob - old_log_prob)
    clipped = np.where(advantages > 0, ratio > 1 + clip_range, ratio < 1 - clip_range)
    return ratio * (advantages * ~clipped - ent_coef * (log_prob + entropy))
