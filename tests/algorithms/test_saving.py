"""Saving, loading and resuming, also when something goes wrong."""

import errno
import io
import json
import os
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest
import torch as th
from gymnasium import spaces
from helpers import ScriptedEnv, make_model, rates_of, weights_of
from stable_baselines3 import A2C
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import VecNormalize
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from sb3_svpg import SVPG, FeedbackSVPG, OnlineSVPG, ReplaySVPG, RWTAPolicy

DATA = Path(__file__).parents[1] / "data"
OBSERVATIONS = np.linspace(-1, 1, 12).reshape(3, 4)


@pytest.fixture
def saved(tmp_path):
    model = make_model(hidden_credit="feedback", unconnected_share=0.3, input_centring="mean", n_epochs=2).learn(64)
    model.save(tmp_path / "model")
    return model, tmp_path / "model.zip"


def tensors_of(model):
    parameters = model.get_parameters()
    return {name: state.get("state", state) for name, state in parameters.items()}


def test_a_loaded_model_is_whole(saved):
    model, path = saved
    for source in (path, str(path.with_suffix("")), io.BytesIO(path.read_bytes())):
        loaded = SVPG.load(source)
        th.testing.assert_close(tensors_of(loaded), tensors_of(model), atol=0, rtol=0)
        assert np.array_equal(rates_of(loaded, OBSERVATIONS), rates_of(model, OBSERVATIONS))
        assert (loaded.hidden_credit, loaded.n_epochs, loaded.format_version) == ("feedback", 2, 5)
        assert th.equal(loaded.policy.network.connected, model.policy.network.connected)


def test_resuming_with_more_envs_continues_the_optimizer_and_the_tensorboard_run(tmp_path):
    make_model(tensorboard_log=str(tmp_path / "logs")).learn(48).save(tmp_path / "model")
    model = SVPG.load(tmp_path / "model", make_vec_env("CartPole-v1", 4)).learn(128, reset_num_timesteps=False)
    assert model.num_timesteps == 176
    for optimizer in (model.policy.optimizer, model.policy.critic.optimizer):
        assert {state["step"].item() for state in optimizer.state.values()} == {5}
    assert os.listdir(tmp_path / "logs") == ["SVPG_1"]
    events = EventAccumulator(str(tmp_path / "logs" / "SVPG_1")).Reload()
    assert [event.step for event in events.Scalars("time/fps")] == [16, 32, 48, 112, 176]


def test_set_env_and_the_zoos_way_of_loading(saved):
    zeroed = {"learning_rate": 0.0, "lr_schedule": lambda _: 0.0, "clip_range": lambda _: 0.0}
    model = SVPG.load(saved[1], custom_objects=zeroed, n_steps=4, seed=3)
    model.set_env(make_vec_env("CartPole-v1"))
    assert model.learn(8).num_timesteps == 8
    assert np.array_equal(weights_of(model), weights_of(saved[0]))


@pytest.mark.parametrize("first, second", [("rate", "spike"), ("spike", "rate")])
def test_a_model_loads_and_trains_in_the_other_coding(first, second, tmp_path):
    model = make_model(coding=first, spike_steps=3000, window_length=200).learn(32)
    model.save(tmp_path / "model")
    for route in ({"coding": second}, {"policy_kwargs": {"coding": second}}):
        loaded = SVPG.load(tmp_path / "model", model.get_env(), **route)
        assert 0 < abs(rates_of(loaded, OBSERVATIONS) - rates_of(model, OBSERVATIONS)).max() < 0.04
    loaded.learn(16).save(tmp_path / "again")
    assert SVPG.load(tmp_path / "again").policy.network.dynamics.coding == second
    with pytest.raises(ValueError, match="saved with n_circuits=2; got 5"):
        SVPG.load(tmp_path / "model", policy_kwargs={"n_circuits": 5})


def test_a_policy_saves_alone(saved, tmp_path):
    policy = saved[0].policy
    policy.set_dynamics(coding="spike")
    policy.save(tmp_path / "policy.pt")
    loaded = RWTAPolicy.load(tmp_path / "policy.pt")
    th.testing.assert_close(
        loaded(th.tensor(OBSERVATIONS), True), policy(th.tensor(OBSERVATIONS), True), atol=0, rtol=0
    )
    th.save({**th.load(tmp_path / "policy.pt", weights_only=False), "format_version": 99}, tmp_path / "newer.pt")
    with pytest.raises(ValueError, match="format version 99"):
        RWTAPolicy.load(tmp_path / "newer.pt")
    (tmp_path / "cut.pt").write_bytes((tmp_path / "policy.pt").read_bytes()[:500])
    with pytest.raises(ValueError, match=r"cut\.pt is corrupt"):
        RWTAPolicy.load(tmp_path / "cut.pt")


