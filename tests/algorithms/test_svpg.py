"""The algorithm: that it learns, its estimators, and that it behaves as an SB3 user expects."""

import copy
import gc
import sys
import tracemalloc

import gymnasium as gym
import numpy as np
import pytest
import torch as th
from helpers import ScriptedEnv, make_model, rates_of, weights_of
from stable_baselines3.common.callbacks import BaseCallback, EvalCallback, StopTrainingOnMaxEpisodes
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.on_policy_algorithm import OnPolicyAlgorithm
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize
from svpg_envs.vec_env import BanditVecEnv, accuracy
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from sb3_svpg import SVPG
from sb3_svpg.network.layout import BLOCKS

codings = pytest.mark.parametrize("coding", ["rate", "spike"])
estimators = pytest.mark.parametrize("estimator", ["actor_critic", "reinforce"])
BANDIT = {
    "n_steps": 1,
    "estimator": "reinforce",
    "max_grad_norm": None,
    "normalize_advantage": False,
    "baseline": "mean",
}


def constant(step):
    return np.full(2, 0.75, np.float32)


@estimators
def test_defaults_learn_cartpole(estimator):
    model = SVPG("RWTAPolicy", "CartPole-v1", estimator=estimator, seed=0).learn(20_000)
    assert isinstance(model, OnPolicyAlgorithm)
    assert evaluate_policy(model, model.get_env(), 5)[0] > 120


@codings
def test_feedback_solves_xor(coding):
    network = {"n_circuits": 16, "circuit_size": 4, "init_scale": 2.0, "connections": ["state_hidden", "hidden_action"]}
    model = make_model(
        BanditVecEnv("ParityBandit-v0", 32), hidden_credit="feedback", ent_coef=0.2, coding=coding, **network, **BANDIT
    )
    assert accuracy(model.learn(10_000), gym.make("ParityBandit-v0")) == 1


def test_a_linear_policy_cannot_solve_xor():
    model = make_model(BanditVecEnv("ParityBandit-v0", 32), hidden_credit="feedback", n_circuits=0, **BANDIT)
    assert accuracy(model.learn(5000), gym.make("ParityBandit-v0")) <= 0.75


def test_real_mnist_is_learnt_from_reward(real_mnist):
    network = {"n_circuits": 10, "circuit_size": 10, "input_centring": "mean", "input_gain": 1.0}
    model = make_model(BanditVecEnv(), hidden_credit="feedback", learning_rate=3e-3, ent_coef=0.2, **network, **BANDIT)
    assert accuracy(model.learn(100_000), gym.make("MNISTBandit-v0", split="validation")) > 0.92


@codings
@pytest.mark.parametrize("credit", ["sampled", "feedback"])
def test_reinforce_builds_no_autograd_graph(coding, credit):
    def refuse(tensor):
        raise AssertionError("a tensor was saved for autograd")

    model = make_model(estimator="reinforce", coding=coding, hidden_credit=credit, n_epochs=2)
    before = weights_of(model)
    with th.autograd.graph.saved_tensors_hooks(refuse, refuse):
        model.learn(128)
    assert not any(parameter.requires_grad for parameter in model.policy.parameters())
    assert not np.array_equal(weights_of(model), before)


@pytest.mark.parametrize("truncates, value", [(True, 1 / (1 - 0.8)), (False, 1.0)])
def test_value_bootstraps_on_truncation_only(truncates, value):
    env = ScriptedEnv(length=1, truncates=truncates, observe=constant)
    model = make_model(env, gamma=0.8, n_steps=8, n_epochs=4).learn(1000)
    assert model.policy.predict_values(th.tensor(constant(0))[None]).item() == pytest.approx(value, rel=0.03)


def returns_learnt_from(model, n_steps):
    seen, train = [], model.train
    model.train = lambda: (seen.extend(model._experience.returns.tolist()), train())
    model.learn(n_steps)
    return seen


