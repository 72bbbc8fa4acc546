"""Taking a random share of an actor's synapses or hidden neurons out, for a while.

What is removed stops carrying activity, and nothing else changes. A source transmits ``gain * (rate - centre)``, and
the centring term is in truth a part of the bias, so it stays.
"""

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
from sb3_svpg.baselines.features import CentredInputs
from sb3_svpg.common.checks import check_choice, check_number
from sb3_svpg.network.network import RWTANetwork
from sb3_svpg.network.ways.settling import Settling
from sb3_svpg.policy import RWTAPolicy
from sb3_svpg.studies.models import has_memory, restored

PARTS = ("synapses", "neurons", "competitors")
# No input lifts a neuron with this bias to where it could win.
_SILENCING_BIAS = -1e6
_WEIGHTED = (nn.Linear, nn.Conv1d, nn.Conv2d, nn.Conv3d)


def check_removal(model: Any, parts: str, share: float) -> None:
    check_choice("parts", parts, PARTS)
    check_number("level", share, 0, 1)
    if not isinstance(getattr(model, "policy", None), nn.Module):
        raise ValueError(f"A {type(model).__name__} has no network to remove {parts} from")
    if parts != "synapses" and not has_hidden_neurons(model):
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
            with _centring_kept(policy, hooks):
                for name, weights in parameters.items():
                    # SB3 keeps the spread of its exploration in matrices too.
                    if weights.ndim > 1 and "log_std" not in name:
                        _cut(weights, name in symmetric, share, rng)
        elif isinstance(policy, RWTAPolicy):
            is_gone = _chosen_neurons(policy.network, share, rng)
            with _centring_kept(policy, hooks):
                _drop_spikes(policy.network, is_gone)
            if parts == "competitors":
                # This alone would not do: a circuit that has lost all its neurons would still have a winner.
                parameters["bias"][is_gone] = _SILENCING_BIAS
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


@contextmanager
def _centring_kept(policy: Any, hooks: ExitStack) -> Iterator[None]:
    """After a change of weights, put back the potentials that the neurons had while all their sources were silent."""
    if isinstance(policy, RWTAPolicy):
        network, silence = policy.network, np.zeros((1, policy.network.layout.n_inputs))
        resting = network.reference().drive(silence)[0]
        yield
        network.bias.data += th.as_tensor(resting - network.reference().drive(silence)[0]).to(network.bias)
    elif (first := _first_layer_on_centred_inputs(policy)) is not None:
        layer, sent = first
        potentials = layer(sent).detach()
        yield
        # A hook and not the bias, since padding makes a convolution's term differ from place to place.
        lost = potentials - layer(sent).detach()
        hooks.enter_context(layer.register_forward_hook(lambda module, inputs, output: output + lost))
    else:
        yield


@th.no_grad()
def _first_layer_on_centred_inputs(policy: Any) -> tuple[nn.Module, th.Tensor] | None:
    """The actor's layer that reads a :class:`CentredInputs`, and what it gets while the inputs are silent."""
    inputs = next((one for one in policy.modules() if isinstance(one, CentredInputs)), None)
    if inputs is None or not inputs.centre.any():
        return None
    actor, received = nn.Sequential(*_actor(policy)), []
    layer = next(one for one in actor.modules() if isinstance(one, _WEIGHTED))
    # In training mode the centre would follow the silence.
    policy.set_training_mode(False)
    with layer.register_forward_pre_hook(lambda module, given: received.append(given[0])):
        actor(th.zeros_like(inputs.centre)[None])
    return layer, received[0]


def _chosen_neurons(network: RWTANetwork, share: float, rng: np.random.Generator) -> th.Tensor:
    layout = network.layout
    is_gone = th.zeros(layout.n_neurons, dtype=th.bool)
    windows = {path.target.name: path.windows for path in layout.paths.values() if path.windows}
    for layer in layout.hidden:
        # A convolution's positions share their synapses, so a channel goes as a whole.
        n_units = windows[layer.name].channels if layer.name in windows else layer.size
        is_gone[layer.neurons] = _chosen(n_units, share, rng).repeat(layer.size // n_units)
    return is_gone


def _drop_spikes(network: RWTANetwork, is_gone: th.Tensor) -> None:
    """Cut the synapses that carry these neurons' spikes. Where the network settles, each is cut in both directions."""
    for projection in (one for one in network.reference().projections if not one.source.is_state):
        sources, taps = is_gone[projection.source.neurons].numpy(), projection.taps()
        rows = np.flatnonzero(sources) if taps is None else np.unique(taps[sources, :, 0])
        projection.weights[rows[rows >= 0]] = 0
        if isinstance(network.way, Settling):
            projection.weights[:, is_gone[projection.target.neurons]] = 0


def _zeroed(is_gone: th.Tensor, module: nn.Module, inputs: Any, output: th.Tensor) -> th.Tensor:
    return output.masked_fill(is_gone.to(output.device), 0)


def _actor(policy: Any) -> list[nn.Module]:
    """The modules from the observation to the outputs. The last is the output layer."""
    if isinstance(policy, ActorCriticPolicy) and not has_memory(policy):
        return [policy.pi_features_extractor, policy.mlp_extractor.policy_net, policy.action_net]
    if isinstance(policy, DQNPolicy):
        return [policy.q_net.features_extractor, policy.q_net.q_net[:-1], policy.q_net.q_net[-1]]
    if isinstance(policy, SACPolicy):
        return [policy.actor.features_extractor, policy.actor.latent_pi, policy.actor.mu]
    if isinstance(policy, TD3Policy):
        return [policy.actor.features_extractor, policy.actor.mu[:-2], policy.actor.mu[-2]]
    raise ValueError(
        f"The layers of a {type(policy).__name__} are not known; only synapses can be removed, with uncentred inputs"
    )


def _hidden_layers(policy: Any) -> list[tuple[Any, nn.Module]]:
    """Each of the actor's layers but the last, and the module whose output is that of its neurons."""
    modules = list(nn.ModuleList(_actor(policy)[:-1]).modules())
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
