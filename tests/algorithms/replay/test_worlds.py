"""A world that changes: noticing it, setting steps aside, and going back."""

import copy

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import spaces
from helpers import ScriptedEnv, weights_of
from hypothesis import given, settings
from hypothesis import strategies as st
from stable_baselines3.common.buffers import ReplayBuffer
from stable_baselines3.common.logger import configure

from sb3_svpg import ReplaySVPG
from sb3_svpg.algorithms.replay import forecast, reversal, worlds
from sb3_svpg.evaluation import score
from sb3_svpg.kernels.inputs.drawing import Draw, draw_alone

SMALL = {"n_circuits": [8], "critic_arch": [32, 32]}


class Puck(gym.Env):
    """Two motors bring it to 0. Doing nothing earns -15, and the best about -2."""

    observation_space, action_space = spaces.Box(-99, 99, (2,)), spaces.Box(0, 2, (2,))

    def __init__(self, gains=1.0, wind=0.0, starts=1.0):
        self.gains, self.wind, self.starts = gains, wind, starts

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.place, self.age = self.starts * self.np_random.uniform(-1, 1, 2), 0
        return np.float32(self.place), {}

    def step(self, action):
        self.place = self.place + 0.2 * np.multiply(self.gains, action - 1) + self.wind
        self.place, self.age = self.place + 0.003 * self.np_random.normal(size=2), self.age + 1
        return np.float32(self.place), -abs(self.place).sum(), False, self.age == 15, {}


@pytest.fixture(scope="module")
def trained():
    return ReplaySVPG("RWTAPolicy", Puck(), policy_kwargs=SMALL, batch_size=64, gradient_steps=2, seed=0).learn(1500)


@pytest.fixture
def model(trained):
    return copy.deepcopy(trained)


def live(model, n_steps, **world):
    vars(model.env.envs[0].unwrapped).update(vars(Puck(**world)))
    model.learn(n_steps, reset_num_timesteps=False)
    return score(model, lambda: Puck(**world), 20).value


def test_new_states_raise_no_alarm(model):
    assert live(model, 800, starts=4.0) > -45 and model._worlds["n_changes"] == 0


def test_a_load_that_is_always_drawn_anew_is_one_world():
    class Drawn(Puck):
        n_episodes = 0

        def reset(self, **options):
            first = super().reset(**options)
            if not self.n_episodes % 8:
                self.gains = self.np_random.uniform(0.4, 1.6)
            self.n_episodes += 1
            return first

    model = ReplaySVPG("RWTAPolicy", Drawn(), policy_kwargs=SMALL, batch_size=1, gradient_steps=1, seed=0)
    found = model.learn(8000)._worlds
    assert len(found["known"]) == 1 and found["usual_change"].min() > 0.05 and model.replay_buffer.size_in_use() > 8000


def test_a_change_is_noticed_and_logged_and_the_old_world_comes_back(model, tmp_path, capsys):
    model.verbose, model.gradient_steps, replay = 1, 6, model.replay_buffer
    model.set_logger(configure(str(tmp_path), ["csv"]))
    assert score(model, lambda: Puck(wind=0.12), 20).value < -5.5 and live(model, 1200, wind=0.12) > -4.5
    assert "finds that its world has changed" in capsys.readouterr().out
    assert np.genfromtxt(tmp_path / "progress.csv", delimiter=",", names=True)["trainworld_changes"][-1] == 1
    assert replay.size() == 2700 and 900 < replay.size_in_use() < 1300

    model.save(tmp_path / "model")
    model.save_replay_buffer(tmp_path / "replay")
    loaded = ReplaySVPG.load(tmp_path / "model", copy.deepcopy(model.env), force_reset=False, verbose=0)
    loaded.load_replay_buffer(tmp_path / "replay")
    loaded.env._reset_seeds()
    for one in (model, loaded):
        one.gradient_steps = 0
        assert live(one, 400) > -4.5
    assert np.array_equal(weights_of(loaded), weights_of(model))
    assert "back in a world that it knows" in capsys.readouterr().out
    assert [world["number"] for world in loaded._worlds["known"]] == [1, 0]
    assert loaded.replay_buffer.size_in_use() == replay.size_in_use() > 1500


@pytest.mark.parametrize("is_told", [False, True])
def test_a_reversed_motor_costs_no_new_learning(model, is_told):
    model.gradient_steps = 0
    if is_told:
        model.world_changed()
    assert score(model, lambda: Puck([1, -1]), 20).value < -15 and live(model, 400, gains=[1, -1]) > -4.5
    replay = model.replay_buffer
    _, first, second = replay.two_steps_from(replay.newest(9999))
    moves = (replay.readings(second) - replay.readings(first)) / 0.2
    fits = np.isclose(moves, (replay.visits.actions[first] - 1) * [1, -1], atol=0.1).all(1)
    # One of these pairs of steps leads into those that are set aside.
    assert len(fits) > 1300 and (~fits).sum() <= 1


