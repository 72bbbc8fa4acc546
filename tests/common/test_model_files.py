"""Which file a model's name stands for, and what is checked before it is read."""

import io
import json
import os
import zipfile
from pathlib import Path

import pytest
import torch as th
from stable_baselines3 import A2C
from stable_baselines3.common.save_util import save_to_zip_file

from sb3_svpg.common.saving import FORMAT_VERSION, Archive, SafelySaved, model_file, policy_file


class Model(SafelySaved, A2C):
    pass


def make(seed, algorithm=Model):
    return algorithm("MlpPolicy", "CartPole-v1", seed=seed, policy_kwargs={"net_arch": []}, device="cpu")


def same_weights(one, other):
    return th.equal(one.policy.action_net.weight, other.policy.action_net.weight)


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    "name, folders, file",
    [
        ("model", [], "model.zip"),
        ("model", ["model"], "model.zip"),
        ("model/", ["model"], "model.zip"),
        ("model", ["model.zip"], "model.zip.zip"),
        ("model.zip", [], "model.zip"),
        ("lr0.01", [], "lr0.01"),
        ("lr0.01", ["lr0.01"], "lr0.01.zip"),
        (Path("lr0.01"), ["lr0.01"], "lr0.01.zip"),
    ],
)
def test_a_name_saves_and_loads_whatever_folders_are_beside_it(name, folders, file):
    for folder in folders:
        os.mkdir(folder)
    saved, other = make(1), make(2)
    saved.save(name)
    assert [path for path in Path().rglob("*") if path.is_file()] == [model_file(name)] == [Path(file)]
    other.set_parameters(name)
    assert same_weights(other, saved) and same_weights(Model.load(name), saved)
    assert Archive(name).plain["seed"] == 1


@pytest.mark.parametrize("name, file", [("lr0.01", "lr0.01.zip"), ("model", "model"), ("run/.zip", "run/.zip")])
def test_a_file_that_save_would_name_otherwise_is_found(name, file):
    make(1).save("first")
    os.renames("first.zip", file)
    assert Model.load(name).seed == 1


@pytest.mark.parametrize("name, older", [("model", "model"), ("lr0.01", "lr0.01.zip")])
def test_load_reads_what_save_wrote_and_not_a_namesake(name, older):
    make(1).save("first")
    os.rename("first.zip", older)
    make(2).save(name)
    assert Model.load(name).seed == 2


def test_a_missing_model_is_named():
    with pytest.raises(FileNotFoundError, match=r"'absent\.zip'"):
        Model.load("absent.zip")


def test_a_policy_keeps_its_name_unless_a_folder_has_it():
    os.mkdir("lr0.01")
    assert [str(policy_file(name)) for name in ("lr0.01", "lr0.02", "policy")] == ["lr0.01.pth", "lr0.02", "policy"]


def test_an_open_file_can_be_checked_and_then_read():
    saved, other, file = make(1), make(2), io.BytesIO()
    saved.save(file)
    assert Archive(file).plain["format_version"] == FORMAT_VERSION
    other.set_parameters(file)
    assert same_weights(other, saved)


def test_set_parameters_takes_sb3s_own_files():
    source = make(1, A2C)
    source.save("whole")
    save_to_zip_file("weights", params=source.get_parameters())
    for name in ("whole", "weights"):
        model = make(2)
        model.set_parameters(name)
        assert same_weights(model, source)


@pytest.mark.parametrize(
    "entry, data, message",
    [
        ("data", {"format_version": 99}, "format version 99"),
        ("data", 7, "is corrupt"),
        ("notes", {}, "not a saved model"),
    ],
)
def test_every_reader_refuses_a_newer_or_broken_file(entry, data, message):
    with zipfile.ZipFile("bad.zip", "w") as archive:
        archive.writestr(entry, json.dumps(data))
    for read in (Model.load, make(1).set_parameters, Archive):
        with pytest.raises(ValueError, match=rf"bad\.zip .*{message}"):
            read("bad")
