"""``svpg export`` writes what the functions write."""

import pytest
from stable_baselines3 import A2C
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import VecNormalize

from sb3_svpg import FeedbackSVPG, OnlineSVPG
from sb3_svpg.cli import main
from sb3_svpg.evaluation.checkpoints import checkpoint_of
from sb3_svpg.export import to_c, to_onnx

SMALL = {"n_circuits": 2, "critic_arch": [4]}


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def files_in(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_every_format_with_the_statistics_of_the_run(tmp_path):
    env = VecNormalize(make_vec_env("CartPole-v1"))
    env.obs_rms.mean += 0.3
    model = FeedbackSVPG("RWTAPolicy", env, policy_kwargs={"neurons": "threshold", "weight_bits": 8, **SMALL})
    (tmp_path / "model.zip").write_bytes(checkpoint_of(model))
    to_onnx(model, "expected/policy.onnx", float64=False)
    to_c(model, "expected", name="cart", integers=True)
    model.set_dynamics(coding="spike")
    to_c(model, "expected")
    for line in (
        "onnx model.zip found/policy.onnx --no-float64",
        "c model.zip found --name cart --integers",
        "c model.zip found --coding spike",
        "nir model.zip policy.nir",
    ):
        assert main(["export", *line.split()]) == 0
    assert files_in(tmp_path / "found") == files_in(tmp_path / "expected")
    assert (tmp_path / "policy.nir").read_bytes().startswith(b"\x89HDF")


def test_any_model_can_go_on_learning(tmp_path):
    FeedbackSVPG("RWTAPolicy", "CartPole-v1", policy_kwargs=SMALL, seed=0).save("model")
    to_c(OnlineSVPG.load("model"), "expected", learn=True)
    assert main(["export", "c", "model.zip", "found", "--learn"]) == 0
    assert files_in(tmp_path / "found") == files_in(tmp_path / "expected")


def test_mistakes_get_one_clear_line(tmp_path, capsys):
    FeedbackSVPG("RWTAPolicy", "CartPole-v1", policy_kwargs=SMALL).save("model")
    A2C("MlpPolicy", "CartPole-v1").save("other")
    before = files_in(tmp_path)
    for line, message in {
        "onnx missing.zip out": "no file missing.zip",
        "onnx model.zip model.zip": "the model itself",
        "c other.zip out": "not saved by sb3-svpg",
        "c model.zip out --integers": "weight_bits",
        "c model.zip out --integers --coding rate": "--coding rate",
        "c model.zip out --max-ram 100": "max_ram is 100",
        "nir model.zip out": "neurons='threshold'",
    }.items():
        assert main(["export", *line.split()]) == 1
        assert message in capsys.readouterr().err
    assert files_in(tmp_path) == before