def test_mirroring_keeps_what_actor_and_critics_mean():
    options = SMALL | {"action_bins": 5, "feedback_synapses": "learned", "weight_bits": 8}
    model = ReplaySVPG("RWTAPolicy", Puck(), policy_kwargs=options, seed=0).learn(120)
    inputs = np.random.default_rng(0).normal(size=(9, 4)).astype(np.float32)

    def answers(inputs):
        twins, keys = (*model.critic.twins, *model.critic.slow_twins), np.zeros(9, np.int64)
        return model.predict(inputs[:, :2], deterministic=True)[0], [twin.infer(inputs, keys) for twin in twins]

    actions, rates = answers(inputs)
    reversal.mirror(model, [1])
    mirrored = answers(inputs * np.float32([1, 1, 1, -1]))
    np.testing.assert_allclose(mirrored[0] - 1, (actions - 1) * [1, -1], atol=1e-5)
    np.testing.assert_allclose(mirrored[1], rates, atol=1e-5)
    assert abs(actions[:, 1] - 1).max() > 0.01


def test_a_false_alarm_is_taken_back(model):
    worlds._raise_alarm(model, 100)
    assert model.replay_buffer.size_in_use() <= 100
    assert live(model, 500) > -4.5 and len(model._worlds["known"]) == 1 and model.replay_buffer.size_in_use() > 1400


def test_the_users_word_stands_and_no_step_is_lost(model):
    for _ in range(2):
        model.world_changed()
    with pytest.raises(ValueError, match="no step to learn from"):
        model.train(1)
    n_updates = model._n_updates
    assert live(model, 600) > -5 and model._n_updates > n_updates and model._worlds["n_changes"] == 1
    assert model.replay_buffer.size() == 2100 and model.replay_buffer.size_in_use() < 700
    model.world_changed()
    assert live(model, 300) > -5 and len(model._worlds["known"]) == 3
    with pytest.raises(ValueError, match="ReplayBuffer cannot set steps aside"):
        ReplaySVPG("RWTAPolicy", Puck(), replay_buffer_class=ReplayBuffer, buffer_size=100).world_changed()


def test_the_watch_can_be_switched_off(model):
    model.watch_changes, model.gradient_steps = False, 0
    assert live(model, 400, gains=-1) < -15 and model._worlds["n_changes"] == 0


@pytest.mark.parametrize("gain", [1, 0.5, 0, -1])
def test_a_motors_change_is_measured_in_strange_states_too(gain):
    rng = np.random.default_rng(0)

    def steps(count, centre, gains):
        causes = rng.normal(size=(count, 4)) + centre * np.array([1, 1, 0, 0])
        outcomes = causes[:, 2:] * gains + 0.1 * causes[:, :2] + 0.01 * rng.normal(size=(count, 2))
        return forecast.Samples(causes, rng.normal(size=(count, 1)), outcomes, np.array([2, 3, 4]))

    usual = steps(1500, 0, 1)
    usual.causes[7, 0] = usual.outcomes[9, 1] = 1e30
    found = forecast.evidence(forecast.fit(usual), steps(400, 6, [1, gain]))
    assert found.familiar < 0.1
    assert found.motors[0] < 0.1 and 0.6 * (1 - gain) <= found.motors[1] < 1.1 - gain


def forces(count, gain=1.0, contacts=0.0, noise=0.5):
    """One motor with noise, and a contact that is struck on a share of the steps."""
    rng = np.random.default_rng(count)
    causes = rng.normal(size=(count, 2))
    moves, struck = gain * causes[:, 1:] + noise * rng.normal(size=(count, 3)), 1.0 * (rng.random(count) < contacts)
    return forecast.Samples(causes, rng.normal(size=(count, 1)), np.c_[moves, struck, causes[:, 0]], np.array([1, 2]))


@pytest.mark.parametrize("contacts", [0, 0.02])
def test_a_resting_reading_that_stirs_contradicts_nothing(contacts):
    fitted = forecast.fit(forces(1500, contacts=contacts))
    assert forecast.evidence(fitted, forces(100, contacts=0.9)).error < 1
    assert forecast.evidence(fitted, forces(100, gain=-2)).error > 2


