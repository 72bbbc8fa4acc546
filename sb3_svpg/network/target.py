"""A slow copy of a network, whose values do not chase their own updates."""

import copy

from sb3_svpg.network.network import RWTANetwork


def slow_copy(network: RWTANetwork) -> RWTANetwork:
    """It only ever passes activity up, so it needs no feedback synapses."""
    target = copy.deepcopy(network)
    target.set_feedback_synapses("symmetric")
    return target


def follow(target: RWTANetwork, network: RWTANetwork, share: float) -> None:
    """``w' ← w' + share (w - w')``."""
    for name, slow in target.blocks().items():
        slow.data.lerp_(network.blocks()[name], share)
