"""Attacks and removal, against a linear policy's known worst case and against a library."""

import copy

import numpy as np
import pytest
import torch as th
from gymnasium import spaces
from helpers import ScriptedEnv
from stable_baselines3 import DQN, PPO, SAC
from svpg_envs import ArrayBandit, BanditVecEnv

from sb3_svpg import SVPG, FeedbackSVPG
from sb3_svpg.baselines import ANN2SNN, BP, BPTT, RandomPlay
from sb3_svpg.evaluation import EnvDescription
from sb3_svpg.studies import evaluate, sweep_attack, sweep_removal
from sb3_svpg.studies.attacking.differentiable_rwta import action_potentials
from sb3_svpg.studies.measuring.removal import removed

RNG = np.random.default_rng(0)
EXAMPLES, WEIGHTS = RNG.random((300, 12), np.float32), RNG.normal(size=(12, 3)).astype(np.float32)
LABELS = ((EXAMPLES - 0.5) @ WEIGHTS).argmax(1)
QUICK = {"n_steps": 3, "n_runs": 1, "n_queries": 8}


def bandit():
    return ArrayBandit(EXAMPLES, LABELS)


def linear_policy():
    options = {"n_circuits": 0, "input_centring": "midpoint", "input_gain": 1.0}
    model = SVPG("RWTAPolicy", bandit(), policy_kwargs=options)
    model.policy.network.state_action.copy_(th.tensor(WEIGHTS))
    return model


def exact_worst_case(level):
    gains = WEIGHTS.T[None] - WEIGHTS.T[LABELS][:, None]
    corners = (EXAMPLES[:, None] + level * np.sign(gains)).clip(0, 1)
    return (((corners - 0.5) * gains).sum(2) <= 0).all(1).mean()


@pytest.mark.parametrize(
    "attack, slack", [("fgsm", 0.04), ("pgd", 0), ("search", 0.02), ("transfer", 0.03), ("worst", 0)]
)
def test_no_attack_beats_a_linear_policys_worst_case_and_the_strong_ones_reach_it(attack, slack):
    runs = {"n_runs": 3} if attack in ("pgd", "worst") else {}
    for level, found in sweep_attack(linear_policy(), bandit, attack, [0, 0.03, 0.1], **runs).items():
        assert -1e-9 <= found - exact_worst_case(level) <= slack + 1e-9
    assert 0.1 < exact_worst_case(0.1) < exact_worst_case(0.03) < 0.9


def test_fgsm_is_the_librarys_and_pgd_is_no_weaker():
    from art.attacks.evasion import FastGradientMethod, ProjectedGradientDescentPyTorch
    from art.estimators.classification import PyTorchClassifier

    policy = (model := PPO("MlpPolicy", bandit(), seed=0)).policy
    network = th.nn.Sequential(policy.mlp_extractor.policy_net, policy.action_net)
    optimizer, loss = th.optim.Adam(network.parameters(), 0.02), th.nn.CrossEntropyLoss()
    for _ in range(40):
        optimizer.zero_grad()
        loss(network(th.tensor(EXAMPLES)), th.tensor(LABELS)).backward()
        optimizer.step()
    theirs = PyTorchClassifier(network, loss, (12,), 3, clip_values=(0, 1), device_type="cpu")

    def left_by(attack):
        return (model.predict(attack.generate(EXAMPLES, LABELS), deterministic=True)[0] == LABELS).mean()

    assert sweep_attack(model, bandit, "fgsm", [0.05])[0.05] == pytest.approx(
        left_by(FastGradientMethod(theirs, eps=0.05)), abs=0.004
    )
    pgd = ProjectedGradientDescentPyTorch(theirs, eps=0.05, eps_step=0.01, max_iter=20, batch_size=300, verbose=False)
    assert sweep_attack(model, bandit, "pgd", [0.05])[0.05] <= left_by(pgd) + 0.004 < evaluate(model, bandit) - 0.1


@pytest.mark.parametrize(
    "algorithm, policy, options",
    [
        (SVPG, "RWTAPolicy", {"init_scale": 1, "n_circuits": 3}),
        (
            SVPG,
            "RWTAPolicy",
            {"init_scale": 1, "n_circuits": 3, "settling": "sequential", "observation_scaling": "running"},
        ),
        (FeedbackSVPG, "CnnRWTAPolicy", {"input_contrast": 3, "gentle_start": False}),
    ],
)
def test_the_differentiable_twin_has_the_policys_rates(algorithm, policy, options):
    env, seen = ScriptedEnv(spaces.Box(0, 1, (3, 4)), spaces.Discrete(4)), EXAMPLES[:9].reshape(9, 3, 4)
    own = algorithm(policy, env, policy_kwargs=options).policy
    expected = own.get_distribution(th.tensor(seen)).distribution.probs
    th.testing.assert_close(action_potentials(own, th.tensor(seen)).softmax(1), expected, atol=1e-4, rtol=0)


