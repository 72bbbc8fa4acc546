"""ReplaySVPG as its users meet it."""

import copy
from unittest import mock

import gymnasium as gym
import numpy as np
import psutil
import pytest
import torch as th
from gymnasium import spaces
from helpers import ScriptedEnv, weights_of
from stable_baselines3 import HerReplayBuffer
from stable_baselines3.common.callbacks import CheckpointCallback, EvalCallback
from stable_baselines3.common.envs import BitFlippingEnv
from stable_baselines3.common.logger import configure
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.noise import OrnsteinUhlenbeckActionNoise
from stable_baselines3.common.vec_env import DummyVecEnv, VecFrameStack, VecNormalize

from sb3_svpg import SVPG, FeedbackSVPG, OnlineSVPG, ReplaySVPG
from sb3_svpg.algorithms.replay import exploring
from sb3_svpg.evaluation import score
from sb3_svpg.export import to_c, to_onnx

SMALL = {"n_circuits": [8], "critic_arch": [32, 32]}
PICTURE = spaces.Box(0, 255, (8, 8, 2), np.uint8)


def make(env, options=None, policy="RWTAPolicy", **settings):
    return ReplaySVPG(policy, env, policy_kwargs=SMALL | (options or {}), **{"seed": 0, "batch_size": 64} | settings)


class Slider(gym.Env):
    """Bring a reading to 0. Only a time limit ends it. Doing nothing earns -7.5, and the best about -1."""

    observation_space = spaces.Box(-9, 9, (1,))

    def __init__(self, actions=None, unit=1.0):
        self.action_space, self.unit, self.applied = actions or spaces.Box(-1, 1, (1,)), unit, []

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.place, self.age = self.np_random.uniform(-1, 1), 0
        return np.float32([self.place]), {}

    def step(self, action):
        assert self.action_space.contains(action), action
        self.applied.append(float(np.ravel(action)[0]))
        self.place, self.age = self.place + 0.2 * np.clip(self.applied[-1], -1, 1), self.age + 1
        return np.float32([self.place]), -self.unit * abs(self.place), False, self.age == 15, {}


def slid(model, *arguments):
    return score(model, lambda: Slider(*arguments), 20).value


@pytest.fixture(scope="module")
def learned():
    return make(Slider()).learn(600)


@pytest.fixture
def saved(learned, tmp_path):
    learned.save(tmp_path / "model")
    learned.save_replay_buffer(tmp_path / "replay")
    return tmp_path


def test_it_learns_from_a_few_hundred_steps_and_keeps_its_score_on_spikes(learned):
    assert slid(learned) > -1.2
    spiking = copy.deepcopy(learned)
    spiking.set_dynamics(coding="spike", spike_steps=32)
    assert slid(spiking) > -1.5


@pytest.mark.parametrize(
    "arguments, options",
    [
        ((spaces.Discrete(3, start=-1),), {}),
        ((spaces.Box(-100, 100, (1,)), 1e-4), {"feedback_synapses": "learned"}),
        ((None, 1e4), {"weight_bits": 4, "sparsity": 0.3, "neurons": "threshold"}),
    ],
)
def test_other_actions_units_and_networks_learn_with_no_autograd(arguments, options, monkeypatch):
    monkeypatch.setattr(th.autograd.graph, "_engine_run_backward", None)
    monkeypatch.setattr(th.autograd, "_engine_run_backward", None)
    model = make(DummyVecEnv([lambda: Slider(*arguments)] * 3), options).learn(600)
    assert slid(model, arguments[0]) > -2.2 and not model.policy.has_pruning_left()


def test_masks_and_a_memory_serve_together():
    def doors():
        return gym.make("CuedDoors-v0", n_colours=2, longest=3)

    assert score(make(doors(), {"memory": True}, gradient_steps=1).learn(1000), doors, 50).value > 0.75


