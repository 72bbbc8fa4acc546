"""``hidden_decay="auto"``: a layer whose circuits have grown too sure of their winners weakens its synapses (ours)."""

import math

import numpy as np

from sb3_svpg.kernels.circuits import LEAST_RATE
from sb3_svpg.network.network import RWTANetwork
from sb3_svpg.policy import RWTAPolicy
from sb3_svpg.policy.critic import LocalCritic

# As a share of an even circuit's entropy. Below it the decay rises in proportion, to its most at an entropy of 0.
_HEALTHY_ENTROPY, _MOST_DECAY = 0.6, 0.05
_SAMPLES = 64


def decays(network: RWTANetwork, inputs: np.ndarray) -> dict[str, float]:
    """The ``hidden_decay`` that each projection needs, judged on these inputs."""
    layout = network.layout
    if not (layout.n_circuits and layout.circuit_size > 1 and network.saturates):
        return {}
    rates = network.infer(inputs, np.zeros(len(inputs), np.int64))[:, : layout.n_hidden]
    shares = (
        -(rates * np.log(np.maximum(rates, LEAST_RATE))).mean(0) * layout.circuit_size / math.log(layout.circuit_size)
    )
    lacks = {
        path.name: 1 - float(shares[path.target.neurons].mean()) / _HEALTHY_ENTROPY
        for path in network.paths
        if path.target != layout.output
    }
    return {name: _MOST_DECAY * lack for name, lack in lacks.items() if lack > 0}


def relax(policy: RWTAPolicy, inputs: np.ndarray, n_updates: int) -> float:
    """Decay the actor and a local critic, for so many updates on these inputs. Return the strongest decay."""
    some, strongest = inputs[:: max(len(inputs) // _SAMPLES, 1)], 0.0
    learners = [(policy.plasticity, policy.optimizer, policy.frozen)]
    if isinstance(policy.critic, LocalCritic) and "critic" not in policy.frozen:
        learners.append((policy.critic.plasticity, policy.critic.optimizer, set()))
    for plasticity, optimizer, frozen in learners:
        for name, decay in decays(plasticity.network, some).items():
            if name not in frozen:
                plasticity.decay(decay * n_updates, optimizer, set(plasticity.into_hidden) - {name})
                strongest = max(strongest, decay)
    return strongest
