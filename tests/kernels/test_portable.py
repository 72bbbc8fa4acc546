"""The kernels on Numba's portable target, which has no fused multiply-add and only the narrowest vectors."""

import os

import numba
import numpy as np
import torch as th
from helpers import on_both_paths, random_batch, random_network, run_python

from sb3_svpg.kernels.arithmetic.exponential import LOWEST_EXPONENT, exp, log
from sb3_svpg.network.geometry import Picture
from sb3_svpg.network.synapses.plasticity import Plasticity

UPWARD = {"settling": "upward", "connections": ("state_hidden", "hidden_action"), "hidden_centring": True}
SPIKES = {"coding": "spike", "spike_steps": 12, "window_length": 8, "eligibility_steps": 7, "firing_rate": 0.7}
WAYS = [
    {"rate_noise": 0.02, "max_iterations": 5, "tolerance": 0.0},
    SPIKES,
    {**SPIKES, "spike_timing": "even", "window": "rectangle"},
    UPWARD,
    {**UPWARD, "n_inputs": 26, "picture": Picture(np.arange(25).reshape(5, 5, 1), [[4, 3, 2]])},
    {**UPWARD, **SPIKES},
    {**UPWARD, **SPIKES, "spike_timing": "even", "window": "rectangle", "window_length": None},
]


@numba.njit(fastmath={"contract", "reassoc", "nsz"})
def exponentiate(values):
    for place in range(len(values)):
        values[place] = exp(values[place])


def test_the_exponential_is_numpys():
    values = np.append(np.linspace(-50, 88, 10_001), [-np.inf, np.nan]).astype(np.float32)
    expected = np.exp(np.maximum(values, LOWEST_EXPONENT), dtype=np.float64)
    exponentiate(values)
    np.testing.assert_allclose(values, expected, rtol=5e-6)


@numba.njit(fastmath={"contract", "reassoc", "nsz"})
def take_logarithms(values):
    for place in range(len(values)):
        values[place] = log(values[place])


def test_the_logarithm_is_numpys():
    values = np.append(np.geomspace(1e-30, 1e30, 10_001), np.linspace(0.5, 1.5, 1001)).astype(np.float32)
    expected = np.log(values, dtype=np.float64)
    take_logarithms(values)
    np.testing.assert_allclose(values, expected, rtol=5e-7)


def compare_with_the_reference(options):
    # Circuits that share a register, one that fills part of one, and one that is too large for any.
    network = random_network(n_circuits=[5, 2], circuit_size=4, action_sizes=[3, 19], feedback_strength=0.3, **options)
    batch, start = random_batch(network, 5), {name: block.clone() for name, block in network.state_dict().items()}
    fast, plain = on_both_paths(network, lambda: network(*batch))
    th.testing.assert_close(vars(fast), vars(plain), atol=2e-5, rtol=0)
    for credit in ("sampled", "feedback"):
        updates = on_both_paths(network, lambda own=credit: network.local_update(plain, np.linspace(-1, 2, 5), own))
        th.testing.assert_close(*updates, atol=1e-4, rtol=1e-3)

    def step():
        network.load_state_dict(start)
        update = {name: change.clone() for name, change in updates[1].items()}
        Plasticity(network).apply(update, th.optim.Adam(network.parameters(), 0.1), 0.5)
        return {name: block.clone() for name, block in network.blocks().items()}

    th.testing.assert_close(*on_both_paths(network, step), atol=1e-5, rtol=0)


def test_every_way_of_running_and_its_update_match_the_reference_on_the_portable_target():
    settings = {**os.environ, "NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""}
    settings["PYTHONPATH"] = os.pathsep.join([os.path.dirname(os.path.dirname(__file__)), os.getenv("PYTHONPATH", "")])
    assert run_python(__file__, env=settings, timeout=600).split() == ["generic"]


if __name__ == "__main__":
    from numba.core.registry import cpu_target

    test_the_exponential_is_numpys()
    test_the_logarithm_is_numpys()
    for way in WAYS:
        compare_with_the_reference(way)
    print(cpu_target.target_context.codegen().magic_tuple()[1])
