"""The memory: its traces against sums written out, its state in predict, and learning with it."""

import io
import time
import warnings

import gymnasium as gym
import numpy as np
import pytest
import torch as th
from gymnasium import spaces
from helpers import ScriptedEnv, weights_of
from sb3_contrib.common.maskable.evaluation import evaluate_policy as evaluate_masked
from sb3_contrib.common.wrappers import ActionMasker
from stable_baselines3.common.callbacks import BaseCallback, EvalCallback
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.vec_env import DummyVecEnv
from svpg_envs import LastReward

from sb3_svpg import SVPG, FeedbackSVPG, OnlineSVPG
from sb3_svpg.evaluation import score
from sb3_svpg.recording import record_decision
from sb3_svpg.studies import count_operations, sweep_attack, sweep_input_noise, sweep_parameter_noise

READINGS = spaces.Box(-np.inf, np.inf, (2,), np.float64)
SMALL = {"memory": True, "n_circuits": [4], "critic_arch": [16]}
SPACES = [
    (READINGS, spaces.Box(-1, 1, (2,))),
    (spaces.Discrete(3, start=2), spaces.Discrete(3, start=-1)),
    (spaces.Discrete(500), spaces.Discrete(100)),
    (spaces.Dict(a=spaces.MultiDiscrete([2, 3]), b=READINGS, c=spaces.MultiBinary(2)), spaces.MultiBinary(2)),
    (spaces.Box(0, 255, (12, 12, 3), np.uint8), spaces.MultiDiscrete([2, 3])),
]


class Cue(gym.Env):
    """Pay for the answer that the first observation showed, after some that show nothing."""

    def __init__(self, cues, blank, space, delay=4):
        self.cues, self.blank, self.delay = cues, blank, delay
        self.observation_space, self.action_space = space, spaces.Discrete(len(cues))

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.answer, self.age = self.np_random.integers(len(self.cues)), 0
        return self.cues[self.answer], {}

    def step(self, action):
        self.age += 1
        ends = self.age > self.delay
        return self.blank, float(ends and action == self.answer), ends, False, {}


def cued_reading():
    return Cue([np.array([3.0, 0]), np.array([-3.0, 0])], np.zeros(2), READINGS)


def cued_picture():
    frames = np.zeros((3, 10, 10, 3), np.uint8)
    frames[0, 2:5, 2:5, 0] = frames[1, 2:5, 2:5, 1] = 255
    return Cue(frames[:2], frames[2], spaces.Box(0, 255, (10, 10, 3), np.uint8))


def make(env, algorithm=FeedbackSVPG, policy="RWTAPolicy", settings=None, **options):
    return algorithm(policy, env, seed=0, policy_kwargs=SMALL | options, **settings or {})


def seen_by(policy, observations, actions):
    state, rows = policy.memory.blank(1), []
    for observation, action in zip(observations, actions, strict=True):
        rows.append(policy.encoder.as_rows(policy.perceive(observation, state))[0, policy.encoder.n_observed :])
        policy.memory.remember(state, np.array([action]))
    return np.array(rows)


def has_column(rows, expected):
    return np.isclose(rows, np.array(expected)[:, None], atol=3e-2 * np.std(expected)).all(0).any()


def test_the_traces_of_readings_and_actions_are_the_sums_that_they_stand_for():
    rng, policy = np.random.default_rng(0), make(ScriptedEnv(READINGS, spaces.Box(-1, 1, (1,)))).policy
    observations, actions = rng.normal(5, 1, (12, 2)), rng.uniform(-1, 1, (12, 1))
    rows, own = seen_by(policy, observations, actions), observations[:, 1]
    leaky = [
        own[0] * 0.75**now + sum(0.25 * 0.75 ** (now - 1 - then) * own[then] for then in range(now))
        for now in range(12)
    ]
    assert has_column(rows, -np.diff(own, prepend=own[0])) and has_column(rows, leaky - own)
    assert has_column(rows, own.cumsum()) and has_column(rows, [0, *actions[:-1, 0]])
    assert (rows == own[0]).all(0).any()


def test_the_last_symbols_are_held_exactly():
    symbols, policy = np.random.default_rng(0).integers(4, size=90), make(ScriptedEnv(spaces.Discrete(4))).policy
    rows = seen_by(policy, symbols, [0] * 90)
    assert all(has_column(rows, [0] * lag + list(symbols[:-lag] == 2)) for lag in (1, 7, 64))
    assert has_column(rows, (symbols == 2).cumsum())