@pytest.mark.parametrize(
    "policy, observations, actions",
    [
        ("RWTAPolicy", spaces.Dict(a=spaces.MultiDiscrete([2, 3]), b=PICTURE), spaces.MultiBinary([2, 2])),
        ("CnnRWTAPolicy", spaces.Dict(a=spaces.Box(-1, 1, (2,)), b=PICTURE), spaces.Box(-1, 3, (2, 1))),
        ("CnnRWTAPolicy", PICTURE, spaces.Discrete(1, start=5)),
        ("RWTAPolicy", spaces.Discrete(4), spaces.Box(np.array([0, 0, 2]), np.array([3, 500, 2]), dtype=np.int32)),
    ],
)
def test_any_space_is_taken_by_learn_and_by_an_own_loop(policy, observations, actions):
    env = ScriptedEnv(observations, actions, lambda action, step: float(step), length=3, truncates=True)
    model = make(env, policy=policy, batch_size=8).learn(12)
    n_updates = model._n_updates
    model.observe(*env.step(model.act(env.reset()[0]))[:4])
    assert model.num_timesteps == model.replay_buffer.size() == 13 and model._n_updates > n_updates > 0
    assert np.isfinite(weights_of(model)).all()


def test_an_own_loop_learns_from_the_action_that_was_applied():
    model, env = make(Slider(), gradient_steps=3, learning_starts=50), Slider()
    observation, _ = env.reset(seed=0)
    for step in range(600):
        action = model.act(observation)
        applied = action if step % 2 else np.float32([np.sin(step)])
        observation, reward, terminated, truncated, _ = env.step(applied)
        model.observe(observation, reward, terminated, truncated, action=applied)
        observation = env.reset()[0] if truncated else observation
    visits = model.replay_buffer.visits
    assert visits.actions[visits.outcomes["later"] != 0].ravel().tolist() == env.applied and slid(model) > -1.5


def test_with_its_replay_a_loaded_model_goes_on_exactly(tmp_path):
    model = make(Slider(), buffer_size=50).learn(100)
    model.save(tmp_path / "model")
    model.save_replay_buffer(tmp_path / "replay")
    loaded = ReplaySVPG.load(tmp_path / "model", copy.deepcopy(model.env), force_reset=False)
    loaded.load_replay_buffer(tmp_path / "replay")
    loaded.env._reset_seeds()
    before = weights_of(model)
    for one in (model, loaded):
        one.learn(60, reset_num_timesteps=False)
    assert np.array_equal(weights_of(loaded), weights_of(model)) and (weights_of(model) != before).any()


def test_without_its_replay_the_critics_learn_first_and_it_gets_no_worse(learned, saved):
    model = ReplaySVPG.load(saved / "model", Slider())
    assert np.array_equal(weights_of(model.learn(100)), weights_of(learned)) and model._n_updates > learned._n_updates
    assert slid(model.learn(300)) > slid(learned) - 0.1 and (weights_of(model) != weights_of(learned)).any()


@pytest.mark.parametrize("other", [FeedbackSVPG, OnlineSVPG])
def test_the_other_classes_load_its_files_and_it_loads_theirs(learned, saved, other):
    model = other.load(saved / "model", Slider())
    assert slid(model) == slid(learned) and model.gamma > 0.99
    assert slid(model.learn(2048)) > slid(learned) - 0.2
    model.save(saved / "other")
    back = ReplaySVPG.load(saved / "other", Slider())
    assert slid(back) == slid(model) and back.gamma == "auto"
    assert slid(back.learn(350)) > slid(model) - 0.2


def test_the_papers_network_opens_and_acts_but_is_refused_a_lesson(tmp_path):
    SVPG("RWTAPolicy", Slider(), seed=0).save(tmp_path / "paper")
    model = ReplaySVPG.load(tmp_path / "paper", Slider())
    assert model.predict(np.float32([0]))[0].shape == (1,)
    with pytest.raises(ValueError, match="settling='upward'"):
        model.learn(10)


def test_its_policy_exports(learned, tmp_path):
    import onnxruntime

    seen = np.float32([[-0.5], [0.02], [0.7]])
    to_onnx(learned, tmp_path / "policy.onnx")
    found = onnxruntime.InferenceSession(tmp_path / "policy.onnx").run(None, {"observation": seen})[0]
    np.testing.assert_allclose(found, learned.predict(seen, deterministic=True)[0], atol=1e-4)
    to_c(learned, tmp_path / "c")
    assert (tmp_path / "c" / "policy.c").stat().st_size


