"""Lives, on envs whose rewards are known, and the figures of a recovery, on a table worked by hand."""

import json
from pathlib import Path

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from gymnasium import spaces

from sb3_svpg.studies.measuring.lives import Life
from sb3_svpg.studies.reporting.recovery import recoveries
from sb3_svpg.studies.reporting.report import read_results, write_report
from sb3_svpg.studies.running import jobs
from sb3_svpg.studies.running.plan import read_study
from sb3_svpg.studies.running.results import JobCache, write_results


class Wage(gym.Env):
    """Each step pays the wage, and the bonus for an action near 1/2."""

    observation_space = action_space = spaces.Box(-1, 1, (1,))

    def __init__(self, wage=1.0, bonus=0.0):
        self.wage, self.bonus = wage, bonus

    def reset(self, *, seed=None, options=None):
        return np.zeros(1, np.float32), {}

    def step(self, action):
        return np.zeros(1, np.float32), self.wage + self.bonus * (1 - 2 * abs(float(action[0]) - 0.5)), False, False, {}


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(gym.registry, "Wage-v0", gym.envs.registration.EnvSpec("Wage-v0", Wage, max_episode_steps=4))


def planned(life, methods, **env_kwargs):
    task = {"env": "Wage-v0", "env_kwargs": env_kwargs, "life": life, "methods": methods}
    counts = {"seeds": [100], "checkpoints": 1, "test_episodes": 1, "validation_episodes": 1}
    Path("s.yml").write_text(json.dumps({**counts, "tasks": {"T": task}}))
    return read_study(Path("s.yml"))


def lived(study):
    cache = JobCache(Path("jobs"))
    for run in study.runs:
        if not cache.has(run.training):
            cache.store(run.training, *jobs.train(run.training))
        for job in run.measurements:
            cache.store(job, *jobs.measure(job, cache.model(run.training)))
    write_results(study, cache, Path("results"), {})
    return read_results(Path("results"))[1]["lives"]


@pytest.mark.parametrize("algo", ["a2c", "feedback_svpg"])
def test_windows_count_steps_over_all_envs_and_hold_the_envs_own_rewards(algo):
    changes = [{"at": 20, "arguments": {"wage": 3}}, {"at": 40}]
    method = {"algo": algo, "set": {"n_timesteps": 16, "n_envs": 2, "n_steps": 7, "normalize": True}}
    life = {"steps": 80, "window": 20, "period": 40, "changes": changes}
    windows = lived(planned(life, {"learns": method, "frozen": {**method, "frozen": True}}))
    # Episodes end every 8 steps, so those from 16 to 24 and from 56 to 64 keep the old wage, and have no return.
    expected = [[20, 4, 4, 20], [40, 4, 12, 4 + 48], [60, 4, 4, 20], [80, 4, 12, 4 + 48]]
    assert windows[["steps", "episodes", "return", "reward"]].to_numpy().tolist() == expected * 2


@pytest.mark.parametrize(
    "algo, settings", [("online_svpg", {}), ("stream_ac", {"widths": [8], "learning_rate": 0.01, "ent_coef": 0.5})]
)
def test_a_learner_recovers_from_a_reversed_motor_and_its_frozen_twin_does_not(algo, settings):
    method = {"algo": algo, "set": {"n_timesteps": 1000, **settings}}
    life = {"steps": 3000, "window": 500, "changes": [{"at": 500, "reversed_motors": [0]}], "recovery_steps": 2500}
    study = planned(life, {"learns": method, "frozen": {**method, "frozen": True}}, wage=0, bonus=1)
    assert len({run.training.key for run in study.runs}) == 1
    lived(study)
    assert "not seen" in write_report(Path("results"), Path("report")).read_text()
    learns, frozen = pd.read_csv("report/recoveries.csv").itertuples()
    assert min(learns.return_before, frozen.return_before, learns.return_after, -frozen.return_after) > 1
    assert learns.steps_to_recover <= 2500 and np.isnan(frozen.steps_to_recover)
    assert Path("report/figures/1-t-lives.png").is_file()


def test_the_figures_of_each_change_stop_at_the_next():
    life = Life(90, [{"at": 20}], period=40, window=10, recovery_steps=20, reward_steps=30)
    returns = [5, 10, 2, None, 8, -10, -13, -12.5, -11.9]
    windows = pd.DataFrame({"steps": range(10, 100, 10), "return": returns, "reward": range(1, 10)})
    rows = recoveries(windows.assign(task="T", method="M", seed=0), {"M": life})
    columns = ["change_at", "return_before", "return_after", "steps_to_recover", "reward_after"]
    assert rows[columns].to_numpy().tolist() == [[20, 10, 2, 30, 3 + 4 + 5], [60, -10, -12.5, 30, 7 + 8 + 9]]


def test_only_what_happens_in_a_life_is_in_its_hash():
    def key(**more):
        life = {"steps": 40, "window": 10, "changes": [{"at": 20}], **more}
        return planned(life, {"M": {"algo": "random"}}).runs[0].measurements[0].key

    assert key() == key(reward_steps=10) != key(steps=50)


@pytest.mark.parametrize(
    "life, message",
    [
        (None, "has no life"),
        ({"steps": 40_000}, "needs changes"),
        ({"steps": 40_000, "changes": [{"at": 15_000}]}, "at must be a multiple of its window"),
        ({"steps": 40_000, "changes": [{"at": 40_000}]}, "ends before its change"),
        ({"steps": 40_000, "changes": [{"at": 10_000}], "window": 1}, "10,000 windows"),
        ({"steps": 40_000, "changes": [{"at": 10_000, "dead_motors": [1]}]}, "from 0 to 0; got 1"),
    ],
)
def test_a_bad_life_is_refused_before_any_training(life, message):
    with pytest.raises(ValueError, match=message):
        planned(life, {"M": {"algo": "stream_ac", "frozen": True}})
