"""Imitating a controller, and taking over from its logs."""

from types import SimpleNamespace

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
import torch as th
from gymnasium import spaces
from helpers import ScriptedEnv, weights_of
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

from sb3_svpg import SVPG, FeedbackSVPG, OnlineSVPG, ReplaySVPG
from sb3_svpg.algorithms.common import logged
from sb3_svpg.kernels.inputs.drawing import FINAL, NO_STEP

SMALL = {"n_circuits": [8], "critic_arch": [16]}
READINGS = spaces.Box(-np.inf, np.inf, (2,))
SEEN = np.random.default_rng(0).uniform(-1, 1, (600, 2))


def make(kind=ReplaySVPG, actions=None, observations=READINGS, **options):
    env = ScriptedEnv(observations, actions or spaces.Box(-1, 1, (1,)))
    return kind("RWTAPolicy", env, seed=0, policy_kwargs=({} if kind is SVPG else SMALL) | options)


@pytest.mark.parametrize("kind", [FeedbackSVPG, OnlineSVPG, ReplaySVPG, SVPG])
@pytest.mark.parametrize(
    "space, controller, slack",
    [
        (spaces.Box(0, 10, (1,)), lambda seen: 5 + 3 * seen[:, :1] - seen[:, 1:], 0.5),
        (spaces.MultiDiscrete([2, 2], start=[-1, 3]), lambda seen: (seen > 0) + [-1, 3], 0.06),
    ],
)
def test_every_class_imitates_with_no_autograd(kind, space, controller, slack, monkeypatch):
    monkeypatch.setattr(th.autograd.graph, "_engine_run_backward", None)
    model = make(kind, space).imitate(SEEN[:500], controller(SEEN[:500]), n_updates=300)
    assert abs(model.predict(SEEN[500:], deterministic=True)[0] - controller(SEEN[500:])).mean() < slack
    assert model.policy.critic.is_junior and model.num_timesteps == 0


def test_a_clone_reaches_as_far_into_wide_bounds_as_its_controller():
    model = make(actions=spaces.Box(-1e4, 1e4, (1,))).imitate(SEEN, 40 * SEEN[:, 0], n_updates=800)
    assert abs(model.predict(SEEN, deterministic=True)[0][:, 0] - 40 * SEEN[:, 0]).mean() < 2


def test_a_clone_sees_the_rare_states_of_calm_logs_and_no_sentinel():
    rng = np.random.default_rng(0)
    seen = np.r_[rng.normal(0, 0.01, (900, 2)), rng.uniform(-1, 1, (300, 2)) ** 3]
    with_sentinels = np.r_[seen, np.full((30, 2), -9999)]
    model = make().imitate(with_sentinels, np.zeros(len(with_sentinels)), n_updates=1)
    farthest = np.quantile(abs(seen - seen.mean(0)), 0.998, axis=0)
    np.testing.assert_allclose(model.policy.encoder.varying_moments()[1], farthest / 2.5, rtol=0.01)


def test_a_clone_is_exact_in_the_far_states_of_calm_logs():
    rng = np.random.default_rng(0)
    seen = rng.permutation(np.r_[rng.normal(0, 0.05, (2900, 2)), rng.uniform(-1, 1, (100, 2))])
    model = make().imitate(seen, (seen[:, 0] - seen[:, 1]) / 2)
    assert abs(model.predict(SEEN, deterministic=True)[0][:, 0] - (SEEN[:, 0] - SEEN[:, 1]) / 2).mean() < 0.05


def test_a_memory_imitates_what_only_the_past_shows():
    cues = np.random.default_rng(0).integers(2, size=200)
    seen, actions = np.c_[cues, np.full((200, 2), 2)].ravel(), cues.repeat(3)
    model = make(FeedbackSVPG, spaces.Discrete(2), spaces.Discrete(3), memory=True)
    with pytest.raises(ValueError, match="episode_starts"):
        model.imitate(seen, actions)
    model.imitate(seen, actions, seen != 2, n_updates=200)
    state = model.predict(np.array([0, 1]), episode_start=np.ones(2, bool), deterministic=True)[1]
    for _ in range(2):
        chosen, state = model.predict(np.array([2, 2]), state, deterministic=True)
    assert chosen.tolist() == [0, 1]


def logs(**changes):
    """Two episodes of three steps: one ends, and a time limit cuts the other."""
    seen = np.arange(12.0).reshape(6, 2)
    columns = {"observations": seen, "actions": np.linspace(-1, 1, 6)[:, None], "rewards": np.arange(1.0, 7)}
    flags = {"terminations": np.arange(6) == 2, "truncations": np.arange(6) == 5}
    return columns | flags | {"next_observations": seen + 2} | changes


