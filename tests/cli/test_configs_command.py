"""The list of shipped configs."""

import os
import subprocess
import sys

import pytest

from sb3_svpg.cli import main
from sb3_svpg.zoo.config_files import find_config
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


@pytest.mark.parametrize("words", [["configs"], ["configs", "svpg"], ["--help"]])
def test_a_closed_pipe_gets_no_complaint(words):
    reading, writing = os.pipe()
    os.close(reading)
    with open(writing, "w") as closed:
        ended = subprocess.run([sys.executable, "-m", "sb3_svpg.cli", *words], stdout=closed, stderr=subprocess.PIPE)
    assert (ended.returncode, ended.stderr) == (0, b"")
