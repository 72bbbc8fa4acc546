"""Action masks: the rates and the rule against a masked softmax, and no forbidden action anywhere."""

import io
import warnings

import gymnasium as gym
import numpy as np
import pytest
import torch as th
from gymnasium import spaces
from helpers import ScriptedEnv, random_batch, random_network
from sb3_contrib.common.maskable.evaluation import evaluate_policy
from stable_baselines3.common import evaluation
from stable_baselines3.common.callbacks import BaseCallback, EvalCallback
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecFrameStack, VecNormalize
from svpg_envs import MasksByMethod

from sb3_svpg import SVPG, FeedbackSVPG, OnlineSVPG
from sb3_svpg.baselines import RandomPlay
from sb3_svpg.evaluation import score
from sb3_svpg.studies import count_operations, sweep_input_noise

SMALL = {"n_circuits": [3], "critic_arch": [8], "spike_steps": 6}
SIZES = {"Discrete": [5], "MultiDiscrete": [3, 4], "MultiBinary": [2, 2, 2]}


class Strict(gym.Env):
    """It raises on a forbidden action. Its mask is empty once an episode is over."""

    def __init__(self, kind="Discrete", by="info"):
        self.sizes, self.by, self.firsts = SIZES[kind], by, np.cumsum([0, *SIZES[kind][:-1]])
        choices = {"Discrete": spaces.Discrete(5, start=-2), "MultiDiscrete": spaces.MultiDiscrete([3, 4])}
        self.action_space, self.observation_space = choices.get(kind, spaces.MultiBinary(3)), spaces.Box(0, 1, (2,))
        if by == "observation":
            masks = spaces.MultiBinary(sum(self.sizes))
            self.observation_space = spaces.Dict(observation=self.observation_space, action_mask=masks)
        if by == "attribute":
            self.action_masks = None
        if by == "method":
            self.action_masks = lambda: self.mask.tolist()

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.n_left = self.np_random.integers(1, 6)
        return self._show()

    def step(self, action):
        assert self.mask[self.firsts + np.ravel(action) - np.ravel(getattr(self.action_space, "start", 0))].all()
        self.n_left -= 1
        observation, info = self._show()
        return observation, float(np.sum(action)), not self.n_left, False, info

    def _show(self):
        self.mask = self.np_random.random(sum(self.sizes)) < 0.3
        self.mask[self.firsts + self.np_random.integers(self.sizes)] = True
        self.mask &= self.n_left > 0
        if self.by == "attribute":
            self.action_masks = self.mask
        observation, flags = self.np_random.random(2, np.float32), self.mask.astype(np.int8)
        if self.by == "observation":
            return {"observation": observation, "action_mask": flags}, {}
        given = {"info": flags, "tuple": tuple(np.split(flags, self.firsts[1:]))}
        return observation, {"action_mask": given[self.by]} if self.by in given else {}


def make(algorithm, env, settings=None, **options):
    settings = ({} if algorithm is OnlineSVPG else {"n_steps": 16}) | (settings or {})
    options = SMALL | ({"critic_arch": None} if settings.get("estimator") else {}) | options
    return algorithm("RWTAPolicy", env, seed=0, policy_kwargs=options, **settings)


@pytest.mark.parametrize("use_kernels", [True, False])
def test_the_rates_and_the_update_are_those_of_a_masked_softmax(use_kernels):
    options = {"settling": "upward", "connections": ("state_hidden", "hidden_action"), "feedback_strength": 1e-2}
    network, rng = random_network(action_sizes=[3, 4], **options), np.random.default_rng(0)
    network.use_kernels, (inputs, keys), allowed = use_kernels, random_batch(network, 200), rng.random((200, 7)) < 0.5
    allowed[:, [1, 4]] = True
    activity, modulators = network.forward(inputs, keys, False, allowed), rng.normal(size=200).astype(np.float32)
    leaves = {name: block.clone().requires_grad_() for name, block in network.blocks().items()}
    hidden = (network.transmitted(inputs) @ leaves["state_hidden"] + leaves["bias"][:6]).reshape(-1, 2, 3).softmax(2)
    logits = (hidden.flatten(1) @ leaves["hidden_action"] + leaves["bias"][6:]).masked_fill(th.tensor(~allowed), -1e9)
    logs = th.cat([own.log_softmax(1) for own in logits.split([3, 4], 1)], 1)
    np.testing.assert_allclose(activity.rates[:, 6:], logs.exp().detach(), atol=1e-6)
    (logs.gather(1, th.tensor(network.chosen(activity) - 6)).sum(1) * th.tensor(modulators)).mean().backward()
    for name, change in network.local_update(network.replay(activity), modulators, "feedback").items():
        assert (change - leaves[name].grad).norm() < 0.02 * change.norm(), name


