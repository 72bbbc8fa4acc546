"""Action masks: a forbidden action neuron is silenced, and its circuit's rate goes to the others."""

import numpy as np

from sb3_svpg.kernels.neurons.circuits import LEAST_RATE
from sb3_svpg.network.activity import Activity
from sb3_svpg.network.layout import Layout


def restrict(activity: Activity, allowed: np.ndarray | None, layout: Layout) -> Activity:
    """``q ← q m / Σ q m`` in each action circuit, in place. On rates that is a potential of -∞ where m is 0.

    Every rule then reads these rates, so a forbidden neuron's Δ is 0. If no allowed neuron fired, they are all alike.
    """
    if allowed is not None:
        own, sizes = activity.rates[:, layout.n_hidden :], layout.sizes[layout.n_circuits :]
        kept = np.maximum(own, LEAST_RATE) * allowed
        own[:] = kept / np.add.reduceat(kept, np.cumsum([0, *sizes[:-1]]), 1).repeat(sizes, 1)
    return activity.within(allowed)
