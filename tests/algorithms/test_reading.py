"""Whatever form an env's steps come in, they teach the same."""

import io
from functools import partial

import gymnasium as gym
import numpy as np
import pytest
import supersuit
from gymnasium import spaces
from gymnasium.vector import AutoresetMode, SyncVectorEnv
from helpers import ScriptedEnv, weights_of
from pettingzoo import ParallelEnv
from stable_baselines3.common.callbacks import EvalCallback
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecEnv, VecMonitor, VecNormalize

from sb3_svpg import SVPG, FeedbackSVPG, OnlineSVPG
from sb3_svpg.evaluation import score
from sb3_svpg.kernels.learners.modulation import GOES_ON, IDLE, TERMINATED, TRUNCATED

each_way = pytest.mark.parametrize("algorithm", [FeedbackSVPG, OnlineSVPG])
READINGS = spaces.Box(-np.inf, np.inf, (2,), np.float64)


def make(algorithm, env, memory=True, **settings):
    settings |= {} if issubclass(algorithm, OnlineSVPG) else {"n_steps": 8}
    options = {"n_circuits": [3], "critic_arch": [8], "memory": memory}
    return algorithm("RWTAPolicy", env, policy_kwargs=options, **{"seed": 0} | settings)


def everything(model):
    return np.concatenate([tensor.ravel() for tensor in model.policy.state_dict().values()])


class Drift(gym.Env):
    """A point that the action pushes, until a time limit. It can write to the arrays that it is given and gives."""

    action_space = spaces.Box(-1, 1, (2,))

    def __init__(self, reuses=False, is_dict=False, length=5, pays_at_first=True):
        self.reuses, self.is_dict, self.length, self.pays_at_first = reuses, is_dict, length, pays_at_first
        self.observation_space, self.place = spaces.Dict(place=READINGS) if is_dict else READINGS, np.zeros(2)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.place[:], self.age = self.np_random.normal(0, 0.01, 2), 0
        return self._seen(), {}

    def step(self, action):
        push = action if self.reuses else action.copy()
        push += 2
        self.place += push
        self.age += 1
        reward = float(np.sin(self.place[0])) * (self.pays_at_first or self.age > 1)
        return self._seen(), reward, False, self.age == self.length, {}

    def _seen(self):
        place = self.place if self.reuses else self.place.copy()
        return {"place": place} if self.is_dict else place


class Simulator(VecEnv):
    """Shaped as Isaac Lab's wrapper: it answers few questions, reuses its arrays, and fills its infos with None."""

    def __init__(self, inner):
        self.inner, self.kept = inner, None
        super().__init__(inner.num_envs, inner.observation_space, inner.action_space)

    unwrapped = property(lambda self: object())
    set_attr = env_method = close = None

    def seed(self, seed=None):
        return self.inner.seed(seed)

    def reset(self):
        return self.inner.reset()

    def step_async(self, actions):
        self.inner.step_async(actions)

    def step_wait(self):
        *arrays, infos = self.inner.step_wait()
        self.kept = self.kept or arrays
        for kept, array in zip(self.kept, arrays, strict=True):
            kept[:] = array
        return *self.kept, [{"episode": None, "terminal_observation": None} | info for info in infos]

    def get_attr(self, attr_name, indices=None):
        if attr_name != "render_mode":
            raise NotImplementedError
        return [None] * self.num_envs

    def env_is_wrapped(self, wrapper_class, indices=None):
        return [False] * self.num_envs


@each_way
@pytest.mark.parametrize(
    "is_dict, vectorise",
    [
        (False, DummyVecEnv),
        (True, DummyVecEnv),
        (False, partial(SubprocVecEnv, start_method="fork")),
    ],
)
def test_an_env_that_writes_to_its_arrays_teaches_the_same(algorithm, is_dict, vectorise):
    clean, model = (make(algorithm, vectorise([partial(Drift, reuses, is_dict)] * 2)) for reuses in (False, True))
    for own in (clean, model):
        own.learn(48).env.close()
    np.testing.assert_array_equal(everything(model), everything(clean))


