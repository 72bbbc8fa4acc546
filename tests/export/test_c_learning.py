"""With learn=True, the C takes OnlineSVPG's own steps."""

import copy
from itertools import pairwise

import numpy as np
import pytest
from c_cases import BOX, CHOICES, MASKED, READINGS, SANITIZED, WHOLE, board, lively, mask_for, observations_of
from gymnasium import spaces
from test_c import needs_board, needs_compilers

from sb3_svpg import OnlineSVPG
from sb3_svpg.export import from_c, to_c
from sb3_svpg.export.c.learner import learned_views


def learner(observations, actions, options):
    model = lively(
        OnlineSVPG, observations, actions, {"critic_arch": [12, 8], "init_scale": 1.0, **options}, exploration=False
    )
    # While the running variances are young they magnify rounding, in Python's two paths as well. The encoder waits.
    model.freeze("encoder")
    for step, observation in enumerate(observations_of(observations, 300, seed=1)):
        model.act(observation)
        model.observe(observation, np.sin(step), step % 20 == 19, False)
    model.freeze(*options.get("frozen", ()))
    return model


def arrays(model):
    return {name: np.concatenate([one.ravel() for one in parts]) for name, parts in learned_views(model).items()}


def follow(model, device, observations):
    """Both learn from the same steps, and the device's weights come back into a copy of the model as it was."""
    read, before, rng = copy.deepcopy(model), arrays(model), np.random.default_rng(0)
    for step, (observation, reached) in enumerate(pairwise(observations)):
        mask = mask_for(model, rng) if model.policy.masks.key is None else None
        mask = np.ones(7, bool) if mask is None and model.policy.masks.are_expected else mask
        action = model.act(observation, mask)
        np.testing.assert_allclose(device.act(observation, mask), action, atol=2e-3)
        outcome = reached, float(np.float32(np.sin(action.sum()) + rng.normal())), step % 20 == 9, step % 20 == 19
        model.observe(*outcome)
        device.observe(*outcome)
    from_c(read, device.learned())
    for name, expected in arrays(model).items():
        moved = np.linalg.norm(expected - before[name])
        assert np.linalg.norm(arrays(read)[name] - expected) <= 2e-3 * moved + 1e-7 * np.linalg.norm(expected), name
    assert read.num_timesteps == model.num_timesteps
    return read, {name for name, own in arrays(model).items() if not np.array_equal(own, before[name])}


@needs_compilers
@pytest.mark.parametrize(
    "observations, actions, options, still",
    [
        (READINGS, BOX, {"memory": True}, set()),
        (MASKED, CHOICES, {"neurons": "threshold", "sparsity": 0.4, "feedback_synapses": "symmetric"}, {"actor_twins"}),
        (spaces.Discrete(5), WHOLE, {"frozen": ["critic", "encoder"], "n_circuits": 0}, {"critic_weights", "centres"}),
        (spaces.Box(-1, 1, (2,)), CHOICES, {"input_gain": 2.0, "observation_scaling": "bounds"}, {"gains"}),
    ],
)
def test_it_follows_python_given_the_same_draws(observations, actions, options, still, tmp_path):
    model, seen = learner(observations, actions, options), observations_of(observations, 150)
    if observations is READINGS:
        # A sentinel, and then readings that have moved for good.
        seen = [one + 99 * (step == 30) + 20 * (step > 60) for step, one in enumerate(seen)]
        model.policy.encoder.count += 300
    to_c(model, tmp_path, learn=True)
    with board.Board(tmp_path, compiler=SANITIZED) as device:
        read, moved = follow(model, device, seen)
    assert moved >= {"actor_weights", "actor_bias", "actor_twins", "critic_weights", "gains"} - still - (
        {"actor_twins", "gains"} if "frozen" in options else set()
    )
    assert not moved & still
    expected, found = (
        one.predict(seen[-1], None, [True], True, mask_for(one, np.random.default_rng(1))) for one in (model, read)
    )
    np.testing.assert_allclose(found[0], expected[0], atol=2e-3)


@needs_board
def test_it_learns_on_the_board_and_refuses_what_it_cannot_learn_from(tmp_path):
    model, seen = learner(READINGS, BOX, {}), observations_of(READINGS, 60)
    to_c(model, tmp_path, learn=True)
    with board.Board(tmp_path) as device:
        untouched = device.learned()
        with pytest.raises(ValueError, match="OUT_OF_TURN"):
            device.observe(seen[0], 0, False, False)
        device.act(seen[0])
        for reached, reward, status in ((seen[1], np.inf, "BAD_REWARD"), ([0, np.nan, 0], 0, "BAD_OBSERVATION")):
            with pytest.raises(ValueError, match=status):
                device.observe(reached, reward, False, False)
        assert device.learned() == untouched
        assert "actor_weights" in follow(model, device, seen)[1]
        learned, before = device.learned(), arrays(model)
    (tmp_path / "short").write_bytes(learned[:-8])
    damaged = {
        tmp_path / "short": "bytes; got",
        b"x" + learned[1:]: "not the state",
        learned[:-8] + b"\xff" * 8: "not finite",
    }
    for given, message in damaged.items():
        with pytest.raises(ValueError, match=message):
            from_c(model, given)
    assert all(np.array_equal(own, before[name]) for name, own in arrays(model).items())


def test_a_hungry_model_warns_that_its_bonus_stays_behind(tmp_path):
    model = lively(OnlineSVPG, READINGS, BOX, {"critic_arch": [4]})
    model._curious(1).appetite["weight"] = 0.1
    with pytest.warns(UserWarning, match="exploration bonus"):
        to_c(model, tmp_path, learn=True)


@needs_board
def test_the_example_learns_on_the_board_within_its_budget(tmp_path, monkeypatch):
    import pendulum_on_board as example

    monkeypatch.setattr(example, "N_EPISODES", 2)
    model = example.train(seed=0, n_steps=50)
    before, figures = arrays(model), example.adapt(model, tmp_path, seed=0, n_steps=50)
    assert model.num_timesteps == 50 + figures["steps"] >= 100
    assert not np.array_equal(arrays(model)["actor_weights"], before["actor_weights"])
    assert 50_000 < figures["most_instructions"] < 1_000_000 and 100_000 < figures["ram_bytes"] < 192_000
