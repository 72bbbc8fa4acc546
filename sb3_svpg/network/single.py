"""The ways of running that one compiled call can follow."""

from sb3_svpg.network.network import RWTANetwork
from sb3_svpg.network.ways.cascade import Cascade
from sb3_svpg.network.ways.upward_on_rates import UpwardOnRates


def is_one_pass(network: RWTANetwork) -> bool:
    return isinstance(network.way, UpwardOnRates) and not network.dynamics.rate_noise


def is_even_cascade(network: RWTANetwork) -> bool:
    """Whether it fires evenly spaced spikes, one in each circuit on each of a fixed number of steps."""
    own = network.dynamics
    is_even = own.spike_timing == "even" and own.firing_rate == 1 and own.decision_margin is None
    return is_even and isinstance(network.way, Cascade)
