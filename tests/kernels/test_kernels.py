"""The Numba kernels against the plain torch reference."""

import signal
import threading
from dataclasses import replace

import numpy as np
import pytest
import torch as th
from helpers import on_both_paths, random_batch, random_network
from hypothesis import given, settings
from hypothesis import strategies as st

from sb3_svpg.kernels.compiling.threads import over_shards
from sb3_svpg.network.layout import BLOCKS

shapes = st.fixed_dictionaries(
    {
        "seed": st.integers(0, 1000),
        "n_inputs": st.integers(1, 40),
        "n_circuits": st.integers(0, 14),
        "circuit_size": st.integers(1, 11),
        "action_sizes": st.lists(st.integers(1, 9), min_size=1, max_size=3),
        "connections": st.just(BLOCKS) | st.sets(st.sampled_from(BLOCKS)),
        "unconnected_share": st.sampled_from([0.0, 0.3]),
    }
)
credits = st.sampled_from(["sampled", "feedback"])


@settings(max_examples=60)
@given(shapes, st.sampled_from(["synchronous", "sequential"]), st.sampled_from([0.0, 0.02]), st.booleans(), credits)
def test_rate_kernels_match_the_reference(shape, settling, noise, deterministic, credit):
    network = random_network(**shape, settling=settling, rate_noise=noise, max_iterations=6)
    inputs, keys = random_batch(network, 5)
    fast, plain = on_both_paths(network, lambda: network(inputs, keys, deterministic))
    th.testing.assert_close(fast.rates, plain.rates, atol=2e-5, rtol=0)
    assert np.array_equal(fast.iterations, plain.iterations) and np.array_equal(fast.converged, plain.converged)
    assert np.array_equal(fast.winners, plain.winners)
    modulators = np.linspace(-1, 2, 5)
    updates = on_both_paths(network, lambda: network.local_update(plain, modulators, credit))
    th.testing.assert_close(*updates, atol=2e-5, rtol=0)


@settings(max_examples=40)
@given(shapes, st.sampled_from(["double_exponential", "rectangle"]), st.sampled_from([1.0, 0.7, 0.3]), credits)
def test_spike_kernels_match_the_reference_spike_for_spike(shape, window, firing_rate, credit):
    timing = {"spike_steps": 20, "window_length": 12, "eligibility_steps": 14}
    network = random_network(**shape, **timing, coding="spike", window=window, firing_rate=firing_rate)
    inputs, keys = random_batch(network, 3)
    fast, plain = on_both_paths(network, lambda: network(inputs, keys))
    th.testing.assert_close(vars(fast), vars(plain))
    modulators = np.array([0.5, -1.0, 2.0])
    updates = on_both_paths(network, lambda: network.local_update(plain, modulators, credit))
    th.testing.assert_close(*updates, atol=2e-5, rtol=1e-4)


@pytest.mark.parametrize("n_eligible", [63, 64, 65, 130])
def test_stdp_matches_the_reference_on_trains_longer_than_a_word_of_bits(n_eligible):
    network = random_network(n_inputs=9, coding="spike", spike_steps=180, eligibility_steps=n_eligible)
    activity = network(*random_batch(network, 2))
    updates = on_both_paths(network, lambda: network.local_update(activity, np.array([1.0, -2.0]), "sampled"))
    th.testing.assert_close(*updates, atol=2e-5, rtol=1e-4)


@pytest.mark.parametrize("coding", ["rate", "spike"])
def test_large_batches_match_the_reference(coding):
    network = random_network(n_inputs=30, n_circuits=20, circuit_size=10, coding=coding, spike_steps=8)
    inputs, keys = random_batch(network, 150)
    fast, plain = on_both_paths(network, lambda: network(inputs, keys))
    # Rounding may flip one draw among so many, and that sample then runs differently.
    assert (abs(fast.rates - plain.rates).max(1) < 1e-4).sum() >= 148
    updates = on_both_paths(network, lambda: network.local_update(plain, np.linspace(-1, 1, 150), "sampled"))
    th.testing.assert_close(*updates, atol=1e-5, rtol=0)