def test_a_replays_file_is_whole_or_as_it_was(learned, saved):
    before = (saved / "replay.pkl").read_bytes()
    with mock.patch("os.fsync", side_effect=OSError("No space left")), pytest.raises(OSError):
        make(Slider(), gradient_steps=0).learn(20).save_replay_buffer(saved / "replay")
    assert (saved / "replay.pkl").read_bytes() == before and len([*saved.iterdir()]) == 2
    (saved / "torn.pkl").write_bytes(before[:-200])
    model = make(Slider(), buffer_size=100)
    model.load_replay_buffer(saved / "replay")
    with pytest.raises(ValueError, match="corrupt"):
        model.load_replay_buffer(saved / "torn")
    with pytest.raises(ValueError, match="other observations or actions"):
        make("CartPole-v1").load_replay_buffer(saved / "replay")
    newest = [one.replay_buffer.rows(one.replay_buffer.newest(100)) for one in (model, learned)]
    assert np.array_equal(*newest) and 90 < model.replay_buffer.size() < 100


def test_the_replay_takes_memory_as_it_fills_and_keeps_pictures_as_bytes():
    env, process = ScriptedEnv(spaces.Box(0, 255, (40, 40, 3), np.uint8)), psutil.Process()
    before = process.memory_info().rss
    visits = make(env, buffer_size=200_000, gradient_steps=0, learning_starts=99).learn(20).replay_buffer.visits
    assert visits.small.shape == (200_000, 4800) and visits.small[:20].any() and not visits.single.size
    assert process.memory_info().rss - before < 0.2 * visits.small.nbytes


def test_hindsight_reaches_goals_that_pay_too_seldom_without_it(tmp_path):
    def flipping():
        return BitFlippingEnv(5, max_steps=5)

    model = make(flipping(), replay_buffer_class=HerReplayBuffer, buffer_size=2000, gradient_steps=2).learn(700)
    assert score(model, flipping, 50).value > -2.2
    model.save(tmp_path / "model")
    model.save_replay_buffer(tmp_path / "replay")
    loaded = ReplaySVPG.load(tmp_path / "model", flipping())
    loaded.load_replay_buffer(tmp_path / "replay", truncate_last_traj=False)
    assert loaded.learn(20).replay_buffer.size() == 720


def test_callbacks_logs_and_sacs_settings(tmp_path, capsys):
    model = make(Slider(), learning_rate=lambda left: 1e-3 * left, learning_starts=10, train_freq=(1, "episode"))
    model.gradient_steps, model.gamma, model.verbose = -1, 0.8, 1
    model.set_logger(configure(str(tmp_path), ["csv"]))
    evaluation = EvalCallback(Monitor(Slider()), eval_freq=45, n_eval_episodes=1, verbose=0)
    model.learn(90, [evaluation, CheckpointCallback(45, tmp_path, save_replay_buffer=True)])
    logged = np.genfromtxt(tmp_path / "progress.csv", delimiter=",", names=True, deletechars="")[-1]
    assert model._n_updates == 90 and logged["train/gamma"] == 0.8 and 0 < logged["train/learning_rate"] < 1e-3
    assert logged["train/critic_loss"] > 0 and {"train/actor_loss", "train/ent_coef"} < {*logged.dtype.names}
    assert evaluation.last_mean_reward < 0 and len([*tmp_path.glob("*replay_buffer*")]) == 2
    assert "Engine: compiled" in capsys.readouterr().out


def test_sb3s_action_noise_takes_the_place_of_ours():
    smooth, jumps = OrnsteinUhlenbeckActionNoise(np.zeros(1), np.full(1, 0.3)), []
    for noise in (None, smooth):
        make(env := Slider(), action_noise=noise, gradient_steps=0).learn(150)
        jumps.append(abs(np.diff(env.applied)).mean())
    assert 0.01 < jumps[1] < jumps[0] / 4


@pytest.mark.parametrize(
    "reading, options, kept",
    [
        (lambda step: np.sin(step / 10), {}, 0.8),
        (lambda step: 1e200 * np.sin(step / 10), {}, 0.8),
        (lambda step: np.sin(step / 10), {"target_entropy": -1.0}, 0),
        (lambda step: np.sin(1.5 * step), {}, 0),
        (lambda step: 0.0, {}, 0),
    ],
)
def test_our_noise_lasts_where_the_readings_do(reading, options, kept):
    env = ScriptedEnv(
        spaces.Box(-np.inf, np.inf, (2,), np.float64),
        spaces.Box(-1, 1, (1,)),
        lambda action, step: step % 2,
        length=500,
        observe=lambda step: [reading(step), 3.0],
    )
    model = make(env, gradient_steps=0, exploration=False, watch_changes=False, **options).learn(200)
    noises = np.array([exploring.noise(model, 2)[:, 0] for _ in range(3000)])
    assert np.corrcoef(noises[1:, 0], noises[:-1, 0])[0, 1] == pytest.approx(kept, abs=0.06)
    assert abs(np.corrcoef(noises.T)[0, 1]) < 0.12
    assert noises.std() == pytest.approx(model.critic.course["noise"][0] / np.sqrt(1 + kept), rel=0.08)


