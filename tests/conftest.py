import gc
import os
import struct
from pathlib import Path

import numpy as np
import pytest
import torch as th
from hypothesis import settings
from no_skips import pytest_make_collect_report, pytest_runtest_makereport  # noqa: F401

th.set_num_threads(1)
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    # One worker compiles the online kernels while the other does something else, and later finds them in the cache.
    for item in items:
        if item.path.parent.name == "online":
            item.add_marker(pytest.mark.xdist_group("online"))
    # Otherwise every full collection looks through all that has been imported.
    gc.freeze()


@pytest.fixture(autouse=True)
def no_downloads(monkeypatch):
    monkeypatch.setattr("svpg_envs.mnist_data._mirrors", list)


@pytest.fixture(scope="session")
def toy_mnist(tmp_path_factory):
    """A folder of small IDX files, in which a digit is a bright row over noise."""
    root, rng = tmp_path_factory.mktemp("mnist"), np.random.default_rng(0)
    for prefix, count in (("train", 600), ("t10k", 130)):
        labels = rng.integers(10, size=count).astype(np.uint8)
        images = (rng.random((count, 28, 28)) < 0.05) * rng.integers(256, size=(count, 28, 28))
        images[np.arange(count), 2 * labels + 4] = 255
        header = struct.pack(">4I", 2051, count, 28, 28)
        (root / f"{prefix}-images-idx3-ubyte").write_bytes(header + images.astype(np.uint8).tobytes())
        (root / f"{prefix}-labels-idx1-ubyte").write_bytes(struct.pack(">2I", 2049, count) + labels.tobytes())
    return root


@pytest.fixture
def toy_data(toy_mnist, monkeypatch):
    monkeypatch.setenv("SVPG_DATA", str(toy_mnist))
    return toy_mnist


@pytest.fixture
def real_mnist(monkeypatch):
    root = Path(os.environ.get("SVPG_DATA") or Path(__file__).parents[2] / "shared" / "data")
    if not any(root.glob("**/t10k-images-idx3-ubyte*")):
        pytest.skip("MNIST is not in $SVPG_DATA")
    monkeypatch.setenv("SVPG_DATA", str(root))