@pytest.mark.parametrize("algorithm", [SVPG, FeedbackSVPG, OnlineSVPG])
def test_a_simulators_own_vector_env_teaches_and_scores_the_same(algorithm):
    clean, model = (make(algorithm, wrap(make_vec_env(Drift, 3))).learn(48) for wrap in (lambda envs: envs, Simulator))
    np.testing.assert_array_equal(everything(model), everything(clean))
    assert [episode["l"] for episode in model.ep_info_buffer] == [5] * 9
    assert score(model, model.env, 3).value == pytest.approx(score(clean, Drift, 3).value, abs=1e-5)


class Doors(ParallelEnv):
    """Each of two agents may take one of two doors in three, and the higher pays more. Last masks are empty."""

    def __init__(self):
        self.metadata, self.render_mode, self.possible_agents = {}, None, ["a", "b"]
        self.rng = np.random.default_rng(0)

    def observation_space(self, agent):
        return spaces.Box(0, 4, (1,))

    def action_space(self, agent):
        return spaces.Discrete(3)

    def reset(self, seed=None, options=None):
        self.agents, self.age = ["a", "b"], 0
        return self._deal()

    def step(self, actions):
        assert all(self.masks[agent][action] for agent, action in actions.items())
        rewards = {agent: float(action == self.masks[agent].nonzero()[0][-1]) for agent, action in actions.items()}
        self.age += 1
        seen, infos = self._deal()
        return seen, rewards, dict.fromkeys(actions, self.age == 4), dict.fromkeys(actions, False), infos

    def _deal(self):
        self.masks = {agent: self.rng.permutation([1, 1, 0]) * (self.age < 4) for agent in self.agents}
        seen = {agent: np.float32([self.age]) for agent in self.agents}
        return seen, {agent: {"action_mask": mask} for agent, mask in self.masks.items()}


@each_way
def test_it_learns_and_is_scored_with_the_masks_of_supersuits_vector_env(algorithm):
    def envs():
        agents = supersuit.pettingzoo_env_to_vec_env_v1(Doors())
        return supersuit.concat_vec_envs_v1(agents, 2, num_cpus=0, base_class="stable_baselines3")

    model = make(algorithm, VecMonitor(envs()), memory=False).learn(2000)
    assert score(model, envs, 8).value == evaluate_policy(model, VecMonitor(envs()), 8)[0] == 4


class Recording(OnlineSVPG):
    """It keeps the steps of a user's loop, and acts alike on any of them."""

    def _decide(self, rows, allowed):
        return np.float32(np.cos(rows[:, :2] + rows[:, 2:].sum(1, keepdims=True)))

    def _learn_from(self, step):
        vars(self).setdefault("steps", []).append(step)

    def real_steps(self, env):
        fields = ("rows", "actions", "rewards", "endings", "reached")
        real = [step for step in self.steps if step.endings[env] != IDLE]
        return np.array([np.hstack([getattr(step, name)[env] for name in fields]) for step in real])


def recorded(mode, n_steps=60, passes_info=False, told=None, **options):
    model = make(Recording, Drift())
    envs = SyncVectorEnv([partial(Drift, length=length, **options) for length in (3, 4)], autoreset_mode=mode)
    observations, model.autoreset_mode = envs.reset(seed=0)[0], told
    for _ in range(n_steps):
        observations, rewards, terminated, truncated, info = envs.step(model.act(observations))
        model.observe(observations, rewards, terminated, truncated, info if passes_info else None)
        if mode is AutoresetMode.DISABLED and truncated.any():
            observations = envs.reset(options={"reset_mask": truncated})[0]
    return model


@pytest.mark.parametrize("pays_at_first", [True, False])
@pytest.mark.parametrize(
    "mode, given",
    [
        (AutoresetMode.NEXT_STEP, {}),
        (AutoresetMode.NEXT_STEP, {"told": "NextStep"}),
        (AutoresetMode.SAME_STEP, {"passes_info": True}),
    ],
)
def test_each_autoreset_gives_the_steps_of_resetting_by_hand(mode, given, pays_at_first):
    by_hand = recorded(AutoresetMode.DISABLED, pays_at_first=pays_at_first)
    model = recorded(mode, pays_at_first=pays_at_first, **given)
    for env in range(2):
        np.testing.assert_array_equal(model.real_steps(env)[:45], by_hand.real_steps(env)[:45])
    assert model.num_timesteps == sum(len(model.real_steps(env)) for env in range(2))


