"""Observation encoding and action decoding."""

import numpy as np
import pytest
from gymnasium import spaces
from helpers import ScriptedEnv, make_model, weights_of
from hypothesis import given
from hypothesis import strategies as st

from sb3_svpg import SVPG
from sb3_svpg.policy.actions import ActionDecoder
from sb3_svpg.policy.observations import ObservationEncoder

HUGE = np.finfo(np.float32).max
OBSERVATIONS = {
    "negative": spaces.Box(-5, -1, (3,)),
    "unbounded": spaces.Box(-np.inf, np.inf, (2, 2), np.float64),
    "scalar": spaces.Box(0, 1, ()),
    "image": spaces.Box(0, 255, (5, 4, 3), np.uint8),
    "discrete": spaces.Discrete(3, start=2),
    "multi_discrete": spaces.MultiDiscrete([[2, 3], [4, 2]], start=[[0, -1], [5, 0]]),
    "multi_binary": spaces.MultiBinary((2, 2)),
    "dict": spaces.Dict(a=spaces.Discrete(2), b=spaces.Box(0, np.inf, (2,)), c=spaces.Box(0, 255, (4, 4, 3), np.uint8)),
}
ACTIONS = {
    "discrete": (spaces.Discrete(3, start=-1), -1),
    "multi_discrete": (spaces.MultiDiscrete([3, 2], start=[-1, 4]), [1, 4]),
    "multi_binary": (spaces.MultiBinary(3), [1, 0, 1]),
    "box": (spaces.Box(np.float32([-2, 0]), np.float32([2, 1])), [2, 0.5]),
}


def rates(space, observation, **options):
    encoder = ObservationEncoder(space, **options)
    return encoder.rates(encoder.flatten(observation)[0])


@pytest.mark.parametrize(
    "space, observation, expected",
    [
        (spaces.Box(-5, -1, (4,)), [-5, -2, 7, -9], [0, 0.75, 1, 0]),
        (spaces.Box(0, 255, (2,), np.uint8), np.array([51, 255], np.uint8), [0.2, 1]),
        (spaces.Box(-128, 127, (2,), np.int8), np.array([-128, 127], np.int8), [0, 1]),
        (spaces.Box(-np.inf, np.inf, (3,)), [0, 1e6, -1e6], [0.5, 1, 0]),
        (spaces.Box(-HUGE, HUGE, (2,)), [0, np.log(3)], [0.5, 0.75]),
        (spaces.Box(-1e308, 1e308, (1,), np.float64), [np.log(3)], [0.75]),
        (spaces.Box(1e9, 1e9 + 1, (1,), np.float64), [1e9 + 0.25], [0.25]),
        (spaces.Box(np.float32([3, 0]), np.float32([3, 2])), [3, 1], [0, 0.5]),
        (spaces.Discrete(3, start=2), 3, [0, 1, 0]),
        (spaces.MultiDiscrete([2, 3], start=[-1, 5]), [-1, 7], [1, 0, 0, 0, 1]),
        (spaces.Dict(a=spaces.MultiBinary(2), b=spaces.Discrete(2)), {"b": 0, "a": [0, 1]}, [0, 1, 1, 0]),
    ],
)
def test_observations_get_the_right_rates(space, observation, expected):
    assert rates(space, observation)[0].tolist() == pytest.approx(expected, abs=1e-6)


@given(
    st.sampled_from([0, 1e6, -1e9]),
    st.sampled_from([1e-3, 1, 1e6]),
    st.lists(st.integers(1, 40), min_size=2, max_size=5),
)
def test_unbounded_observations_are_standardised_at_any_scale(mean, std, batch_sizes):
    encoder = ObservationEncoder(spaces.Box(-np.inf, np.inf, (1,), np.float64))
    batches = [np.random.default_rng(seed).normal(mean, std, (size, 1)) for seed, size in enumerate(batch_sizes)]
    for batch in batches:
        encoder.adapt(encoder.flatten(batch)[0])
    seen = np.concatenate(batches)
    np.testing.assert_allclose(encoder.rates(seen), 1 / (1 + np.exp((seen.mean() - seen) / seen.std())), atol=2e-3)


@pytest.mark.parametrize("dtype", [np.float16, np.float32, np.float64, np.uint8])
def test_awkward_arrays_give_the_same_rates_and_are_left_alone(dtype):
    original = np.arange(24).reshape(4, 6).astype(dtype)
    for view in (original.copy()[::-1, ::2], np.asfortranarray(original[:, :3]), original[:, :3].copy()):
        view.flags.writeable, before = False, view.copy()
        np.testing.assert_allclose(rates(spaces.Box(0, 100, (3,)), view), view.astype(float) / 100, rtol=1e-6)
        assert np.array_equal(view, before)