def test_a_rare_reward_that_is_found_contradicts_nothing():
    def with_goal(steps):
        return steps._replace(outcomes=steps.outcomes[:, :-1] - [0, 0, 0, 1])

    fitted = forecast.fit(with_goal(forces(1500, contacts=0.02)))
    assert forecast.evidence(fitted, with_goal(forces(100, contacts=0.9))).error < 1


@pytest.mark.parametrize(
    "error, motor, of_forecast, is_alarm",
    [(3.5, 0, 1, False), (20, 0, 0.2, True), (1, 1, 1, False), (1, 2, 1, True), (1, 2, 0.2, False)],
)
def test_early_in_a_run_only_gross_evidence_raises_an_alarm(error, motor, of_forecast, is_alarm):
    def suspicion_at(*ripeness):
        state = worlds.fresh_worlds()
        for _ in range(9):
            worlds._add_up(state, forecast.Evidence(0.5, error, np.array([0, motor])), *ripeness)
            state["usual_change"] = 0.0
        return worlds.suspicion(state)

    assert suspicion_at(1, 1) > 5 and (suspicion_at(0.2, of_forecast) > 5) == is_alarm


@pytest.mark.parametrize("gain, turned", [(0, []), (-1, [0])])
def test_noise_hides_a_reversal_in_the_errors_but_not_in_the_motors_effect(gain, turned):
    model = ReplaySVPG("RWTAPolicy", ScriptedEnv(spaces.Box(-9, 9, (1,)), spaces.Box(-1, 1, (1,))))
    fitted, steps = forecast.fit(forces(1500, noise=1.2)), forces(300, gain, noise=1.2)
    assert forecast.evidence(fitted, steps).error < 1.5 and reversal.reversed_motors(model, fitted, steps) == turned


def test_no_motor_is_turned_round_on_the_word_of_strange_states():
    model = ReplaySVPG("RWTAPolicy", ScriptedEnv(spaces.Box(-9, 9, (1,)), spaces.Box(-1, 1, (1,))))
    fitted, upright, on_its_back = forecast.fit(forces(1500)), forces(40), forces(160, gain=-1)
    on_its_back.causes[:, 0] += 12
    on_its_back.outcomes[:, -1] += 12
    steps = forecast.Samples(*map(np.vstack, zip(upright[:3], on_its_back[:3], strict=True)), upright.motor_ends)
    assert forecast.evidence(fitted, steps).motors[0] > 1 and reversal.reversed_motors(model, fitted, steps) == []


@pytest.mark.parametrize("gain, turned", [(-0.2, []), (-1, [0]), (-3, [])])
def test_a_motor_is_turned_round_only_if_the_forecast_fails_and_then_holds(gain, turned):
    model = ReplaySVPG("RWTAPolicy", ScriptedEnv(spaces.Box(-9, 9, (1,)), spaces.Box(-1, 1, (1,))))
    fitted, steps = forecast.fit(forces(1500)), forces(200, gain)
    mirrored = steps._replace(causes=steps.causes * [1, -1])
    assert (forecast.misfit(fitted, steps) - forecast.misfit(fitted, mirrored) > 0.5).all()
    assert reversal.reversed_motors(model, fitted, steps) == turned
    # As a body that has begun to stumble.
    assert reversal.reversed_motors(model, forecast.fit(forces(1500, 3)), forces(200, -3, noise=1.4)) == [0]


@settings(max_examples=12, deadline=None, derandomize=True)
@given(st.lists(st.tuples(st.integers(0, 2), st.integers(1, 9)), min_size=1, max_size=8), st.sampled_from([19, 500]))
def test_only_the_present_worlds_steps_are_drawn(stretches, buffer_size):
    env = ScriptedEnv(spaces.Box(0, 99, (1,)), None, lambda *_: float(world), length=1)
    model = ReplaySVPG("RWTAPolicy", env, buffer_size=buffer_size, learning_starts=0, gradient_steps=0)
    replay, course, history = model.replay_buffer, model.critic.course, []
    for world, n_steps in stretches:
        replay.begin_world(world, int(replay.visits.span[1]))
        model.learn(n_steps, reset_num_timesteps=False)
        history += [world] * n_steps
    drawn, history = Draw(*np.zeros((2, 2000), np.int64), *np.zeros((2, 2000))), history[-buffer_size:]
    for share, expected in ((0, history.count(world)), (1, len(history))):
        course["favours_recent"], replay.visits.share_of_all[0] = 0, share
        draw_alone(drawn, replay.visits, course)
        assert len(set(drawn.firsts)) == expected and set(drawn.rewards) == (set(history) if share else {world})
        assert share or set(drawn.firsts) == set(replay.newest(999))