@pytest.mark.parametrize("algorithm", [SVPG, FeedbackSVPG])
@pytest.mark.parametrize("name", ["format_1", "format_2", "format_3", "format_4", "format_5"])
def test_files_of_every_format_still_open(name, algorithm):
    expected = json.loads((DATA / f"{name}.json").read_text())
    model = algorithm.load(DATA / f"{name}.zip", make_vec_env("CartPole-v1"))
    np.testing.assert_allclose(rates_of(model, OBSERVATIONS), expected["rates"], atol=1e-5)
    for policy in (model.policy, RWTAPolicy.load(DATA / f"{name}.pt")):
        np.testing.assert_allclose(policy.predict_values(th.tensor(OBSERVATIONS)), expected["values"], atol=1e-4)
    model.set_dynamics(coding="spike")
    np.testing.assert_allclose(rates_of(model, OBSERVATIONS), expected["spike_rates"], atol=1e-6)
    assert model.learn(16, reset_num_timesteps=False).num_timesteps == expected["steps"] + model.n_steps
    model.set_parameters(DATA / f"{name}.zip")
    if name == "format_5":
        assert model.learning_rate(0.5) == pytest.approx(0.0025)
        np.testing.assert_allclose(model.get_vec_normalize_env().obs_rms.mean, expected["means"])


def test_a_format_4_checkpoint_with_a_function_a_dict_and_statistics_opens_whole():
    """Its keys are not sorted, and it has a memory. Its learning rate is a lambda."""
    expected = json.loads((DATA / "format_4_online.json").read_text())

    def env():
        return ScriptedEnv(spaces.Dict(a=spaces.Discrete(3), z=spaces.Box(0, 9, (2,))), spaces.Box(-1, 1, (1,)))

    loaded = OnlineSVPG.load(DATA / "format_4_online.zip", env())
    envs = VecNormalize(make_vec_env(env), norm_obs_keys=["z"])
    receiver = OnlineSVPG("RWTAPolicy", envs, policy_kwargs={"n_circuits": 2, "critic_arch": [8], "memory": True})
    receiver.set_parameters(DATA / "format_4_online.zip")
    for model in (loaded, receiver):
        actions, state = [], None
        for step in range(3):
            seen = model.get_vec_normalize_env().normalize_obs({"a": np.array(step), "z": np.float32([step, 7])})
            action, state = model.predict(seen, state, [step == 0], deterministic=True)
            actions.append(action)
        np.testing.assert_allclose(actions, expected, atol=1e-5)
    with pytest.raises(ValueError, match=r"learning_rate is a pickled function.*trusted=True"):
        loaded.learn(8)
    assert OnlineSVPG.load(DATA / "format_4_online.zip", env(), learning_rate="auto").learn(8).num_timesteps == 8


def test_a_format_5_model_and_its_replay_open_whole_and_go_on():
    expected = json.loads((DATA / "format_5_replay.json").read_text())
    model = ReplaySVPG.load(DATA / "format_5_replay.zip", "Pendulum-v1")
    model.load_replay_buffer(DATA / "format_5_replay.pkl")
    np.testing.assert_allclose(model.predict(np.eye(3), deterministic=True)[0], expected["actions"], atol=1e-5)
    np.testing.assert_allclose(model.replay_buffer.visits.outcomes["reward"][:41].sum(), expected["rewards"])
    assert (model._n_updates, model.learn(10).replay_buffer.size()) == (expected["n_updates"], 50)


@pytest.mark.parametrize("damage", ["empty", "cut", "flipped"])
def test_a_corrupt_model_is_named(saved, damage):
    whole = saved[1].read_bytes()
    middle = len(whole) // 2
    flipped = whole[:middle] + bytes([whole[middle] ^ 1]) + whole[middle + 1 :]
    saved[1].write_bytes({"empty": b"", "cut": whole[:middle], "flipped": flipped}[damage])
    with pytest.raises(ValueError, match=r"model\.zip is corrupt"):
        SVPG.load(saved[1])


def test_a_newer_or_foreign_model_is_refused(saved, tmp_path):
    with zipfile.ZipFile(saved[1]) as old, zipfile.ZipFile(tmp_path / "newer.zip", "w") as new:
        new.writestr("data", json.dumps({**json.loads(old.read("data")), "format_version": 99}))
    with pytest.raises(ValueError, match=r"format version 99.*Upgrade"):
        SVPG.load(tmp_path / "newer")
    A2C("MlpPolicy", "CartPole-v1").save(tmp_path / "a2c")
    with pytest.raises(ValueError, match="not saved by sb3-svpg"):
        SVPG.load(tmp_path / "a2c")


@pytest.mark.parametrize("fault", [KeyboardInterrupt(), OSError(errno.ENOSPC, "No space left on device")])
@pytest.mark.parametrize("stage", ["torch.save", "os.fsync"])
def test_a_failed_save_leaves_the_previous_file_and_no_litter(saved, fault, stage, monkeypatch):
    def fail(*args, **kwargs):
        raise fault

    (model, path), before = saved, saved[1].read_bytes()
    monkeypatch.setattr(stage, fail)
    for save in (model.learn(16).save, model.policy.save):
        with pytest.raises(type(fault)):
            save(path)
    assert path.read_bytes() == before
    assert os.listdir(path.parent) == [path.name]


def test_a_kill_halfway_through_a_save_leaves_the_previous_file(saved):
    script = """
import resource, signal, sys
from sb3_svpg import SVPG
model = SVPG.load(sys.argv[1])
signal.signal(signal.SIGXFSZ, signal.SIG_DFL)
resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
resource.setrlimit(resource.RLIMIT_FSIZE, (5000, 5000))
model.save(sys.argv[1])
"""
    before = saved[1].read_bytes()
    assert subprocess.run([sys.executable, "-c", script, saved[1]], timeout=200).returncode < 0
    assert [path.stat().st_size for path in saved[1].parent.glob(".*.partial")] == [5000]
    assert saved[1].read_bytes() == before
