"""Taking a random share of an actor's synapses or hidden neurons out, for a while."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from itertools import takewhile
from typing import Any

import numpy as np
import torch as th
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.dqn.policies import DQNPolicy
from stable_baselines3.sac.policies import SACPolicy
from stable_baselines3.td3.policies import TD3Policy
from torch import nn

from sb3_svpg.baselines.equilibrium import EquilibriumPolicy
from sb3_svpg.common.checks import check_choice, check_number
from sb3_svpg.network.network import RWTANetwork
from sb3_svpg.policy import RWTAPolicy
from sb3_svpg.studies.actor import has_memory, restored

# No input lifts a neuron with this bias to where it could win.
_SILENCING_BIAS = -1e6
_WEIGHTED = (nn.Linear, nn.Conv1d, nn.Conv2d, nn.Conv3d)


def check_removal(model: Any, parts: str, share: float) -> None:
    check_choice("parts", parts, ("synapses", "neurons"))
    check_number("level", share, 0, 1)
    if not isinstance(getattr(model, "policy", None), nn.Module):
        raise ValueError(f"A {type(model).__name__} has no network to remove {parts} from")
    if parts == "neurons" and not has_hidden_neurons(model):
        raise ValueError(f"This {type(model.policy).__name__} has no hidden neurons to remove")


def has_hidden_neurons(model: BaseAlgorithm) -> bool:
    if isinstance(policy := model.policy, RWTAPolicy):
        return bool(policy.network.layout.hidden)
    return isinstance(policy, EquilibriumPolicy) or bool(_hidden_layers(policy))


@contextmanager
def removed(model: BaseAlgorithm, parts: str, share: float, rng: np.random.Generator) -> Iterator[None]:
    """Each layer loses the share. With equal generators, a larger share removes what a smaller one does, and more."""
    check_removal(model, parts, share)
    policy: Any = model.policy
    with restored(model) as parameters, ExitStack() as hooks:
        if parts == "synapses":
            paths = policy.network.paths if isinstance(policy, RWTAPolicy) else []
            symmetric = {path.name for path in paths if path.is_lateral}
            for name, weights in parameters.items():
                # SB3 keeps the spread of its exploration in matrices too.
                if weights.ndim > 1 and "log_std" not in name:
                    _cut(weights, name in symmetric, share, rng)
        elif isinstance(policy, RWTAPolicy):
            _silence(policy.network, share, rng)
        elif isinstance(policy, EquilibriumPolicy):
            policy.output.weight.detach()[:, _chosen(policy.hidden.out_features, share, rng)] = 0
        else:
            for layer, outlet in _hidden_layers(policy):
                # A convolution's channel comes before its positions.
                is_gone = _chosen(len(layer.weight), share, rng).reshape(-1, *[1] * (layer.weight.ndim - 2))
                hooks.enter_context(outlet.register_forward_hook(partial(_zeroed, is_gone)))
        yield


def _chosen(count: int, share: float, rng: np.random.Generator) -> th.Tensor:
    return th.from_numpy(rng.permutation(count) < round(share * count))


def _cut(weights: th.Tensor, is_symmetric: bool, share: float, rng: np.random.Generator) -> None:
    # A zero is a synapse that was pruned, or never there.
    exists = (weights.triu() if is_symmetric else weights) != 0
    is_cut = th.zeros_like(exists)
    is_cut[exists] = _chosen(int(exists.sum()), share, rng).to(exists.device)
    weights[is_cut | is_cut.T if is_symmetric else is_cut] = 0


def _silence(network: RWTANetwork, share: float, rng: np.random.Generator) -> None:
    """A bias alone would not do: a circuit that has lost all its neurons would still have a winner. So the removed ones
    are also cut off, and what they transmit while silent, which centring makes other than 0, goes into the biases.
    """
    weights, layout = network.reference(), network.layout
    is_gone, nothing = th.zeros(layout.n_neurons, dtype=th.bool), np.zeros((1, layout.n_inputs))
    windows = {path.target.name: path.windows for path in layout.paths.values() if path.windows}
    for layer in layout.hidden:
        # A convolution's positions share their synapses, so a channel goes as a whole.
        n_units = windows[layer.name].channels if layer.name in windows else layer.size
        is_gone[layer.neurons] = _chosen(n_units, share, rng).repeat(layer.size // n_units)
    resting = weights.drive(nothing)[0]
    for projection in (one for one in weights.projections if not one.source.is_state):
        sources, taps = is_gone[projection.source.neurons].numpy(), projection.taps()
        rows = np.flatnonzero(sources) if taps is None else np.unique(taps[sources, :, 0])
        projection.weights[rows[rows >= 0]] = 0
        if network.dynamics.top_down:
            projection.weights[:, is_gone[projection.target.neurons]] = 0
    weights.bias += th.as_tensor(resting - weights.drive(nothing)[0]).to(weights.bias)
    weights.bias[is_gone] = _SILENCING_BIAS


def _zeroed(is_gone: th.Tensor, module: nn.Module, inputs: Any, output: th.Tensor) -> th.Tensor:
    return output.masked_fill(is_gone.to(output.device), 0)


def _hidden_layers(policy: Any) -> list[tuple[Any, nn.Module]]:
    """Each of the actor's layers but the last, and the module whose output is that of its neurons."""
    if isinstance(policy, ActorCriticPolicy) and not has_memory(policy):
        body = [policy.pi_features_extractor, policy.mlp_extractor.policy_net]
    elif isinstance(policy, DQNPolicy):
        body = [policy.q_net.features_extractor, policy.q_net.q_net[:-1]]
    elif isinstance(policy, SACPolicy):
        body = [policy.actor.features_extractor, policy.actor.latent_pi]
    elif isinstance(policy, TD3Policy):
        body = [policy.actor.features_extractor, policy.actor.mu[:-2]]
    else:
        raise ValueError(f"The hidden neurons of a {type(policy).__name__} are not known; its synapses can be removed")
    modules = list(nn.ModuleList(body).modules())
    sequences = [list(module) for module in modules if isinstance(module, nn.Sequential)]
    return [(layer, _outlet(layer, sequences)) for layer in modules if isinstance(layer, _WEIGHTED)]


def _outlet(layer: nn.Module, sequences: list[list[nn.Module]]) -> nn.Module:
    later = next((sequence[sequence.index(layer) + 1 :] for sequence in sequences if layer in sequence), [])
    own = list(takewhile(lambda module: not isinstance(module, (*_WEIGHTED, nn.Flatten)), later))
    # These give 0 for 0, as spiking neurons do. ANN2SNN, for one, never calls its ReLUs.
    if not own or isinstance(own[0], nn.ReLU | nn.Tanh):
        return layer
    is_shared = sum(sequence.count(own[-1]) for sequence in sequences) > 1
    return layer if is_shared else own[-1]
