"""Our simulator against one that we did not write."""

import brian2
import numpy as np
import pytest
from gymnasium import spaces
from helpers import ScriptedEnv

from sb3_svpg import SVPG, FeedbackSVPG
from sb3_svpg.export import to_brian2
from sb3_svpg.recording import record_decision

# Its other target compiles for minutes.
brian2.prefs.codegen.target = "numpy"
OBSERVATIONS = np.random.default_rng(0).random((12, 5), np.float32)


def spiking(algorithm, actions=None, **options):
    env = ScriptedEnv(spaces.Box(0, 1, (5,)), actions or spaces.MultiDiscrete([3, 2]))
    defaults = {"n_circuits": [3, 2], "circuit_size": 3, "init_scale": 1.5, "gentle_start": False, "spike_steps": 12}
    return algorithm("RWTAPolicy", env, seed=0, policy_kwargs={**defaults, "coding": "spike", **options})


@pytest.mark.parametrize(
    "algorithm, options",
    [
        (FeedbackSVPG, {"decision_margin": 4.0, "input_contrast": 2, "weight_bits": 4}),
        (FeedbackSVPG, {"firing_rate": 0.5, "actions": spaces.Box(-1, 1, (2,))}),
        (SVPG, {"spike_timing": "even", "window_length": 10}),
        (SVPG, {"spike_timing": "even", "window": "rectangle", "window_length": 4}),
    ],
)
def test_even_spikes_are_the_same_spike_for_spike(algorithm, options):
    model = spiking(algorithm, **options)
    model.compress(sparsity=0.2)
    exported = to_brian2(model)
    for observation, theirs in zip(OBSERVATIONS, exported.run(OBSERVATIONS)[0], strict=True):
        ours = record_decision(model, observation).spikes
        assert np.array_equal(theirs[: len(ours)], ours) and not theirs[len(ours) :].any()
    expected = model.predict(OBSERVATIONS, deterministic=True)[0]
    np.testing.assert_allclose(exported.predict(OBSERVATIONS)[0], expected, atol=1e-4)


@pytest.mark.parametrize("algorithm, options", [(SVPG, {"window_length": 10, "firing_rate": 0.7}), (FeedbackSVPG, {})])
def test_random_spikes_have_the_same_rates_within_sampling_error(algorithm, options):
    model, repeats = spiking(algorithm, spike_timing="random", **options), OBSERVATIONS[[0] * 200]
    brian2.seed(0)
    theirs, network = to_brian2(model).run(repeats)[0].sum(1), model.policy.network
    batch = model.policy.encoder.rates(model.policy.encoder.flatten(repeats)[0]), np.arange(200)
    if network.dynamics.is_cascade:
        ours = network.backend().cascade(*batch, network.dynamics, False)[1]
    else:
        ours = network.backend().simulate(*batch, np.empty((200, 0), np.int16), network.dynamics, 0)[1]
    ours = ours[:, : theirs.shape[1]]
    error = np.sqrt((ours.var(0) + theirs.var(0) + 0.01) / 200)
    assert abs((ours.mean(0) - theirs.mean(0)) / error).max() < 4 and ours.mean(0).std() > 10 * error.mean()


def test_convolutions_are_refused():
    with pytest.raises(ValueError, match="convolutions"):
        to_brian2(FeedbackSVPG("CnnRWTAPolicy", ScriptedEnv(spaces.Box(0, 1, (6, 6)))))


@pytest.mark.parametrize("options", [{}, {"settling": "synchronous", "window": "rectangle", "window_length": 4}])
def test_the_network_runs_by_itself_on_what_it_is_shown(options):
    model = spiking(SVPG if options else FeedbackSVPG, spike_timing="even", **options)
    exported = to_brian2(model)
    inputs, actions = (brian2.SpikeMonitor(exported.groups[name]) for name in ("state", "action"))
    exported.network.add(inputs, actions)
    exported.network.run(5 * brian2.ms)
    assert inputs.num_spikes == 0 < actions.num_spikes
    exported.network.run(exported.show(OBSERVATIONS[:2]) + 12 * brian2.ms)
    fired = np.zeros((5 + 36, 5), bool)
    fired[np.rint(actions.t / brian2.ms).astype(int), actions.i[:]] = True
    ours = [record_decision(model, observation).spikes[:, -5:] for observation in OBSERVATIONS[[0, 1, 1]]]
    assert np.array_equal(fired[5:], np.concatenate(ours))
    assert np.array_equal(exported.run(OBSERVATIONS[0])[0][0, :, -5:], ours[0])


def test_standalone_mode_is_refused():
    model = spiking(FeedbackSVPG)
    brian2.set_device("cpp_standalone")
    try:
        with pytest.raises(ValueError, match="standalone"):
            to_brian2(model)
    finally:
        brian2.set_device("runtime")


@pytest.mark.parametrize("option, value", [("memory", True), ("neurons", "threshold")])
def test_memory_and_threshold_neurons_are_refused(option, value):
    with pytest.raises(ValueError, match=f"{option}={value!r}"):
        to_brian2(spiking(FeedbackSVPG, **{option: value}))


def test_predict_keeps_to_masks():
    model, allowed = spiking(FeedbackSVPG, spike_steps=4), np.array([[1, 0, 0, 0, 1], [0, 1, 1, 1, 0]] * 2)
    expected = model.predict(OBSERVATIONS[:4], deterministic=True, action_masks=allowed)[0]
    assert np.array_equal(to_brian2(model).predict(OBSERVATIONS[:4], action_masks=allowed)[0], expected)
    assert not np.array_equal(model.predict(OBSERVATIONS[:4], deterministic=True)[0], expected)
