import torch as th

from sb3_svpg.rwta.dynamics import DYNAMICS_OPTIONS, Dynamics
from sb3_svpg.rwta.network import RWTANetwork


def random_network(seed=0, **options):
    th.manual_seed(seed)
    dynamics = Dynamics(**{name: options.pop(name) for name in DYNAMICS_OPTIONS if name in options})
    defaults = {"n_inputs": 4, "action_sizes": [3], "n_circuits": 2, "circuit_size": 3, "init_scale": 1.0}
    network = RWTANetwork(**{**defaults, "input_centre": 0.3, "input_gain": 1.5, **options}, dynamics=dynamics)
    network.bias.normal_(0, 0.3)
    return network


def random_batch(network, n_samples):
    """Input rates with exact zeros and ones among them, and keys."""
    inputs = (th.rand(n_samples, network.layout.n_inputs) * 1.6 - 0.4).clamp(0, 1)
    return inputs.to(network.bias.dtype).numpy(), th.randint(2**32, (n_samples,)).numpy()
