"""Box actions between the neurons' own values."""

import gymnasium as gym
import numpy as np
import pytest
import torch as th
from gymnasium import spaces
from hypothesis import given
from hypothesis import strategies as st
from stable_baselines3.common.env_util import make_vec_env

from sb3_svpg import FeedbackSVPG, OnlineSVPG
from sb3_svpg.kernels.neurons.grading import DITHER_SPREAD
from sb3_svpg.policy.actions import ActionDecoder
from sb3_svpg.policy.grading import Grading

SIZES = [7, 4]


def graded(coarseness):
    grading = Grading(np.cumsum([0, *SIZES]), np.ones(2, bool), spread_values=None)
    grading.widths()[:] = coarseness
    return grading


def softmax(potentials):
    return th.cat([own.softmax(1) for own in potentials.split(SIZES, 1)], 1)


def log_density(potentials, log_widths, winners, places):
    """Of each winner, and of its place given that winner."""
    total, first = 0, 0
    for circuit, own in enumerate(softmax(potentials).split(SIZES, 1)):
        winner, ranks, width = winners[:, [circuit]] - first, th.arange(own.shape[1]), log_widths[:, circuit].exp()
        near = own * (abs(ranks - winner) <= 1)
        middle = winner[:, 0] + (1 - width) * ((near * ranks).sum(1) / near.sum(1) - winner[:, 0])
        noise = th.distributions.Normal(middle, width * DITHER_SPREAD)
        total, first = (
            total + own.gather(1, winner)[:, 0].log() + noise.log_prob(places[:, circuit]),
            first + len(ranks),
        )
    return total


def test_the_changes_and_scores_are_the_gradients_of_the_log_density():
    th.manual_seed(0)
    grading, before = graded([0.3, 0.6]), th.randn(20, 11, dtype=th.float64)
    after, keys = before + 0.1 * th.randn_like(before), np.arange(20)
    winners = th.stack([th.randint(7, (20,)), 7 + th.randint(4, (20,))], 1)
    places = th.from_numpy(grading.places(softmax(before).numpy(), winners.numpy(), keys))
    pulls, scores = grading.note(softmax(before).numpy(), winners.numpy(), keys)
    changes, log_ratios = grading.judge(softmax(after).numpy(), winners.numpy(), keys, pulls)

    log_widths = th.tensor([0.3, 0.6], dtype=th.float64).log().repeat(20, 1).requires_grad_()
    old, new = (log_density(one, log_widths, winners, places) for one in (before, after.requires_grad_()))
    np.testing.assert_allclose(scores, th.autograd.grad(old.sum(), log_widths)[0], atol=1e-4)
    np.testing.assert_allclose(changes, th.autograd.grad(new.sum(), after)[0], atol=1e-4)
    of_winners = (softmax(after) / softmax(before)).gather(1, winners).log().sum(1)
    np.testing.assert_allclose(log_ratios, (new - old - of_winners).detach(), atol=1e-4)


@pytest.mark.parametrize("coarseness", [1.0, 0.01])
def test_the_best_place_is_on_one_of_two_hills(coarseness):
    rates = np.float32([[0.4, 0.1, 0.01, 0, 0.01, 0.1, 0.38, 0.1, 0.4, 0.4, 0.1]])
    first, second = graded(coarseness).places(rates)[0]
    assert 0.19 < first < 0.25 and 1.3 < second <= 1.5


def test_only_a_deep_valley_parts_two_choices_in_long_episodes():
    grading, rates = graded(1), np.float32([[0.45, 0.02, 0.02, 0.02, 0.02, 0.02, 0.45, 1, 0, 0, 0]])
    assert grading.places(rates)[0, 0] == pytest.approx(3)
    grading.expect_episodes(are_short=True)
    assert grading.places(rates)[0, 0] == pytest.approx(0.02 / 0.47)


@given(st.integers(0, 999), st.floats(1e-6, 1), st.sampled_from([np.float32, np.float64, np.int64, np.uint8]))
def test_every_action_is_in_the_space(seed, coarseness, dtype):
    space, rng = (
        spaces.Box(np.array([0, 3], dtype), np.array([200, 5], dtype), dtype=dtype),
        np.random.default_rng(seed),
    )
    decoder = ActionDecoder(space, 7, "graded")
    decoder.grading.widths()[:] *= coarseness
    rates = np.concatenate([rng.dirichlet([0.2] * size, 9) for size in decoder.sizes], 1).astype(np.float32)
    winners = decoder.firsts + rng.integers(decoder.sizes, size=(9, 2))
    actions = [*decoder.best(rates), *decoder.tried(rates, winners, rng.integers(2**32, size=9))]
    assert all(space.contains(action) for action in actions)


class Guess(gym.Env):
    """One step: it shows a number, and pays for the action by it."""

    observation_space = spaces.Box(-np.inf, np.inf, (1,))

    def __init__(self, actions, shown, pay):
        self.action_space, self.shown, self.pay = actions, shown, pay

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.number = np.float32([self.np_random.uniform(*self.shown)])
        return self.number, {}

    def step(self, action):
        return self.number, float(self.pay(self.number[0], action[0])), True, False, {}


TASKS = {
    "a small dose": (spaces.Box(0, 100, (1,)), (1, 4), lambda need, dose: -abs(dose - need), -0.4),
    "a narrow band": (spaces.Box(-1, 1, (1,)), (-0.9, 0.9), lambda aim, action: abs(action - aim) < 0.1, 0.9),
    "a turn either way": (spaces.Box(-1, 1, (1,)), (0, 1), lambda _, turn: abs(turn) > 0.5, 0.99),
    "an order": (spaces.Box(0, 20, (1,), np.int64), (0, 1), lambda _, order: -abs(order - 11), -0.01),
    "a large order": (spaces.Box(0, 100, (1,), np.int64), (0, 1), lambda _, order: -abs(order - 42), -0.01),
}


def mean_pay(algorithm, task):
    actions, shown, pay, _ = TASKS[task]
    model = algorithm("RWTAPolicy", make_vec_env(lambda: Guess(actions, shown, pay), 8), seed=0).learn(20_000)
    numbers = np.linspace(*shown, 100, dtype=np.float32)
    chosen = model.predict(numbers[:, None], deterministic=True)[0][:, 0]
    return np.mean([pay(*pair) for pair in zip(numbers, chosen, strict=True)])


@pytest.mark.parametrize("task", TASKS)
def test_actions_grow_as_precise_as_the_task_needs(task):
    assert mean_pay(FeedbackSVPG, task) > TASKS[task][-1]


# Its rate never falls to 0, so its last action jitters. The nearest of seven fixed values misses the large order by 8.
@pytest.mark.parametrize(
    "task, enough", [("a small dose", -0.6), ("a turn either way", 0.99), ("an order", -0.01), ("a large order", -3)]
)
def test_actions_are_graded_when_learning_on_every_step(task, enough):
    assert mean_pay(OnlineSVPG, task) > enough