@pytest.mark.parametrize(
    "observations, actions, policy",
    [
        (lambda: spaces.Box(-1, 1, (200_000,)), None, "RWTAPolicy"),
        (lambda: spaces.Discrete(9_000_000), None, "RWTAPolicy"),
        (lambda: READINGS, spaces.MultiBinary(5_000_000), "RWTAPolicy"),
        (lambda: spaces.Dict(a=cued_picture().observation_space, b=spaces.Box(-1, 1, (10**6,))), None, "CnnRWTAPolicy"),
    ],
)
def test_spaces_past_a_limit_are_refused_within_a_second(observations, actions, policy):
    env, start = ScriptedEnv(observations(), actions), time.process_time()
    with pytest.raises(ValueError, match="the limit is"):
        make(env, policy=policy, n_circuits=[32])
    assert time.process_time() - start < 1


def test_one_wild_reading_does_not_fill_the_slow_traces():
    policy = make(ScriptedEnv(READINGS)).learn(200).policy
    assert abs(seen_by(policy, np.array([[0, 0], [1e12, 0], [0, 0]]), [0] * 3)).max() < 100


@pytest.mark.parametrize("policy", ["RWTAPolicy", "CnnRWTAPolicy"])
def test_a_larger_picture_has_no_larger_memory(policy):
    envs = [ScriptedEnv(spaces.Box(0, 255, (side, side, 3), np.uint8)) for side in (10, 60)]
    small, large = (make(env, policy=policy).policy for env in envs)
    assert small.memory.size == large.memory.size < 1000


class Watcher(BaseCallback):
    def __init__(self):
        super().__init__()
        self.steps = []

    def _on_training_start(self):
        self.observation, self.starts = self.model._last_obs, np.ones(self.model.n_envs, bool)

    def _on_step(self):
        self.steps.append((self.observation, self.starts, self.locals["actions"], self.locals["infos"]))
        self.observation, self.starts = self.locals["new_obs"], self.locals["dones"]
        return True


@pytest.mark.parametrize("algorithm", [SVPG, FeedbackSVPG, OnlineSVPG])
@pytest.mark.parametrize("observations, actions", SPACES)
def test_learning_has_the_state_that_predict_would(algorithm, observations, actions):
    envs = DummyVecEnv([lambda n=n: ScriptedEnv(observations, actions, length=n, truncates=n == 3) for n in (3, 7)])
    settings = {} if algorithm is OnlineSVPG else {"n_steps": 4}
    model, watcher = make(envs, algorithm, settings=settings, frozen=["encoder"]), Watcher()
    policy = model.learn(8, watcher).learn(16, watcher, reset_num_timesteps=False).policy
    watcher.steps[4] = (watcher.steps[4][0], np.array([False, False]), *watcher.steps[4][2:])
    state = policy.memory.blank(2)
    for observation, starts, taken, _ in watcher.steps:
        state[starts] = 0
        policy.perceive(observation, state)
        policy.memory.remember(state, taken)
    state[watcher.starts] = 0
    found, expected = (policy.perceive(model._last_obs, own) for own in (model._last_memory, state))
    np.testing.assert_array_equal(found, expected)
    assert abs(state[1]).sum() > 1


def test_a_time_limit_bootstraps_from_the_memory_of_the_episode_that_it_ends():
    env = ScriptedEnv(READINGS, length=3, truncates=True, reward=lambda action, step: 0.0)
    model, watcher = (
        make(env, settings={"n_steps": 3, "learning_rate": 0, "exploration": False}, frozen=["encoder", "critic"]),
        Watcher(),
    )
    policy, state = model.policy, model.policy.memory.blank(1)
    policy.critic.statistics[:] = th.tensor([0.0, 100, 9])
    model.learn(3, watcher)
    for observation, _, taken, _ in watcher.steps:
        policy.perceive(observation, state)
        policy.memory.remember(state, taken)
    last = watcher.steps[-1][3][0]["terminal_observation"]
    right, wrong = (policy.state_values(policy.encoder.rates(policy.perceive(last, own)))[0] for own in (state, None))
    assert model.rollout_buffer.rewards[2, 0] == pytest.approx(model.gamma * right, rel=1e-4)
    assert right != pytest.approx(wrong, rel=1e-2)


def test_a_loop_of_ones_own_learns_what_learn_does():
    envs = [
        ScriptedEnv(READINGS, reward=lambda action, step: action + step % 3.0, length=4, truncates=True) for _ in "ab"
    ]
    whole, own = make(envs[0], OnlineSVPG).learn(30), make(envs[1], OnlineSVPG)
    observation = envs[1].reset(seed=0)[0]
    for step in range(30):
        observation, reward, terminated, truncated, _ = envs[1].step(own.act(observation))
        if step == 9:
            with pytest.raises(ValueError, match="not finite"):
                own.observe(observation * np.nan, reward, terminated, truncated)
            own = OnlineSVPG.load(saved(own))
        own.observe(observation, reward, terminated, truncated)
        observation = envs[1].reset()[0] if truncated else observation
    np.testing.assert_allclose(weights_of(own), weights_of(whole), atol=1e-6)


def saved(model):
    model.save(file := io.BytesIO())
    return file


