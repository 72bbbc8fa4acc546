"""Feedback synapses of a network's own (Kolen and Pollack, 1994), so that no weight is read from elsewhere.

Each has a forward twin, and sees the same two neurons. So it can make the same change, and decay in the same way:
``J ← k (J + dJ)`` and ``B ← k (B + dJ)``. Their difference then shrinks by k on every step.
"""

import torch as th

from sb3_svpg.network.circuitry import FEEDBACK, Circuitry

FEEDBACK_SYNAPSES = ("symmetric", "learned")


def grow(network: Circuitry, from_forward: bool) -> None:
    """Give each projection that carries feedback its twin: a copy, or random weights of the same spread."""
    for path in filter(network.carries_feedback, network.paths):
        weights = network.blocks()[path.name].data
        if from_forward:
            network.register_buffer(FEEDBACK + path.name, weights.clone())
        elif path.name not in network.feedback_blocks():
            exists = network.synapses(path)
            drawn = th.randn(path.shape).to(weights) * (1 if exists is None else exists)
            network.register_buffer(FEEDBACK + path.name, drawn * (weights.norm() / drawn.norm().clamp(min=1e-30)))


def remove(network: Circuitry) -> None:
    for name in network.feedback_blocks():
        delattr(network, FEEDBACK + name)


def alignment(network: Circuitry) -> dict[str, float]:
    """The cosine between each projection's forward and feedback weights; nothing if they are symmetric."""
    blocks, twins = network.blocks(), network.feedback_blocks()
    return {name: th.cosine_similarity(blocks[name].ravel(), twin.ravel(), 0).item() for name, twin in twins.items()}


def fit_buffers(network: Circuitry, state: dict[str, th.Tensor], prefix: str) -> None:
    """Before loading: a symmetric network drops feedback weights, and a learned one that gets none takes a copy."""
    twins = network.feedback_blocks()
    for path in network.paths:
        if path.name not in twins:
            state.pop(prefix + FEEDBACK + path.name, None)
        elif prefix + path.name in state:
            state.setdefault(prefix + FEEDBACK + path.name, state[prefix + path.name].clone())