def test_the_worst_case_on_spikes_is_below_each_attacks():
    model = FeedbackSVPG("RWTAPolicy", BanditVecEnv(bandit(), 64), seed=0).learn(4096)
    model.set_dynamics(coding="spike", spike_steps=4)
    each = [sweep_attack(model, bandit, name, [0.05], 100)[0.05] for name in ("fgsm", "pgd", "transfer", "search")]
    assert (
        sweep_attack(model, bandit, "worst", [0.05], 100)[0.05] <= min(each) <= max(each) < evaluate(model, bandit, 100)
    )


@pytest.mark.parametrize(
    "build, env_id",
    [
        (lambda env: FeedbackSVPG("RWTAPolicy", env), "Pendulum-v1"),
        (lambda env: PPO("MlpPolicy", env), "Pendulum-v1"),
        (lambda env: SAC("MlpPolicy", env, buffer_size=1, policy_kwargs={"net_arch": [8]}), "Pendulum-v1"),
        (lambda env: DQN("MlpPolicy", env, buffer_size=1), "CartPole-v1"),
        (lambda env: BPTT("MlpPolicy", env, policy_kwargs={"spike_steps": 3}), "CartPole-v1"),
        (lambda env: ANN2SNN("MlpPolicy", env, policy_kwargs={"spike_steps": 3}), "CartPole-v1"),
    ],
)
def test_any_model_is_swept_on_control_and_left_as_it_was(build, env_id):
    th.manual_seed(0)
    env = EnvDescription(env_id, {"max_episode_steps": 12}, normalize={}, frame_stack=2)
    model = build(env.for_training(1, 0))
    before, clean = copy.deepcopy(model.policy.state_dict()), evaluate(model, env, 3)
    scores = sweep_attack(model, env, "worst", [0, 0.5], 3, stand_in=model, **QUICK)
    assert scores[0.5] <= scores[0] == pytest.approx(clean)
    for parts in ("synapses", "neurons"):
        assert sweep_removal(model, env, parts, [0, 0.5], 3, n_draws=1)[0] == pytest.approx(clean)
    th.testing.assert_close(model.policy.state_dict(), before, atol=0, rtol=0)
    assert all(one.grad is None for one in model.policy.parameters())


def test_an_attack_stays_within_its_bound_and_the_space_and_ends_a_balance():
    model = SVPG("RWTAPolicy", "CartPole-v1", policy_kwargs={"n_circuits": 0, "input_gain": 1.0})
    model.policy.network.state_action[2:, 1] = th.tensor([5.0, 2.0])
    short = EnvDescription("CartPole-v1", {"max_episode_steps": 100})
    assert sweep_attack(model, short, "pgd", [0.2], 3)[0.2] < 0.5 * evaluate(model, short, 3)
    true, shown, watched = np.uint8([[0, 100, 254]] * 3), [], RandomPlay(spaces.Discrete(2))
    watched.observation_space = space = spaces.Box(0, 255, (3, 3), np.uint8)
    watched.predict = lambda seen, *args, **kwargs: (shown.extend(seen), (np.zeros(len(seen), int), None))[1]
    sweep_attack(watched, lambda: ScriptedEnv(space, observe=lambda step: true), "search", [3.5], 1)
    assert abs(np.array(shown, int) - true).max() == 3


@pytest.mark.parametrize("algorithm", [SVPG, BP])
def test_removal_takes_its_share_of_each_matrix(algorithm):
    model = SVPG("RWTAPolicy", bandit(), hidden_credit="feedback") if algorithm is SVPG else BP("MlpPolicy", bandit())
    matrices = [
        one
        for name, one in model.policy.named_parameters()
        if one.ndim > 1 and not any(word in name for word in ("critic", "value"))
    ]
    counts = np.array([one.count_nonzero() for one in matrices])
    with removed(model, "synapses", 0.25, np.random.default_rng(0)):
        assert [one.count_nonzero() for one in matrices] == pytest.approx(0.75 * counts, abs=1)


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda model: sweep_attack(model, bandit, "pdg", [0.1]), "attack must be one of"),
        (lambda model: sweep_attack(model, bandit, "pgd", [-0.1]), "level .* got -0.1"),
        (lambda model: sweep_attack(model, bandit, "fgsm", [0.1], n_steps=3), "n_steps is an option of"),
        (lambda model: sweep_attack(model, "FrozenLake-v1", "pgd", [0.1]), "needs a Box observation"),
        (lambda model: sweep_removal(model, bandit, "neurons", [0.1]), "no hidden neurons"),
        (lambda model: sweep_removal(model, bandit, "synapses", [30]), "level .* got 30"),
    ],
)
def test_bad_sweeps_are_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call(linear_policy())