@pytest.mark.parametrize("n_steps", [1, 2, 3, 20])
def test_reinforce_learns_from_whole_returns_across_rollouts(n_steps):
    lengths = (5, 4)
    envs = DummyVecEnv([lambda n=n: ScriptedEnv(length=n, reward=lambda action, step: float(step)) for n in lengths])
    seen = returns_learnt_from(make_model(envs, estimator="reinforce", gamma=0.5, n_steps=n_steps), 120)
    expected = [
        sum(0.5**delay * (step + delay + 1) for delay in range(length - step % length))
        for length in lengths
        for step in range(60)
    ]
    assert sorted(seen) == pytest.approx(sorted(expected))


def test_reinforce_learns_in_an_endless_episode_once_the_rest_is_negligible():
    seen = returns_learnt_from(make_model(ScriptedEnv(length=-1), estimator="reinforce", gamma=0.5, n_steps=4), 400)
    assert len(seen) >= 388
    assert seen == pytest.approx([2] * len(seen), rel=1e-3)
    with pytest.raises(ValueError, match="No episode ended"):
        make_model(ScriptedEnv(length=-1), estimator="reinforce", gamma=1).learn(32)


def test_entropy_reward_is_added_to_the_reward():
    model = make_model(ScriptedEnv(), entropy_reward=0.5).learn(16)
    np.testing.assert_allclose(model.rollout_buffer.rewards, 1 + 0.5 * np.log(2), rtol=1e-6)


def test_entropy_bonus_gives_the_soft_optimal_policy():
    env = make_vec_env(lambda: ScriptedEnv(length=1, reward=lambda action, step: float(action), observe=constant), 8)
    model = make_model(
        env, ent_coef=1.0, n_circuits=0, learning_rate=lambda left: 0.05 * left, **BANDIT | {"n_steps": 8}
    )
    assert rates_of(model.learn(8000), constant(0))[0, 1] == pytest.approx(np.e / (1 + np.e), abs=0.02)


def test_clipping_limits_how_far_reuse_moves_the_policy():
    def chance(clip_range):
        env = ScriptedEnv(length=1, reward=lambda action, step: float(action), observe=constant)
        options = {"n_circuits": 0, "optimizer_class": th.optim.SGD, "learning_rate": 0.05, "n_epochs": 100}
        return rates_of(make_model(env, clip_range=clip_range, **options).learn(16), constant(0))[0, 1]

    assert chance(0.2) == pytest.approx(0.6, abs=0.03)
    assert chance(None) > 0.85


def test_max_grad_norm_is_the_length_of_the_step():
    model = make_model(optimizer_class=th.optim.SGD, learning_rate=1.0, max_grad_norm=1e-3).learn(16)
    assert np.linalg.norm(weights_of(model)) == pytest.approx(1e-3, rel=1e-4)


@codings
@estimators
@pytest.mark.parametrize(
    "options", [{"n_steps": 1}, {"n_steps": 9, "batch_size": 4, "n_epochs": 2}, {"circuit_size": 1}]
)
@pytest.mark.parametrize("reward", [0.0, 1e6])
def test_degenerate_batches_give_finite_updates(options, reward, estimator, coding):
    env = ScriptedEnv(length=1, reward=lambda action, step: reward)
    model = make_model(env, estimator=estimator, coding=coding, **options).learn(36)
    assert all(parameter.isfinite().all() for parameter in model.policy.parameters())


@estimators
@pytest.mark.parametrize("bad", [np.nan, np.inf])
@pytest.mark.parametrize("step", [3, 16])
@pytest.mark.parametrize("what", ["observation", "reward"])
def test_non_finite_input_is_named_before_anything_changes(what, step, bad, estimator):
    faults = {
        "reward": {"reward": lambda action, now: bad if now == step else 1.0},
        "observation": {"observe": lambda now: np.float32([0, bad if now == step else 1])},
    }
    model = make_model(ScriptedEnv(**faults[what]), estimator=estimator)
    before = copy.deepcopy(model.policy.state_dict())
    with pytest.raises(ValueError, match=f"{what} is not finite.*{bad}"):
        model.learn(32)
    th.testing.assert_close(model.policy.state_dict(), before)


@codings
def test_a_seed_reproduces_a_run_whatever_another_model_does(coding):
    options = {"coding": coding, "rate_noise": 0.02, "n_epochs": 2, "batch_size": 8, "init_scale": 1.0}
    alone = weights_of(make_model(**options).learn(96))
    first, other = make_model(**options), make_model(seed=1, **options)
    first.learn(96, lambda *_: bool(other.learn(16)))
    assert np.array_equal(weights_of(first), alone)
    assert not np.array_equal(weights_of(make_model(seed=1, **options).learn(96)), alone)


