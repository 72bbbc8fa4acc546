"""The list of shipped configs, and the names that were released."""

import pytest

from sb3_svpg.cli import main
from sb3_svpg.zoo.config_files import find_config
from sb3_svpg.zoo.entries import choose_entry
from sb3_svpg.zoo.shipped import purpose, shipped_files


def test_every_config_and_study_is_listed_with_its_purpose(capsys):
    assert main(["configs"]) == 0
    listed = " ".join(capsys.readouterr().out.split())
    for name, path in [*shipped_files().items(), *shipped_files("studies").items()]:
        assert len(purpose(path)) > 20 and f"{name} {purpose(path)[:12]}" in listed


def test_one_is_printed_and_an_unknown_one_is_named(capsys):
    assert main(["configs", "studies/quick"]) == 0
    assert capsys.readouterr().out == find_config("quick", "studies").read_text()
    assert main(["configs", "quik"]) == 1 and "'quik'" in capsys.readouterr().err


@pytest.mark.parametrize("name", ["feedback", "feedback.yml", "zoo_configs/feedback.yml"])
def test_a_released_config_name_still_works(name):
    assert find_config(name) == find_config("svpg_with_feedback")
    assert choose_entry({"default": {"extends": "defaults"}}, "CartPole-v1", "mine")["policy"] == "RWTAPolicy"
