"""With learn=True, the C takes OnlineSVPG's own steps."""

import copy
from itertools import pairwise, product

import numpy as np
import pytest
from c_cases import (
    BOX,
    CHOICES,
    MASKED,
    READINGS,
    SANITIZED,
    WHOLE,
    board,
    lively,
    mask_for,
    observations_of,
    side_by_side,
)
from gymnasium import spaces
from test_c import needs_board, needs_compilers

from sb3_svpg import OnlineSVPG
from sb3_svpg.export import from_c, to_c
from sb3_svpg.export.c.record import learned_views
from sb3_svpg.kernels.inputs.moments import HISTORY_SIZE, N_DISTINCT

SMALL = {"n_circuits": 2, "critic_arch": [4]}


def learner(observations, actions, options, **settings):
    # A weaker nudge would move the rates of a young critic by little more than their rounding.
    given = {"critic_arch": [12, 8], "init_scale": 1.0, "feedback_strength": 0.3, **options}
    model = lively(OnlineSVPG, observations, actions, given, exploration=False, **settings)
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
        mask = np.ones(model.policy.masks.width, bool) if mask is None and model.policy.masks.are_expected else mask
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
        (spaces.Discrete(100), spaces.Discrete(70), {"memory": True, **SMALL}, set()),
        (MASKED, CHOICES, {"neurons": "threshold", "sparsity": 0.4, "feedback_synapses": "symmetric"}, {"actor_twins"}),
        (spaces.Discrete(5), WHOLE, {"frozen": ["critic", "encoder"], "n_circuits": 0}, {"critic_weights", "centres"}),
        (spaces.Box(-1, 1, (2,)), CHOICES, {"input_gain": 2.0, "observation_scaling": "bounds"}, {"gains"}),
    ],
)
def test_it_follows_python_given_the_same_draws(observations, actions, options, still, tmp_path):
    model, seen = (
        learner(observations, actions, options),
        observations_of(observations, 40 if "n_circuits" in options else 150),
    )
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


@needs_compilers
def test_it_explores_smoothly_as_python_does(tmp_path):
    model = learner(READINGS, BOX, {}, use_sde=True)
    model.policy.grading.widths()[:], model._state.course["age"] = 0.5, 1.4e5
    to_c(model, tmp_path, learn=True)
    with board.Board(tmp_path, compiler=["cc"]) as device:
        assert follow(model, device, observations_of(READINGS, 60))[1] >= {"actor_weights", "coarseness"}


@needs_compilers
def test_it_limits_a_wild_reward_and_follows_a_smaller_unit_once(tmp_path):
    def live(one, units):
        for step, unit in enumerate(units):
            one.act(seen[step % 50])
            one.observe(seen[step % 50], unit * (2 + np.sin(step)), step % 20 == 19, False)

    model, seen, units = learner(READINGS, CHOICES, SMALL), observations_of(READINGS, 50), np.ones(2400)
    units[100], units[800:] = 1e9, 1e-4
    read = copy.deepcopy(model)
    to_c(model, tmp_path, learn=True)
    live(model, units)
    with board.Board(tmp_path, compiler=["cc"]) as device:
        live(device, units)
        from_c(read, device.learned())
        np.testing.assert_allclose(arrays(read)["targets"], arrays(model)["targets"], rtol=0.05)
        device.save()
        device.restart()
        live(device, units[800:])
        live(read, units[800:])
        from_c(model, device.learned())
    assert all(1e-4 < arrays(one)["targets"][1] < 1e-2 for one in (model, read))


@needs_board
def test_it_learns_on_the_board_and_refuses_what_it_cannot_learn_from(tmp_path):
    model, seen = learner(READINGS, BOX, {}), observations_of(READINGS, 60)
    needs = to_c(model, tmp_path, learn=True)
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
    flash = int(board.run("arm-none-eabi-size", board.link_alone(tmp_path, board.CORTEX_M4)).split()[6])
    assert needs.flash - 6000 < flash <= needs.flash
    assert needs.ram - 600 < device.state_bytes + device.stack_bytes <= needs.ram


def test_a_model_that_lives_on_its_bonus_is_refused_until_told_to_do_without(tmp_path):
    model = lively(OnlineSVPG, READINGS, BOX, {"critic_arch": [4]})
    model._curious(1).appetite["weight"] = 0.1
    with pytest.raises(ValueError, match="exploration bonus"):
        to_c(model, tmp_path, learn=True)
    model.exploration = False
    needed = to_c(model, tmp_path, learn=True).ram
    assert to_c(model, tmp_path, learn=True, max_ram=needed).ram == needed


@needs_compilers
@pytest.mark.parametrize("n_before", [0, 60])
def test_a_float64_reading_of_two_values_survives_both_ways(n_before, tmp_path):
    model = lively(OnlineSVPG, spaces.Box(0, 1, (1,), np.float64), BOX, SMALL | {"memory": True})
    levels, twin = np.random.default_rng(0).choice([0.1, 0.3], (180, 1)), copy.deepcopy(model)

    def live(learner, seen):
        for step, one in enumerate(seen):
            learner.act(one)
            learner.observe(one, 0.0, step % 3 == 2, False)

    def assert_same_readings():
        # The reading, its distance from the last one, and an episode's first.
        few_valued = arrays(twin)["history"].reshape(-1, HISTORY_SIZE)[:, N_DISTINCT] <= 3
        assert few_valued.sum() >= 3
        for name in ("means", "variances"):
            np.testing.assert_allclose(arrays(model)[name][few_valued], arrays(twin)[name][few_valued], 1e-4, 1e-6)

    live(twin, levels)
    live(model, levels[:n_before])
    to_c(model, tmp_path, learn=True)
    with board.Board(tmp_path, compiler=["cc"]) as device:
        live(device, levels[n_before:120])
        from_c(model, device.learned())
    assert_same_readings()
    live(model, levels[120:])
    assert_same_readings()