@codings
def test_deterministic_rates_depend_on_neither_batch_nor_history(coding):
    model = make_model(coding=coding, rate_noise=0.1, init_scale=3.0, n_circuits=9, circuit_size=8)
    observations = np.random.default_rng(0).normal(size=(70, 4))
    together = rates_of(model, observations)
    model.predict(observations[:2])
    assert np.array_equal(np.concatenate([rates_of(model, one) for one in observations]), together)
    assert model.predict(observations, deterministic=True)[0].tolist() == together[:, -2:].argmax(1).tolist()
    np.testing.assert_allclose(
        model.policy.get_distribution(th.tensor(observations)).distribution.probs, together[:, -2:], atol=1e-6
    )
    assert model.predict(observations[0])[0].shape == ()
    assert model.predict(observations[:0])[0].shape == (0,)


@codings
@pytest.mark.parametrize("route", ["set_parameters", "load_state_dict", "assign", "in_place", "data", "vector", "copy"])
def test_fast_path_sees_new_weights(route, coding):
    model, donor = (make_model(seed=seed, init_scale=2.0, unconnected_share=0.4, coding=coding) for seed in (0, 1))
    observation = np.ones(4)
    assert not np.array_equal(rates_of(model, observation), rates_of(donor, observation))
    if route == "copy":
        model.policy = copy.deepcopy(model.policy)
    if route == "set_parameters":
        model.set_parameters(donor.get_parameters())
    elif route in ("load_state_dict", "assign"):
        model.policy.load_state_dict(donor.policy.state_dict(), assign=route == "assign")
    elif route == "vector":
        model.policy.load_from_vector(donor.policy.parameters_to_vector())
    else:
        for ours, theirs in zip(model.policy.network.parameters(), donor.policy.network.parameters(), strict=True):
            if route == "data":
                ours.data = theirs.t().contiguous().t()
            else:
                ours.data.copy_(theirs)
    assert np.array_equal(rates_of(model, observation), rates_of(donor, observation))


@codings
def test_torch_path_trains_as_the_kernels_do(coding):
    models = [make_model(coding=coding, optimizer_class=th.optim.SGD, hidden_credit="feedback") for _ in range(2)]
    models[1].policy.network.use_kernels = False
    np.testing.assert_allclose(*(weights_of(model.learn(32)) for model in models), atol=1e-5)


def test_vec_normalize_observations_are_not_clipped_to_the_raw_bounds():
    model = make_model(VecNormalize(make_vec_env("Acrobot-v1", 2))).learn(64)
    two, three = model.policy.encoder.rates(np.array([[2.0] * 6, [3.0] * 6]))
    assert (two < three).all()


def test_callbacks_schedules_and_the_progress_bar_work(tmp_path):
    class Watcher(BaseCallback):
        rates, shapes = [], set()

        def _on_step(self):
            self.shapes.add(
                tuple(len(self.locals[name]) for name in ("actions", "rewards", "dones", "infos", "new_obs"))
            )
            return True

        def _on_rollout_start(self):
            self.rates.append(self.model.policy.optimizer.param_groups[0]["lr"])

    model = make_model(
        make_vec_env("CartPole-v1", 2), learning_rate=lambda left: left, clip_range=lambda left: left / 5
    )
    evaluation = EvalCallback(make_vec_env("CartPole-v1"), eval_freq=32, best_model_save_path=str(tmp_path), verbose=0)
    model.learn(100, [Watcher(), evaluation], progress_bar=True)
    assert Watcher.rates == pytest.approx([1, 0.68, 0.36, 0.04])
    assert model.policy.optimizer.param_groups[0]["lr"] == 0
    assert Watcher.shapes == {(2,) * 5}
    assert SVPG.load(tmp_path / "best_model").num_timesteps in (64, 128)
    assert make_model(ScriptedEnv()).learn(1000, StopTrainingOnMaxEpisodes(2)).num_timesteps == 10