@pytest.mark.parametrize("pays_at_first", [True, False])
def test_a_same_step_reset_with_no_info_is_found_out(pays_at_first):
    late = recorded(AutoresetMode.SAME_STEP, pays_at_first=pays_at_first).steps[30:]
    assert not any(IDLE in step.endings for step in late)
    cut = [step for step in late if step.endings[0] == TRUNCATED]
    assert cut and all((step.reached[0] == step.rows[0]).all() for step in cut)


@pytest.mark.parametrize("use_kernels", [True, False])
def test_the_step_that_only_resets_changes_no_weight(use_kernels):
    model, env = make(OnlineSVPG, Drift()), gym.wrappers.Autoreset(Drift())
    model.policy.network.use_kernels, observation, changes = use_kernels, env.reset(seed=0)[0], []
    for _ in range(13):
        before = everything(model)
        observation, *outcome = env.step(model.act(observation))
        model.observe(observation, *outcome)
        changes.append(not np.array_equal(everything(model), before))
    assert changes == [step % 6 != 5 for step in range(13)]


class Guarded(gym.Wrapper):
    """On these steps of an episode it applies an action of its own, and says so."""

    def __init__(self, ages=(1, 3)):
        super().__init__(Drift())
        self.ages, self.taken = ages, []

    def step(self, action):
        self.taken.append(np.float32([0.5, -0.25]) if self.env.age in self.ages else action.copy())
        return *self.env.step(self.taken[-1])[:4], {"applied_action": self.taken[-1]}


@each_way
def test_the_memory_holds_the_applied_action(algorithm):
    model = make(algorithm, env := Guarded()).learn(8)
    memory, taken = model.policy.memory, env.taken[5:]
    sums = model._last_memory[0, -2:]
    np.testing.assert_allclose(sums, np.sum(taken, 0), atol=1e-3)
    assert memory.traces["take"][-1] == 1 and not np.array_equal(taken[0], taken[1])


def test_evaluations_tell_the_memory_the_applied_action():
    model, env = make(FeedbackSVPG, Drift()).learn(32), Guarded()
    model.policy.network.hidden_action.mul_(50)
    state, observation, total = model.policy.memory.blank(1), env.reset(seed=0)[0], 0.0
    for _ in range(5):
        action = model.policy.decide(model.policy.perceive(observation, state), True)[0][0]
        observation, reward, *_, info = env.step(action)
        model.policy.memory.remember(state, info["applied_action"])
        total += reward
    assert score(model, Guarded, 1).value == pytest.approx(total, abs=1e-5)
    assert evaluate_policy(model, make_vec_env(Guarded, seed=0), 1)[0] == pytest.approx(total, abs=1e-5)


@each_way
def test_an_action_that_was_overridden_teaches_only_the_critic(algorithm):
    model = make(algorithm, Guarded(range(5)), ent_coef=0.0)
    actor, critic = weights_of(model), model.policy.critic.network.bias.clone()
    model.learn(24)
    assert np.allclose(weights_of(model), actor, rtol=1e-3) and (model.policy.critic.network.bias != critic).any()
    told, plain = (make(algorithm, env).learn(24) for env in (Guarded(()), Drift()))
    np.testing.assert_array_equal(everything(told), everything(plain))


def test_overridden_actions_teach_alike_in_learn_in_a_loop_and_on_the_plain_path():
    whole, own, plain = (make(OnlineSVPG, Guarded(), learning_rate=0.02) for _ in range(3))
    start, plain.policy.network.use_kernels, env = weights_of(whole), False, Guarded()
    observation = env.reset(seed=0)[0]
    for _ in range(20):
        observation, reward, terminated, truncated, info = env.step(own.act(observation))
        own.observe(observation, np.float32(reward), terminated, truncated, action=info["applied_action"])
        observation = env.reset()[0] if truncated else observation
    change = weights_of(whole.learn(20)) - start
    np.testing.assert_allclose(weights_of(own) - start, change, atol=1e-4)
    assert np.linalg.norm(weights_of(plain.learn(20)) - start - change) < 0.02 * np.linalg.norm(change)


