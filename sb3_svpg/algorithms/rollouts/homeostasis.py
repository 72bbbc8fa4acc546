"""``hidden_decay="auto"``: a layer whose circuits have grown too sure of their winners weakens its synapses (ours)."""

import math

import numpy as np

from sb3_svpg.network.network import RWTANetwork, entropy_of
from sb3_svpg.policy import RWTAPolicy

# As a share of an even circuit's entropy. Below it the decay rises in proportion, to its most at an entropy of 0.
_HEALTHY_ENTROPY, _MOST_DECAY = 0.6, 0.05
_SAMPLES = 64


def decays(network: RWTANetwork, inputs: np.ndarray) -> dict[str, float]:
    """The ``hidden_decay`` that each projection needs, judged on these inputs."""
    layout = network.layout
    if not (layout.n_circuits and layout.circuit_size > 1 and layout.has_softmax_circuits):
        return {}
    rates = network.infer(inputs, np.zeros(len(inputs), np.int64))
    healthy = _HEALTHY_ENTROPY * math.log(layout.circuit_size) * len(inputs)
    lacks = {
        layer.name: 1 - float(entropy_of(rates[:, layer.neurons].ravel())) / (healthy * len(layer.circuits))
        for layer in layout.hidden
    }
    return {path.name: _MOST_DECAY * lack for path in network.paths if (lack := lacks.get(path.target.name, 0)) > 0}


def relax(policy: RWTAPolicy, inputs: np.ndarray, n_updates: int, fixed: float | None) -> float:
    """Decay the actor and a local critic, for so many updates on these inputs. Return the strongest decay.

    :param fixed: that of every projection into hidden circuits; None gives each what it needs.
    """
    some, strongest = inputs[:: max(len(inputs) // _SAMPLES, 1)], 0.0
    for plasticity, optimizer, frozen in policy.learners():
        wanted = decays(plasticity.network, some) if fixed is None else dict.fromkeys(plasticity.into_hidden, fixed)
        needed = {name: decay for name, decay in wanted.items() if name not in frozen}
        plasticity.decay({name: decay * n_updates for name, decay in needed.items()}, optimizer)
        strongest = max([strongest, *needed.values()])
    return strongest