@pytest.fixture(scope="module")
def trained():
    return make(make_vec_env(cued_reading, 8, 0), settings={"n_steps": 32}).learn(5000)


def test_sb3s_tools_and_ours_pass_the_state_on(trained):
    assert evaluate_policy(trained, make_vec_env(cued_reading, 3, 1), 30)[0] == 1
    assert score(FeedbackSVPG.load(saved(trained)), cued_reading, 30).value == 1
    # The cues are 6 apart, so a little noise leaves them clear, and much noise leaves a guess.
    noisy = sweep_input_noise(trained, cued_reading, "gaussian", [0.1, 30.0], 40)
    assert noisy[0.1] == 1 and noisy[30.0] < 0.8
    assert sweep_parameter_noise(trained, cued_reading, "gaussian", [0.001], 20)[0.001] == 1
    callback = EvalCallback(make_vec_env(cued_reading), n_eval_episodes=20, eval_freq=20, verbose=0)
    OnlineSVPG.load(saved(trained), cued_reading()).learn(20, callback)
    assert callback.last_mean_reward == 1


def test_the_maskable_evaluation_keeps_the_state_that_it_forgets_to_pass(trained):
    def env():
        return ActionMasker(cued_reading(), lambda env: np.ones(2, bool))

    assert evaluate_masked(trained, make_vec_env(env, 3, 1), 30)[0] == 1


def test_it_is_pruned_recorded_and_counted_on_spikes(trained):
    model = FeedbackSVPG.load(saved(trained), coding="spike", spike_steps=32)
    model.compress(0.2)
    states = [model.predict(cue)[1] for cue in cued_reading().cues[:1]]
    records = [record_decision(model, np.zeros(2), state) for state in (None, *states)]
    assert records[1].action == model.predict(np.zeros(2), states[0], deterministic=True)[0]
    assert (records[0].input_spikes != records[1].input_spikes).any()
    counted, layout = count_operations(model, cued_reading, 10), model.policy.network.layout
    assert counted.score == 1
    assert counted.neuron_updates == 32 * (layout.n_inputs + layout.n_neurons) + len(model.policy.memory.traces)


@pytest.mark.parametrize(
    "algorithm, policy, env, n_steps",
    [
        (OnlineSVPG, "RWTAPolicy", cued_reading, 8000),
        (FeedbackSVPG, "CnnRWTAPolicy", cued_picture, 4000),
        (FeedbackSVPG, "RWTAPolicy", lambda: Cue([0, 1], 2, spaces.Discrete(3), delay=8), 8000),
    ],
)
def test_it_learns_a_cue(algorithm, policy, env, n_steps):
    is_online = algorithm is OnlineSVPG
    model = make(make_vec_env(env, 1 if is_online else 8, 0), algorithm, policy, {} if is_online else {"n_steps": 32})
    assert score(model.learn(n_steps), env, 20).value == 1


def test_the_last_reward_reaches_the_memory_through_its_wrapper():
    env = LastReward(ScriptedEnv(READINGS, reward=lambda action, step: 7.0))
    assert env.reset(seed=0)[0]["last_reward"] == 0 and env.step(0)[0] in env.observation_space
    assert env.step(0)[0]["last_reward"] == 7 and make(env).policy.memory.observed.count == 3


def test_predict_without_its_state_is_not_silent():
    model, observation = make(ScriptedEnv(READINGS)), np.zeros(2)
    with warnings.catch_warnings(action="error"):
        for _ in range(3):
            first = model.predict(observation)[1]
            kept, second = first[0].copy(), model.predict(observation + 1, first)[1]
            assert (first[0] == kept).all() and (second[0] != kept).any()
    with pytest.raises(ValueError, match="twice in a row"):
        model.predict(observation), model.predict(observation)
    with pytest.raises(ValueError, match="no state in the middle"):
        model.predict(observation, None, np.array([False]))


@pytest.mark.parametrize(
    "call, words",
    [
        (lambda model: model.predict(np.zeros(2), (np.zeros((1, 3)),)), "state must be what predict returned"),
        (lambda model: model.predict(np.zeros(2), (model.policy.memory.blank(1) * np.nan,)), "not finite"),
        (lambda model: model.predict(np.zeros(2), None, [True, True]), "one flag for each of 1"),
        (lambda model: model.policy(th.zeros(1, 2)), "memory=True"),
        (lambda model: model.policy.predict_values(th.zeros(1, 2)), "memory=True"),
        (lambda model: sweep_attack(model, cued_reading, "fgsm", [0.1]), "memory"),
        (lambda model: make(cued_reading(), memory=False).set_parameters(saved(model)), "memory=True"),
        (lambda model: make(cued_reading(), memory="yes"), "memory must be"),
    ],
)
def test_what_cannot_work_is_refused_by_name(call, words):
    with pytest.raises(ValueError, match=words):
        call(make(cued_reading()))