@pytest.mark.parametrize("algorithm", [SVPG, FeedbackSVPG, OnlineSVPG])
@pytest.mark.parametrize(
    "kind, by, options",
    [
        ("Discrete", "info", {"memory": True}),
        ("MultiDiscrete", "tuple", {}),
        ("Discrete", "attribute", {}),
        ("MultiBinary", "method", {"coding": "spike"}),
        ("Discrete", "observation", {"memory": True, "coding": "spike"}),
    ],
)
def test_no_forbidden_action_is_taken_in_learning_or_scoring(algorithm, kind, by, options):
    def env():
        return gym.Wrapper(Strict(kind, by))

    with warnings.catch_warnings(action="error"):
        model = make(algorithm, VecNormalize(make_vec_env(env, 3, 0), norm_obs=False), **options).learn(96)
        model.learn(48, reset_num_timesteps=False)
        assert len(score(model, env, 12).episodes) == 12


@pytest.mark.parametrize("settings", [{"estimator": "reinforce", "n_steps": 3}, {"rehearsal": {"noise": 0.1}}])
def test_every_replay_keeps_the_masks(settings):
    model = make(FeedbackSVPG, Strict(), settings | {"learning_rate": 0}, frozen=["encoder"]).learn(48)
    assert (model._experience.activity.rates[:, 12:][~model._experience.activity.allowed] == 0).all()
    assert abs(model.logger.name_to_value["train/approx_kl"]) < 1e-6


def test_masks_cross_from_subprocesses():
    envs = SubprocVecEnv([lambda: Strict(by="info"), lambda: Strict(by="info")], "fork")
    by_method = SubprocVecEnv([lambda: MasksByMethod(Strict())], "fork")
    in_array = SubprocVecEnv([lambda: Strict(by="attribute")], "fork")
    for own in (envs, by_method, in_array):
        assert make(FeedbackSVPG, own).learn(32).policy.masks.are_expected
        own.close()


class Board(gym.ObservationWrapper):
    """Its observed mask is a Box of this shape."""

    def __init__(self, kind, shape):
        super().__init__(Strict(kind, "observation"))
        flags = spaces.Box(0, 1, shape, np.int8)
        self.shape, self.observation_space = (
            shape,
            spaces.Dict(self.env.observation_space.spaces | {"action_mask": flags}),
        )

    def observation(self, observation):
        return observation | {"action_mask": np.resize(observation["action_mask"], self.shape)}


def flat_board():
    return make_vec_env(lambda: Board("Discrete", (5,)), 2, 0)


@pytest.mark.parametrize("algorithm", [FeedbackSVPG, OnlineSVPG])
@pytest.mark.parametrize(
    "envs",
    [
        lambda: make_vec_env(lambda: Board("MultiBinary", (3, 2))),
        lambda: VecFrameStack(make_vec_env(lambda: Board("MultiBinary", (3, 2))), 4),
        lambda: VecFrameStack(flat_board(), 3),
        lambda: make_vec_env(lambda: gym.wrappers.FrameStackObservation(Board("Discrete", (5,)), 5)),
        lambda: VecNormalize(flat_board()),
        lambda: VecNormalize(VecFrameStack(flat_board(), 2)),
    ],
)
def test_an_observed_mask_survives_shapes_and_wrappers(algorithm, envs):
    model = make(algorithm, envs()).learn(64)
    assert len(score(model, model.get_env(), 10).episodes) == 10


@pytest.mark.parametrize(
    "envs, words",
    [
        (lambda: Board("Discrete", (7,)), "does not hold the 5 flags"),
        (lambda: gym.wrappers.FlattenObservation(Strict(by="observation")), "a wrapper takes that key away"),
        (lambda: VecFrameStack(VecNormalize(flat_board()), 2), "norm_obs_keys"),
        (lambda: VecFrameStack(make_vec_env(lambda: Board("MultiBinary", (3, 2))), 3), "make it flat"),
    ],
)
def test_an_observed_mask_that_would_be_lost_is_refused(envs, words):
    with pytest.raises(ValueError, match=words):
        make(FeedbackSVPG, envs()).learn(16)


@pytest.mark.parametrize("algorithm", [FeedbackSVPG, OnlineSVPG])
@pytest.mark.parametrize("by", ["info", "method", "observation"])
@pytest.mark.parametrize("is_bare", [False, True])
def test_sb3s_evaluation_keeps_to_masks_even_in_the_training_env(algorithm, by, is_bare):
    model = make(algorithm, env := Strict(by=by), memory=True)
    played_in = env if is_bare else model.get_env()
    model.learn(48, EvalCallback(played_in, eval_freq=5, n_eval_episodes=2, verbose=0, warn=False))
    evaluation.evaluate_policy(model, played_in, 5, warn=False)
    assert model.learn(16, reset_num_timesteps=False).num_timesteps == 64


@pytest.mark.parametrize("algorithm", [FeedbackSVPG, OnlineSVPG])
def test_a_mask_that_a_callback_changes_is_read_again(algorithm):
    class Dealing(BaseCallback):
        def _on_step(self):
            return bool(env._show())

    env = Strict(by="method")
    assert make(algorithm, env).learn(48, Dealing()).num_timesteps == 48


def test_sb3s_evaluation_keeps_to_masks_that_the_policy_has_never_met():
    assert np.isfinite(evaluation.evaluate_policy(make(SVPG, Strict()), make_vec_env(Strict, 3, 0), 20)[0])