@pytest.mark.parametrize(
    "space, observation, message",
    [
        (spaces.Box(0, 1, (3,)), np.zeros(4), r"shape \(3,\).*got \(4,\)"),
        (spaces.Box(0, 1, (3,)), np.zeros((2, 2, 3)), r"got \(2, 2, 3\)"),
        (spaces.Box(0, 1, (3,)), (np.zeros(3), {}), "env.reset"),
        (spaces.Box(0, 1, (1,)), ["a"], "must hold numbers"),
        (spaces.Discrete(3, start=2), 1, "from 2 to 4; got 1"),
        (spaces.Discrete(3), 0.5, "from 0 to 2; got 0.5"),
        (spaces.Dict(a=spaces.Box(0, 1, (1,))), {"a": [np.inf]}, r"observation\['a'\] is not finite"),
        (spaces.Dict(a=spaces.Discrete(2)), {"b": 0}, r"keys \['a'\]"),
    ],
)
def test_bad_observations_are_refused_by_name(space, observation, message):
    with pytest.raises(ValueError, match=message):
        rates(space, observation)


@pytest.mark.parametrize("coding", ["rate", "spike"])
@pytest.mark.parametrize("name", OBSERVATIONS)
def test_every_observation_space_trains_saves_and_predicts(name, coding, tmp_path):
    env = ScriptedEnv(OBSERVATIONS[name], spaces.Discrete(5), lambda action, step: float(action), truncates=True)
    model = make_model(env, coding=coding).learn(48)
    assert np.isfinite(weights_of(model)).all() and weights_of(model).any()
    model.save(tmp_path / "model")
    loaded, observation = SVPG.load(tmp_path / "model"), env.reset(seed=1)[0]
    encoders = model.policy.encoder, loaded.policy.encoder
    assert np.array_equal(*(encoder.rates(encoder.flatten(observation)[0]) for encoder in encoders))
    assert env.action_space.contains(loaded.predict(observation)[0])


def test_channel_last_image_is_encoded_as_in_training():
    model = make_model(ScriptedEnv(OBSERVATIONS["image"]))
    image, flatten = OBSERVATIONS["image"].sample(), model.policy.encoder.flatten
    assert np.array_equal(flatten(image)[0][0], image.transpose(2, 0, 1).ravel())


@pytest.mark.parametrize("coding", ["rate", "spike"])
@pytest.mark.parametrize("credit", ["sampled", "feedback"])
@pytest.mark.parametrize("name", ACTIONS)
def test_every_action_space_learns_its_best_action(name, credit, coding):
    space, best = ACTIONS[name]
    env = ScriptedEnv(actions=space, reward=lambda action, step: float(np.isclose(action, best).sum()), length=1)
    options = {"estimator": "reinforce", "hidden_credit": credit, "coding": coding, "action_bins": 3}
    action = (
        make_model(env, learning_rate=0.03, n_steps=32, **options)
        .learn(640)
        .predict(np.full(2, 0.5), deterministic=True)[0]
    )
    assert space.contains(action)
    assert action.tolist() == best


def test_box_actions_are_evenly_spaced_with_their_ends():
    decoder = ActionDecoder(spaces.Box(np.float32([-3, 1]), np.float32([3, 2])), 5)
    assert decoder(np.array([[0, 5], [1, 7], [4, 9]])).tolist() == [[-3, 1], [-1.5, 1.5], [3, 2]]
    assert ActionDecoder(spaces.Box(0, 2, (1,), np.int64), 9).values.tolist() == [0, 1, 2]


@pytest.mark.parametrize(
    "env, message",
    [
        (ScriptedEnv(spaces.Tuple([spaces.Discrete(2)])), "Unsupported observation space Tuple.*Allowed: Box"),
        (ScriptedEnv(spaces.Text(3)), "Unsupported observation space Text"),
        (ScriptedEnv(spaces.Dict(a=spaces.Dict(b=spaces.Discrete(2)))), r"Unsupported observation\['a'\] space Dict"),
        (ScriptedEnv(actions=spaces.Dict(a=spaces.Discrete(2))), "Unsupported action space Dict.*Allowed: Discrete"),
        (ScriptedEnv(actions=spaces.Box(-np.inf, 1, (1,))), r"Unsupported action space Box\(-inf.*finite bounds"),
        (ScriptedEnv(actions=spaces.Discrete(10**12)), "32767; got 1000000000000"),
        (ScriptedEnv(spaces.Discrete(10**12)), "1,000,000,000,000 inputs; the limit"),
    ],
)
def test_unsupported_spaces_are_refused(env, message):
    with pytest.raises(ValueError, match=message):
        make_model(env)