@pytest.mark.parametrize(
    "coding, own_keys",
    [("rate", ["inference_iterations", "share_not_converged"]), ("spike", ["spikes", "synaptic_operations"])],
)
def test_tensorboard_has_the_usual_and_our_own_keys(coding, own_keys, toy_data, tmp_path):
    make_model(BanditVecEnv(n_envs=20), coding=coding, n_steps=1, tensorboard_log=str(tmp_path)).learn(60)
    events = EventAccumulator(str(tmp_path / "SVPG_1")).Reload()
    train = [
        "learning_rate",
        "value_loss",
        "policy_loss",
        "entropy_loss",
        "explained_variance",
        "approx_kl",
        "clip_fraction",
    ]
    train += ["hidden_entropy", "action_entropy", *own_keys, *(f"update_{block}" for block in BLOCKS)]
    expected = {"rollout/ep_rew_mean", "rollout/accuracy", "time/fps", *(f"train/{name}" for name in train)}
    assert expected <= set(events.Tags()["scalars"])
    assert "time/iterations" not in events.Tags()["scalars"]
    assert events.Scalars("train/hidden_entropy")[0].value == pytest.approx(np.log(3), abs=0.05)
    first = [events.Scalars(f"rollout/{name}")[0].value for name in ("accuracy", "ep_rew_mean")]
    assert 2 * first[0] - 1 == pytest.approx(first[1])


@pytest.mark.parametrize("options", [{}, {"estimator": "reinforce", "gamma": 0.9, "coding": "spike"}])
def test_memory_stays_flat_over_a_run_ten_times_as_long(options):
    # With no Monitor, which keeps every reward of an episode.
    model = make_model(DummyVecEnv([lambda: ScriptedEnv(length=-1, observe=constant)]), n_steps=32, **options).learn(
        320
    )
    tracemalloc.start()
    used = []
    for n_steps in (320, 3200):
        model.learn(n_steps, reset_num_timesteps=False)
        gc.collect()
        # Python keeps up to 4,096 of the attribute names that torch's C code makes.
        sys._clear_type_cache()
        used.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert used[1] - used[0] < 40_000


@pytest.mark.parametrize(
    "options, message",
    [
        ({"learning_rat": 0.1}, "'learning_rat'. Did you mean 'learning_rate'"),
        ({"coding": "spike"}, r"policy_kwargs=dict\(coding="),
        ({"estimator": "ppo"}, "'actor_critic', 'reinforce'; got 'ppo'"),
        ({"hidden_credit": "feed"}, "'sampled', 'feedback'; got 'feed'"),
        ({"n_steps": 0}, "n_steps .* at least 1; got 0"),
        ({"gamma": 1.5}, "gamma .* at most 1; got 1.5"),
        ({"learning_rate": "1e-3"}, "learning_rate .*; got '1e-3'"),
        ({"baseline": "mean"}, "needs estimator='reinforce'"),
        ({"policy_kwargs": {"n_circuit": 3}}, "Did you mean 'n_circuits'"),
        ({"policy_kwargs": {"circuit_size": 0}}, "circuit_size .* at least 1; got 0"),
        ({"policy_kwargs": {"rate_noise": -0.1}}, "rate_noise .* at least 0; got -0.1"),
        ({"policy_kwargs": {"window_length": -5}}, "window_length .*; got -5"),
        ({"policy_kwargs": {"firing_rate": 0}}, "firing_rate .* above 0"),
        ({"policy_kwargs": {"coding": "spikes"}}, "'rate', 'spike'; got 'spikes'"),
        ({"policy_kwargs": {"connections": ["hidden-hidden"]}}, "Did you mean 'hidden_hidden'"),
        ({"policy_kwargs": {"critic_arch": None}}, "does not go with critic_arch=None"),
        ({"policy_kwargs": {"n_circuits": 10**9}}, "8,000,000,002 neurons; the limit is 32,767"),
        ({"policy_kwargs": {"n_circuits": 2000}}, "the limit is 100,000,000"),
    ],
)
def test_bad_options_are_refused_by_name(options, message):
    with pytest.raises(ValueError, match=message):
        SVPG("RWTAPolicy", "CartPole-v1", **options)