def test_an_env_that_forbids_nothing_needs_no_masks():
    model = make(FeedbackSVPG, Strict()).learn(16)
    assert len(score(model, lambda: ScriptedEnv(actions=model.action_space), 3).episodes) == 3
    (env := ScriptedEnv()).action_masks = lambda: [True, True]
    assert make(FeedbackSVPG, env).learn(16).predict(np.zeros(2))[0] in env.action_space


def test_a_loop_on_gymnasiums_vector_env_passes_over_the_empty_mask_of_a_last_state():
    model, envs = make(OnlineSVPG, Strict()), gym.vector.SyncVectorEnv([Strict] * 3)
    observations, infos = envs.reset(seed=0)
    for _ in range(30):
        observations, *outcome, infos = envs.step(model.act(observations, infos["action_mask"]))
        model.observe(observations, *outcome)
    with pytest.raises(ValueError, match="got none"):
        model.act(observations)


def test_the_compiled_step_learns_under_masks_as_the_plain_one():
    models = [make(OnlineSVPG, Strict("MultiDiscrete"), {"learning_rate": 0.05}) for _ in range(2)]
    start, models[1].policy.network.use_kernels = models[0].policy.network.hidden_action.clone(), False
    fast, plain = (model.learn(40).policy.network.hidden_action - start for model in models)
    assert (fast - plain).norm() < 0.01 * plain.norm()


def test_other_tools_and_a_users_loop_keep_to_the_masks():
    model, env = make(OnlineSVPG, Strict()), Strict()
    model.learn(20).save(file := io.BytesIO())
    assert np.isfinite(evaluate_policy(model, make_vec_env(lambda: Strict(by="method"), 2, 0), 10)[0])
    assert np.isfinite(
        [*count_operations(model, Strict, 10), score(RandomPlay(env.action_space), Strict, 20).value]
    ).all()
    assert np.isfinite(sweep_input_noise(model, Strict, "gaussian", [0.1], 10)[0.1])
    for episode in range(10):
        observation, info = env.reset(seed=episode)
        model.observe(*env.step(model.act(observation, info["action_mask"]))[:3], True)
    with pytest.raises(ValueError, match="learned with action masks, and got none"):
        FeedbackSVPG.load(file).predict(observation)


def test_a_far_likelier_forbidden_action_still_gives_way():
    model = make(FeedbackSVPG, Strict())
    model.policy.network.bias[-5] = 1e4
    actions = [
        model.predict(np.zeros((50, 2)), deterministic=flag, action_masks=[0, 0, 1, 1, 0])[0] for flag in (True, False)
    ]
    assert set(np.concatenate(actions)) == {0, 1}


@pytest.mark.parametrize(
    "kind, masks, words",
    [
        ("Discrete", [[1] * 5, [0] * 5], "mask of env 1 is empty"),
        ("MultiDiscrete", [1, 1, 1, 0, 0, 0, 0], "no action in dimension 1"),
        ("Discrete", np.ones(4), r"must have 5 flags.*shape \(4,\)"),
        ("Discrete", np.ones((5, 2)), "must have 5 flags"),
        ("MultiDiscrete", (np.ones(4), np.ones(3)), r"7 flags \(3 \+ 4\)"),
        ("MultiBinary", np.ones((2, 3)), "must have 6 flags"),
        ("Discrete", [0, 1, 2, 3, 4], "only True and False"),
        ("Discrete", [np.nan] * 5, "only True and False"),
    ],
)
def test_a_bad_mask_is_a_clear_error(kind, masks, words):
    with pytest.raises(ValueError, match=words):
        make(FeedbackSVPG, Strict(kind)).predict(np.zeros((2, 2)), action_masks=masks)


@pytest.mark.parametrize("algorithm", [FeedbackSVPG, OnlineSVPG])
def test_an_envs_empty_mask_stops_learning_each_time(algorithm):
    env = ScriptedEnv()
    env.action_masks = lambda: [env.age < 3] * 2
    model = make(algorithm, DummyVecEnv([lambda: env]))
    for _ in range(2):
        with pytest.raises(ValueError, match="is empty"):
            model.learn(16, reset_num_timesteps=False)


def test_a_box_takes_no_masks():
    env = ScriptedEnv(actions=spaces.Box(-1, 1, (1,)))
    env.action_masks = lambda: [True]
    model, env.action_masks = make(FeedbackSVPG, env).learn(16), lambda: [False]
    with pytest.raises(ValueError, match="masks, which a Box of actions cannot"):
        model.learn(16)
    with pytest.raises(ValueError, match="masks need a Discrete"):
        model.predict(np.zeros(2), action_masks=[True])


def test_memory_and_masks_together_open_the_cued_door():
    def env():
        return gym.make("CuedDoors-v0", n_colours=2, longest=3)

    model = make(FeedbackSVPG, make_vec_env(env, 8, 0), {"n_steps": 32}, memory=True).learn(5000)
    assert score(model, env, 40).value == 1