@pytest.mark.parametrize(
    "space, action",
    [(Drift.action_space, [0, 1.1]), (Drift.action_space, [np.nan, 0]), (Drift.action_space, [0.0])]
    + [(spaces.Discrete(3), value) for value in (3, 0.5, "1")],
)
def test_an_applied_action_outside_the_space_is_refused(space, action):
    model = make(OnlineSVPG, ScriptedEnv(READINGS, space))
    model.act(np.zeros(2))
    with pytest.raises(ValueError, match="action"):
        model.observe(np.zeros(2), 1.0, False, False, action=action)


def in_an_episode(model):
    model.act(np.ones(2))
    model.observe(np.full(2, 2.0), 1.0, False, False)
    return model


def loaded(model, **options):
    model.save(file := io.BytesIO())
    return type(model).load(file, **options)


@pytest.mark.parametrize("is_deciding", [False, True])
@pytest.mark.parametrize("move", [loaded, partial(loaded, env=Drift()), lambda model: model.set_env(Drift()) or model])
def test_an_episode_starts_afresh_after_load_and_set_env(move, is_deciding):
    model = in_an_episode(make(OnlineSVPG, Drift()))
    if is_deciding:
        model.act(np.full(2, 2.0))
    (model := move(model)).act(np.zeros(2))
    np.testing.assert_array_equal(model._state.pending.rows, model.policy.perceive(np.zeros(2)))
    assert not model._state.pending.is_running.any()


@pytest.mark.parametrize("ending", [GOES_ON, TERMINATED])
def test_a_dropped_step_leaves_the_memory_as_a_whole_one_would(ending):
    dropped, whole = (in_an_episode(make(Recording, Drift())) for _ in range(2))
    for model in (dropped, whole):
        model.act(np.full(2, 2.0))
    with pytest.raises(ValueError, match="not finite"):
        dropped.observe(np.zeros(2), np.nan, ending == TERMINATED, False)
    whole.observe(np.zeros(2), 1.0, ending == TERMINATED, False)
    for model in (dropped, whole):
        model.act(np.full(2, 3.0))
        model.observe(np.zeros(2), 1.0, False, False)
    np.testing.assert_array_equal(dropped.steps[-1].rows, whole.steps[-1].rows)
    assert np.array_equal(whole.steps[-1].rows, whole.policy.perceive(np.full(2, 3.0))) == (ending == TERMINATED)


def test_an_evaluation_in_the_training_env_cuts_its_episode_short():
    model = make(FeedbackSVPG, env := gym.wrappers.TimeLimit(Drift(length=0), 100))
    model.learn(8, EvalCallback(env, eval_freq=3, n_eval_episodes=1, verbose=0, warn=False))
    buffer = model.rollout_buffer
    assert buffer.episode_starts.ravel().nonzero()[0].tolist() == [0, 3, 6]
    assert (abs(buffer.observations[::3]) < 0.1).all()


def test_a_step_has_the_rewards_on_both_sides_of_a_normaliser():
    model = make(OnlineSVPG, VecNormalize(make_vec_env(lambda: ScriptedEnv(reward=lambda *_: 70.0)))).learn(20)
    step = model._read_step(model._reader.send(np.zeros(1, np.int64)))
    assert step.raw_rewards == 70 and 0 < step.rewards < 5


@pytest.mark.parametrize("algorithm", [SVPG, FeedbackSVPG, OnlineSVPG])
def test_each_class_logs_under_its_own_name(algorithm, tmp_path):
    make(algorithm, Drift(), tensorboard_log=str(tmp_path)).learn(8).logger.close()
    assert [path.name for path in tmp_path.iterdir()] == [f"{algorithm.__name__}_1"]
