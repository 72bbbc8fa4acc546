"""A model's VecNormalize goes with it."""

import copy
import io
import pickle
import zipfile
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import spaces
from helpers import ScriptedEnv
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.vec_env import DummyVecEnv, VecFrameStack, VecMonitor, VecNormalize

from sb3_svpg import SVPG, FeedbackSVPG, OnlineSVPG
from sb3_svpg.baselines import BP
from sb3_svpg.evaluation import score
from sb3_svpg.zoo.runs import read_run

PICTURE = spaces.Box(0, 255, (6, 5, 3), np.uint8)


def pendulum():
    return gym.make("Pendulum-v1", max_episode_steps=10)


def normalised(make=pendulum, **options):
    return VecNormalize(make_vec_env(make), **options)


def learned(envs, algorithm=FeedbackSVPG, **options):
    rollouts = {} if algorithm is OnlineSVPG else {"n_steps": 16}
    return algorithm("MlpPolicy" if algorithm is BP else "RWTAPolicy", envs, seed=0, **rollouts, **options).learn(32)


def file_of(model, with_statistics=True):
    model.save(file := io.BytesIO())
    if with_statistics:
        return file
    with zipfile.ZipFile(file) as whole, zipfile.ZipFile(older := io.BytesIO(), "w") as part:
        for name in set(whole.namelist()) - {"vecnormalize.pkl"}:
            part.writestr(name, whole.read(name))
    return older


def first_seen(model):
    envs = model.get_env()
    model.get_vec_normalize_env().training = False
    envs.seed(3)
    return envs.reset()


@pytest.mark.parametrize("algorithm", [SVPG, OnlineSVPG, BP])
def test_a_bare_env_is_read_as_the_model_learned_to(algorithm):
    model = learned(normalised(), algorithm)
    file, moments = file_of(model), copy.deepcopy(model.get_vec_normalize_env().obs_rms)
    wanted = (pendulum().reset(seed=3)[0] - moments.mean) / np.sqrt(moments.var + 1e-8)
    later, twin = algorithm.load(file_of(algorithm.load(file))), copy.deepcopy(algorithm.load(file, pendulum()))
    assert score(later, pendulum, 2).value == score(model, pendulum, 2).value
    for one in (later, twin, model):
        one.set_env(pendulum())
    given = pendulum(), make_vec_env(pendulum), normalised()
    for one in (later, twin, model, *(algorithm.load(file, env) for env in given)):
        np.testing.assert_allclose(first_seen(one)[0], wanted, rtol=1e-5)
    assert algorithm.load(file, make_vec_env(pendulum, 2)).learn(32).get_vec_normalize_env().obs_rms.count > 64


@pytest.mark.parametrize(
    "space, outside, options",
    [
        (spaces.Box(0, 9, (2,)), lambda envs: VecFrameStack(envs, 2), {}),
        (spaces.Box(0, 9, (2,)), VecMonitor, {}),
        (PICTURE, lambda envs: envs, {}),
        (spaces.Dict(a=PICTURE, b=spaces.Box(0, 9, (2,))), lambda envs: envs, {"norm_obs_keys": ["b"]}),
    ],
    ids=["stacked", "monitored", "picture", "beside a picture"],
)
def test_the_normaliser_goes_in_where_it_stood(space, outside, options):
    def bare():
        return DummyVecEnv([lambda: ScriptedEnv(space)])

    model, given = learned(outside(VecNormalize(bare(), **options))), outside(bare())
    loaded = FeedbackSVPG.load(file_of(model), given)
    assert type(loaded.get_env()) is type(model.get_env()) and type(getattr(given, "venv", given)) is DummyVecEnv
    np.testing.assert_equal(first_seen(loaded), first_seen(model))


def test_returns_stay_in_the_envs_own_unit():
    model = FeedbackSVPG.load(file_of(learned(normalised(ScriptedEnv))), DummyVecEnv([ScriptedEnv]))
    assert evaluate_policy(model, model.get_env(), 2)[0] == 5


def test_statistics_that_the_user_brings_stay():
    own = normalised()
    learned(own).learn(16)
    count = own.obs_rms.count
    assert FeedbackSVPG.load(file_of(learned(normalised())), own).get_vec_normalize_env().obs_rms.count == count


def test_an_env_that_would_be_misread_is_refused():
    behind, without = learned(normalised()), learned(pendulum())
    for model, env in [
        (behind, normalised(norm_obs=False)),
        (behind, normalised(clip_obs=1.0)),
        (behind, gym.make("CartPole-v1")),
        (without, normalised()),
        (SVPG("RWTAPolicy", pendulum()), normalised()),
        (learned(pendulum(), BP), normalised()),
    ]:
        for arrive in (model.set_env, lambda env, model=model: type(model).load(file_of(model), env)):
            with pytest.raises(ValueError, match="VecNormalize"):
                arrive(env)
    without.set_env(normalised(norm_obs=False))
    older = file_of(behind, with_statistics=False)
    for env in (pendulum(), normalised()):
        with pytest.raises(ValueError, match=r"VecNormalize\.load"):
            FeedbackSVPG.load(older, env)
    with pytest.raises(ValueError, match="VecNormalize"):
        score(FeedbackSVPG.load(older), pendulum, 1)
    assert FeedbackSVPG.load(older, behind.get_env()).get_env() is behind.get_env()


def test_weights_bring_their_statistics_or_are_refused():
    source, running = learned(normalised()), {"observation_scaling": "running"}
    for route in (file_of(source), copy.deepcopy(source.get_parameters())):
        receiver = FeedbackSVPG("RWTAPolicy", normalised())
        receiver.set_parameters(route)
        assert np.array_equal(first_seen(receiver), first_seen(source))
        with pytest.raises(ValueError, match="learned behind a VecNormalize"):
            FeedbackSVPG("RWTAPolicy", pendulum(), policy_kwargs=running).set_parameters(route)
    with pytest.raises(ValueError, match="learned without a VecNormalize"):
        source.set_parameters(learned(pendulum(), policy_kwargs=running).get_parameters())


def test_a_run_of_rl_zoo_lends_only_the_statistics_of_the_same_moment(tmp_path):
    model = learned(normalised())
    (tmp_path / "Env").mkdir()
    for name in ("Env", "best_model", "rl_model_8_steps"):
        Path(tmp_path, f"{name}.zip").write_bytes(file_of(model, with_statistics=False).getvalue())
    model.get_env().save(tmp_path / "Env" / "vecnormalize.pkl")
    normalised().save(tmp_path / "rl_model_vecnormalize_8_steps.pkl")
    runs = [read_run(tmp_path / f"{name}.zip", "Env") for name in ("Env", "rl_model_8_steps")]
    assert [round(pickle.loads(run.statistics).obs_rms.count) for run in runs] == [33, 0]
    with pytest.raises(ValueError, match="those of the run's last model"):
        read_run(tmp_path / "best_model.zip", "Env")