@needs_compilers
@pytest.mark.parametrize("age", [500, 100_000])
def test_far_readings_rescale_only_a_young_learner(age, tmp_path):
    model, rng = lively(OnlineSVPG, spaces.Box(-np.inf, np.inf, (1,)), BOX, SMALL), np.random.default_rng(0)
    model.act([0.0])
    model.observe([0.0], 0.0, True, False)
    model.policy.adapt_encoding(rng.normal(size=(age, 1)))
    read, far = copy.deepcopy(model), rng.normal(30, size=(1000, 1)).astype(np.float32)
    to_c(model, tmp_path, learn=True)
    with board.Board(tmp_path, compiler=["cc"]) as device:
        for learner, seen in product([model, device], far):
            learner.act(seen)
            learner.observe(seen, 0.0, False, False)
        from_c(read, device.learned())
    for name in ("means", "variances", "history"):
        np.testing.assert_allclose(arrays(read)[name], arrays(model)[name], 1e-6)
    assert arrays(model)["means"] > 15 if age == 500 else arrays(model)["variances"] < 1.4


@needs_compilers
def test_centres_and_gains_still_move_in_a_long_life(tmp_path):
    model, n_steps = lively(OnlineSVPG, READINGS, BOX, SMALL), 3000
    model.policy.adapt_encoding(np.random.default_rng(0).normal(size=(100, 3)))
    network, seen = model.policy.network, np.float32(arrays(model)["means"])
    read = copy.deepcopy(model)
    for one in (model, read):
        one.policy.encoder.count.fill_(1e8)
        one.policy.network.input_centre.fill_(0.52)
        one.policy.network.input_gains.fill_(1 / 0.0204)
        # With no least spread, the gain has a small way to go too.
        one.policy.encoder.least_spreads[:] = 0
    to_c(model, tmp_path, learn=True)
    with board.Board(tmp_path, compiler=["cc"]) as device:
        for learner in [model, device] * n_steps:
            learner.act(seen)
            learner.observe(seen, 0.0, False, False)
        from_c(read, device.learned())
    share = 1e-6 * n_steps
    for own in (network, read.policy.network):
        np.testing.assert_allclose(np.float32(0.52) - own.input_centre.numpy(), 0.02 * share, rtol=0.1)
        np.testing.assert_allclose(own.input_gains * 0.0204 - 1, share / 2 * (1 - (0.02 / 0.0204) ** 2), rtol=0.15)


@needs_compilers
def test_the_gain_of_a_flag_that_stays_silent_stops_growing(tmp_path):
    model = lively(OnlineSVPG, spaces.MultiBinary(1), BOX, SMALL)
    model.policy.encoder.count.fill_(10)
    model.policy.network.input_gains.fill_(1e4)
    to_c(model, tmp_path, learn=True)
    with board.Board(tmp_path, compiler=["cc"]) as device:
        read = copy.deepcopy(model)
        for learner in [model, device] * 30:
            learner.act([0])
            learner.observe([0], 0.0, False, False)
        from_c(read, device.learned())
    assert [arrays(one)["gains"][0] for one in (model, read)] == pytest.approx([1e4, 1e4])


@needs_compilers
@pytest.mark.parametrize("actions, options", [(BOX, {}), (CHOICES, {"memory": True})])
def test_the_best_action_is_that_of_predict_and_teaches_nothing(actions, options, tmp_path):
    model, seen = learner(READINGS, actions, options), observations_of(READINGS, 42)
    to_c(model, tmp_path, learn=True)
    with board.Board(tmp_path, compiler=["cc"]) as device:
        draw = device.act
        if not options:
            # Where there is no memory to move, a look at the best action between a draw and its outcome is harmless.
            device.act = lambda one, mask: (draw(one, mask), draw(-one, best=True))[0]
            model = follow(model, device, seen[:21])[0]
        record = device.learned()
        device.act = lambda one, mask: draw(one, mask, best=True)
        expected, found = side_by_side(model, device, seen)
        assert len(np.unique(expected, axis=0)) > 2 and device.learned() == record
    np.testing.assert_allclose(found, expected, atol=2e-4)


@needs_compilers
def test_an_episode_ends_even_if_its_last_step_is_refused(tmp_path):
    to_c(lively(OnlineSVPG, READINGS, BOX, SMALL | {"memory": True}), tmp_path, learn=True)
    with board.Board(tmp_path, compiler=["cc"]) as device:
        first = device.act([1, 2, 3])
        device.act([3, -1, 0])
        with pytest.raises(ValueError, match="BAD_REWARD"):
            device.observe([0, 0, 0], np.nan, True, False)
        assert np.array_equal(device.act([1, 2, 3]), first)


@needs_board
def test_the_example_learns_on_the_board_within_its_budget(tmp_path, monkeypatch):
    import pendulum_on_board as example

    monkeypatch.setattr(example, "N_EPISODES", 2)
    model = example.train(seed=0, n_steps=50)
    before, figures = arrays(model), example.adapt(model, tmp_path, seed=0, n_steps=50)
    assert model.num_timesteps == 50 + figures["steps"] >= 100
    assert not np.array_equal(arrays(model)["actor_weights"], before["actor_weights"])
    assert 50_000 < figures["most_instructions"] < 1_000_000 and 100_000 < figures["ram_bytes"] < 192_000