def test_it_roams_until_a_first_reward_and_never_after():
    env = ScriptedEnv(None, spaces.Box(-1, 1, (3,)), lambda action, step: float(step == 1600), 500, truncates=True)
    model = make(env, gradient_steps=1, batch_size=32, buffer_size=300, exploration=False).learn(1500)
    best = model.predict(np.random.default_rng(0).random((50, 2)), deterministic=True)[0]
    assert abs(best).mean() < 0.35 and np.std([exploring.noise(model, 1) for _ in range(500)]) > 0.5
    model.learn(700, reset_num_timesteps=False)
    assert np.std([exploring.noise(model, 1) for _ in range(500)]) < 0.25


@pytest.mark.parametrize("length, gamma", [(100, 1 - 1 / 20), (1000, 1 - 1 / 50)])
def test_a_long_episode_has_a_long_horizon_from_the_start(length, gamma):
    env = ScriptedEnv(None, spaces.Box(-1, 1, (1,)), lambda action, step: step % 2, length)
    model = make(env, gradient_steps=1, batch_size=1, exploration=False, watch_changes=False).learn(1030)
    assert model.critic.course["gamma"][0] == pytest.approx(gamma, abs=0.002)


def test_one_far_episode_late_in_a_run_hardly_rescales_the_inputs():
    rng, usual = np.random.default_rng(0), np.linspace(-2, 2, 5)[:, None]
    env = ScriptedEnv(
        spaces.Box(-np.inf, np.inf, (1,), np.float64),
        length=1000,
        observe=lambda step: rng.normal(30.0 * (step > 100_000), size=1),
    )
    model = make(env, gradient_steps=1, train_freq=1000, exploration=False, watch_changes=False).learn(100_000)
    before = np.array(model.policy.encoder.rates(usual))
    model.learn(1000, reset_num_timesteps=False)
    shift = abs(np.array(model.policy.encoder.rates(usual)) - before).max()
    assert 0.02 < shift < 0.1


def test_after_logs_the_noise_lasts_only_once_the_pull_has_gone():
    env = ScriptedEnv(None, spaces.Box(-1, 1, (1,)), length=500, observe=lambda step: [np.sin(step / 10) ** 2, 0.5])
    seen, zeros = [env.observe(step) for step in range(100)], np.zeros(100)
    logs = {"observations": seen, "actions": zeros, "rewards": zeros, "terminations": zeros, "truncations": zeros}
    model = make(env, gradient_steps=1, batch_size=1, exploration=False, watch_changes=False).learn_from(logs)
    kept = [model.learn(n_steps, reset_num_timesteps=False)._history["noise_kept"] for n_steps in (700, 1300)]
    assert kept[0] == 0 and kept[1] > 0.6


def test_another_optimizer_takes_the_plain_path_and_says_so(capsys):
    model = make(Slider(), {"optimizer_class": th.optim.SGD}, verbose=1, gradient_steps=1)
    before = weights_of(model)
    assert (weights_of(model.learn(20)) != before).any()
    assert "plain and slower, because its optimizer" in capsys.readouterr().out


@pytest.mark.parametrize(
    "settings, message",
    [
        ({"buffer_size": 10**13}, "buffer_size=10,000,000,000,000 needs"),
        ({"gamma": 2}, "gamma"),
        ({"n_steps": 0}, "n_steps"),
        ({"train_freq": (1, "day")}, "train_freq"),
        ({"use_sde": True}, "use_sde"),
        ({"action_noise": 0.1}, "action_noise must be"),
        ({"replay_buffer_class": HerReplayBuffer, "n_steps": 3}, "n_steps=3 needs our own replay"),
        ({"options": {"critic_kind": "mlp"}}, "critic_kind='local'"),
        ({"options": {"settling": "sequential"}}, "settling='upward'"),
    ],
)
def test_bad_settings_are_refused_by_name(settings, message):
    with pytest.raises(ValueError, match=message):
        make(Slider(), **settings)


def test_a_normaliser_under_a_frame_stack_is_refused():
    with pytest.raises(ValueError, match="Put that outermost"):
        make(VecFrameStack(VecNormalize(DummyVecEnv([Slider])), 2)).learn(5)
