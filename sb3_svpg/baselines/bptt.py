"""BPTT: leaky integrate-and-fire neurons, trained through time with the fast-sigmoid surrogate gradient."""

from typing import Any, ClassVar

import torch as th
from stable_baselines3.common.policies import BasePolicy
from torch import nn

from sb3_svpg.baselines.backprop import BP, ReLUPolicy
from sb3_svpg.common.checks import check_integer, check_number, missing_extra


class LIFRates(nn.Module):
    """The firing rates of LIF neurons under a constant current, from rest."""

    def __init__(self, n_steps: int, decay: float, slope: float) -> None:
        super().__init__()
        try:
            import snntorch
            from snntorch import surrogate
        except ImportError as error:
            raise missing_extra("snnTorch", "baselines") from error
        self.n_steps = n_steps
        self.neurons = snntorch.Leaky(decay, spike_grad=surrogate.fast_sigmoid(slope))
        # snnTorch lists every neuron that is ever made, which would keep old models alive.
        snntorch.SpikingNeuron.instances.remove(self.neurons)

    def forward(self, current: th.Tensor) -> th.Tensor:
        potential = count = th.zeros_like(current)
        for _ in range(self.n_steps):
            spikes, potential = self.neurons(current, potential)
            count = count + spikes
        # The neuron keeps its last state, graph and all, which would stop the policy from being copied.
        self.neurons.mem = self.neurons.reset = current.new_zeros(0)
        return count / self.n_steps


class LIFPolicy(ReLUPolicy):
    """Each hidden layer of the actor spikes; the logits read its firing rates. The critic stays an MLP.

    :param spike_steps: steps in a decision.
    :param decay: what remains of a potential after a step.
    :param slope: of the fast sigmoid.
    """

    def __init__(self, *args: Any, spike_steps: int = 10, decay: float = 0.9, slope: float = 5, **kwargs: Any) -> None:
        check_integer("spike_steps", spike_steps, 1)
        check_number("decay", decay, 0, 1)
        check_number("slope", slope, above=True)
        self.neuron_options = {"spike_steps": spike_steps, "decay": decay, "slope": slope}
        super().__init__(*args, **kwargs)

    def _build_mlp_extractor(self) -> None:
        super()._build_mlp_extractor()
        actor = self.mlp_extractor.policy_net
        for activation in range(1, len(actor), 2):
            actor[activation] = LIFRates(*self.neuron_options.values())  # type: ignore[arg-type]

    def _get_constructor_parameters(self) -> dict[str, Any]:
        return {**super()._get_constructor_parameters(), **self.neuron_options}


class BPTT(BP):
    """:class:`BP` with a :class:`LIFPolicy`."""

    policy_aliases: ClassVar[dict[str, type[BasePolicy]]] = {"MlpPolicy": LIFPolicy}
