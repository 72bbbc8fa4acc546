import gymnasium as gym
import numpy as np
import pytest
from sklearn.datasets import load_wine

from sb3_svpg.evaluation import EnvDescription


def test_the_splits_share_out_every_row_and_each_has_every_class():
    wine = EnvDescription("TableBandit-v0", {"table": "wine"})
    splits = [wine.on_split(split).make_bare().unwrapped for split in ("train", "validation", "test")]
    assert [len(split.labels) for split in splits] == [108, 35, 35]
    assert all(set(split.labels) == {0, 1, 2} for split in splits)
    found = np.concatenate([np.c_[split.images, split.labels] for split in splits])
    expected = np.column_stack(load_wine(return_X_y=True))
    np.testing.assert_allclose(found[np.lexsort(found.T)], expected[np.lexsort(expected.T)], rtol=1e-6)


@pytest.mark.parametrize("name", ["table", "split"])
def test_an_unknown_name_is_refused(name):
    with pytest.raises(ValueError, match=f"{name} must be one of"):
        gym.make("TableBandit-v0", **{name: "other"})