def steps(given, model=None):
    policy = (model or make()).policy
    return [
        (*step.rows[0], step.actions.item(), step.rewards.item(), step.endings.item(), *step.reached[0])
        for step in logged.steps_of(policy, logged.read_logs(policy, given))
    ]


def test_lists_frames_and_episodes_are_read_as_arrays_are():
    own = logs()
    parts = [{name: column[rows] for name, column in own.items()} for rows in (slice(3), slice(3, 6))]
    episodes = [
        SimpleNamespace(**part | {"observations": np.r_[part["observations"], part["next_observations"][-1:]]})
        for part in parts
    ]
    assert [step[3:5] for step in steps(own)] == [(1, 0), (2, 0), (3, 1), (4, 0), (5, 0), (6, 2)]
    for other in (
        {name: column.tolist() for name, column in own.items()},
        {name: pd.DataFrame(column, index=range(9, 3, -1)) for name, column in own.items()},
        pd.DataFrame({name: list(column) for name, column in own.items()}),
        SimpleNamespace(iterate_episodes=lambda: iter(episodes)),
    ):
        assert steps(other) == steps(own)


def test_without_next_observations_no_step_leads_into_another_episode():
    own = logs(terminations=np.zeros(6), truncations=np.arange(6) == 2)
    del own["next_observations"]
    assert [step[3:] for step in steps(own)] == [(1, 0, 2, 3), (2, 2, 4, 5), (4, 0, 8, 9), (5, 2, 10, 11)]


def spoilt(name, row, value):
    column = logs()[name].tolist()
    column[row] = value
    return logs(**{name: column})


@pytest.mark.parametrize(
    "given, message",
    [
        (spoilt("observations", 4, [0, np.nan]), "Row 4 of observations.*not finite"),
        (spoilt("next_observations", 1, [0, 1, 2]), "Row 1 of next_observations.*shape"),
        (spoilt("actions", 3, [1.5]), "Row 3 of actions.*not in the action space"),
        (spoilt("actions", 0, [0.5, 0.5]), "Row 0 of actions"),
        (spoilt("rewards", 5, np.inf), "Row 5 of rewards"),
        (spoilt("rewards", 2, None), "Row 2 of rewards"),
        (spoilt("truncations", 2, 2), "Row 2 of truncations.*neither"),
        (logs(rewards=np.ones(5)), "do not line up, from row 5"),
        (
            {name.replace("next_observations", "next_obs"): own for name, own in logs().items()},
            "lack next_observations",
        ),
        ({name: own[:0] for name, own in logs().items()}, "no rows"),
        ([1, 2], "Minari dataset, or a mapping"),
    ],
)
def test_bad_logs_are_refused_by_row_and_change_nothing(given, message):
    before = weights_of(model := make())
    with pytest.raises(ValueError, match=message):
        model.learn_from(given)
    assert np.array_equal(weights_of(model), before) and not model.replay_buffer.size() + model.policy.encoder.count


def test_logs_that_cannot_be_honoured_are_refused():
    with pytest.raises(ValueError, match="buffer_size of 6"):
        ReplaySVPG("RWTAPolicy", make().env, buffer_size=6).learn_from(logs())
    with pytest.raises(ValueError, match="VecNormalize"):
        ReplaySVPG("RWTAPolicy", VecNormalize(DummyVecEnv([lambda: gym.make("Pendulum-v1")]))).imitate([[0] * 3], [0])
    with pytest.raises(ValueError, match="Row 0 ends no episode"):
        make(memory=True).learn_from(logs(next_observations=np.zeros((6, 2))))


def test_it_takes_over_as_its_controller_with_critics_that_know_its_worth():
    actions, ends = 0.5 * SEEN[:, :1], np.arange(600) % 2 == 1
    given = {"observations": SEEN, "actions": actions, "rewards": np.ones(600), "terminations": ends}
    model = make().learn_from(given | {"truncations": np.zeros(600)})
    assert abs(model.predict(SEEN, deterministic=True)[0] - actions).max() < 0.05
    later = model.replay_buffer.visits.outcomes["later"]
    assert (np.count_nonzero(later == FINAL), np.count_nonzero(later != NO_STEP), model.num_timesteps) == (300, 600, 0)
    # The first of two steps is worth nearly 2, and the second 1.
    assert 1.4 < -model._logged["actor_loss"] < 1.55
    before = weights_of(model)
    assert np.array_equal(weights_of(model.learn(20)), before)
