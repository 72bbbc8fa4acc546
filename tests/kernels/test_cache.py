"""The kernels' disk cache, tried on a tiny kernel whose helper is in another file."""

import errno
import importlib
import sys
from threading import Lock

import numba
import pytest

from sb3_svpg.kernels.compiling import cache

HELPER = """
from sb3_svpg.kernels.compiling.jit import inner

@inner
def offset():
    return {}
"""
KERNEL = """
from sb3_svpg.kernels.compiling.jit import kernel
from tiny_helper import offset

@kernel
def shift(x):
    return x + offset()
"""
DAMAGES = {
    "empty": lambda whole: b"",
    "truncated": lambda whole: whole[: len(whole) // 2],
    "garbage": lambda whole: bytes(range(256)) * 4,
    "one bit": lambda whole: whole[:150] + bytes([whole[150] ^ 1]) + whole[151:],
}


@pytest.fixture
def start(tmp_path, monkeypatch):
    """A function that imports the kernel as a new process would."""
    (tmp_path / "tiny_helper.py").write_text(HELPER.format(1))
    (tmp_path / "tiny_kernel.py").write_text(KERNEL)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))

    def fresh_kernel():
        monkeypatch.setattr(cache, "_first_to_compile", Lock())
        cache._digest_of_sources.cache_clear()
        for name in ("tiny_kernel", "tiny_helper"):
            sys.modules.pop(name, None)
        return importlib.import_module("tiny_kernel").shift

    return fresh_kernel


def result_and_origin(kernel, x=1):
    return kernel(x), "cache" if kernel.stats.cache_hits else "compiled"


def test_a_process_says_once_why_it_waits_and_only_if_it_compiles(start, tmp_path, capsys):
    kernel = start()
    assert (kernel(1), kernel(0.5)) == (2, 1.5)
    out, err = capsys.readouterr()
    assert not out and len(err.splitlines()) == 1 and "compiling" in err and str(tmp_path / "cache") in err
    assert result_and_origin(start()) == (2, "cache")
    assert capsys.readouterr() == ("", "")


@pytest.mark.parametrize("damage", DAMAGES)
@pytest.mark.parametrize("pattern", ["*.nbi", "*.nbc"])
def test_a_damaged_file_is_rebuilt(start, tmp_path, pattern, damage):
    start()(1)
    (path,) = tmp_path.rglob(pattern)
    path.write_bytes(DAMAGES[damage](path.read_bytes()))
    assert [result_and_origin(start()) for _ in range(2)] == [(2, "compiled"), (2, "cache")]


def test_a_changed_helper_in_another_file_takes_effect(start, tmp_path):
    start()(1)
    (data,) = tmp_path.rglob("*.nbc")
    outdated = data.read_bytes()
    (tmp_path / "tiny_helper.py").write_text(HELPER.format(5))
    assert [result_and_origin(start()) for _ in range(2)] == [(6, "compiled"), (6, "cache")]
    # As after a kill between the writes of the index and of the data.
    data.write_bytes(outdated)
    assert result_and_origin(start()) == (6, "compiled")


def test_the_code_of_another_signature_is_not_used(start, tmp_path):
    kernel = start()
    kernel(1), kernel(0.5)
    for_integers, for_floats = sorted(tmp_path.rglob("*.nbc"))
    for_floats.write_bytes(for_integers.read_bytes())
    assert result_and_origin(start(), 0.5) == (1.5, "compiled")


def test_a_full_disk_does_not_stop_the_run(start, tmp_path, monkeypatch):
    def fail(*paths):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr("os.replace", fail)
    assert start()(1) == 2
    assert not list(tmp_path.rglob("*.nb*"))


def test_with_no_writable_folder_it_compiles_and_says_what_to_set(start, tmp_path, monkeypatch, capsys):
    # Permissions would not stop root, but a file in a folder's place does.
    for name in ("cache", "__pycache__", "home"):
        (tmp_path / name).touch()
    for variable in ("HOME", "XDG_CACHE_HOME"):
        monkeypatch.setenv(variable, str(tmp_path / "home"))
    assert start()(1) == 2
    assert "set NUMBA_CACHE_DIR" in capsys.readouterr().err