@pytest.mark.parametrize("coding", ["rate", "spike"])
@pytest.mark.parametrize("shape", [(2, 3), (2, 500), (6,), (2, 6, 1)])
def test_wrong_input_shape_is_refused_before_a_kernel(coding, shape):
    network = random_network(n_inputs=6, coding=coding)
    with pytest.raises(ValueError, match="inputs must have shape"):
        network(np.ones(shape), np.arange(shape[0]))


def test_other_mismatched_arrays_are_refused_before_a_kernel():
    network = random_network(coding="spike")
    inputs, keys = random_batch(network, 4)
    activity = network(inputs, keys)
    with pytest.raises(ValueError, match="keys must have shape"):
        network(inputs, keys[:2])
    with pytest.raises(ValueError, match="modulators must have shape"):
        network.local_update(activity, np.ones(3), "sampled")
    with pytest.raises(ValueError, match="spike record"):
        network.local_update(replace(activity, trains=np.zeros_like(activity.trains)), np.ones(4), "sampled")
    network.state_hidden.data = th.zeros(2, 2)
    with pytest.raises(ValueError, match="state_hidden must have shape"):
        network(inputs, keys)


def test_spikes_and_updates_do_not_depend_on_the_number_of_threads():
    network = random_network(n_circuits=8, circuit_size=8, coding="spike")
    inputs, keys = random_batch(network, 120)
    results = []
    try:
        for n_threads in (1, 2, 5):
            th.set_num_threads(n_threads)
            activity = network(inputs, keys)
            results.append((vars(activity), network.local_update(activity, np.linspace(-1, 1, 120), "feedback")))
    finally:
        th.set_num_threads(1)
    for other in results[1:]:
        th.testing.assert_close(other, results[0], atol=0, rtol=0)


def test_huge_potentials_give_a_clean_winner():
    network = random_network(n_circuits=0, action_sizes=[3])
    network.bias.copy_(th.tensor([-1e30, 1e30, 0.0]))
    assert network(*random_batch(network, 1)).rates[0].tolist() == pytest.approx([0, 1, 0], abs=1e-15)


@pytest.mark.parametrize("n_threads", [1, 2, 5])
def test_shards_cover_the_batch_once_and_in_order(n_threads):
    samples = np.arange(23)
    assert np.array_equal(np.concatenate(over_shards(lambda part: samples[part], 23, 7, n_threads)), samples)


@pytest.mark.parametrize("in_caller", [True, False])
def test_an_error_in_any_thread_reaches_the_caller(in_caller):
    caller, both_started = threading.current_thread(), threading.Barrier(2, timeout=30)

    def work(part):
        both_started.wait()
        if (threading.current_thread() is caller) == in_caller:
            raise MemoryError

    with pytest.raises(MemoryError):
        over_shards(work, 2, 2, 2)


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="needs interval timers")
@pytest.mark.parametrize("coding", ["rate", "spike"])
def test_ctrl_c_inside_any_kernel_is_a_keyboard_interrupt(coding):
    network = random_network(n_inputs=200, n_circuits=20, circuit_size=10, coding=coding, spike_steps=2)
    batch = random_batch(network, 40)

    def learn():
        network.local_update(network(*batch), np.ones(40), "feedback")

    learn()
    previous = signal.signal(signal.SIGALRM, signal.default_int_handler)
    try:
        for delay in np.linspace(1e-4, 4e-3, 200):
            with pytest.raises(KeyboardInterrupt):
                signal.setitimer(signal.ITIMER_REAL, delay)
                for _ in range(10_000):
                    learn()
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, previous)


def test_a_large_layered_network_gives_the_same_bits_on_any_number_of_threads():
    shape = {
        "n_inputs": 700,
        "n_circuits": [70, 9],
        "circuit_size": 4,
        "connections": ["state_hidden", "hidden_action"],
    }
    network = random_network(**shape, settling="upward", hidden_centring=True)
    batch, results = random_batch(network, 203), []
    try:
        for n_threads in (1, 3):
            th.set_num_threads(n_threads)
            activity = network(*batch)
            results.append((vars(activity), network.local_update(activity, np.linspace(-1, 1, 203), "feedback")))
    finally:
        th.set_num_threads(1)
    th.testing.assert_close(*results, atol=0, rtol=0)
