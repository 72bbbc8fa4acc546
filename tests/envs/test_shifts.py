"""Random shifts and warps of pictures."""

import gymnasium as gym
import numpy as np
import pytest
import torch as th
from svpg_envs import ArrayBandit, BanditVecEnv, RandomShift, RandomWarp, accuracy

from sb3_svpg import SVPG


@pytest.mark.parametrize("shape, spot", [((7, 8), (3, 4)), ((2, 7, 8), (1, 3, 4)), ((7, 8, 3), (3, 4, 2))])
def test_a_dot_lands_on_every_place_within_reach_and_in_its_own_channel(shape, spot):
    pictures = np.zeros((2, *shape), np.uint8)
    pictures[(slice(None), *spot)] = 255
    env = RandomShift(ArrayBandit(pictures, [0, 1]), 1)
    batches = BanditVecEnv(env, 200)
    batches.seed(0)
    for seen in (batches.reset(), np.stack([env.reset(seed=seed)[0] for seed in range(200)])):
        moves = np.argwhere(seen)[:, 1:] - spot
        assert len(moves) == 200 and len(np.unique(moves, axis=0)) == 9
        assert abs(moves).max(0).tolist() == [int(side > 3) for side in shape]


def test_flat_pictures_are_shifted_as_square_ones_are(toy_data):
    flat, square = (gym.make("MNISTBandit-v0", shift=2, as_image=flag).reset(seed=1)[0] for flag in (False, True))
    assert np.allclose(flat, square.ravel() / 255) and not np.allclose(
        flat, gym.make("MNISTBandit-v0").reset(seed=1)[0]
    )


def test_what_cannot_be_shifted_is_refused(toy_data):
    with pytest.raises(ValueError, match="Box of pictures"):
        RandomShift(gym.make("MNISTBandit-v0"))
    with pytest.raises(ValueError, match="hold no picture of shape"):
        RandomShift(gym.make("MNISTBandit-v0"), shape=(5, 5))
    with pytest.raises(ValueError, match="from 0 to 27; got 28"):
        gym.make("MNISTBandit-v0", shift=28, as_image=True)


@pytest.mark.parametrize("shape, axes", [((9, 12), (1, 2)), ((2, 9, 12), (2, 3)), ((9, 12, 3), (1, 2))])
def test_a_warp_is_torchs_bilinear_sampling_of_a_smooth_field(shape, axes):
    pictures = np.random.default_rng(0).random((5, *shape), np.float32)
    warped = RandomWarp(ArrayBandit(pictures, np.arange(5)), 1.5).disturb(pictures, np.random.default_rng(1))
    knots = th.from_numpy(1.5 * np.random.default_rng(1).standard_normal((2, 5, 4, 4), np.float32))
    moves = th.nn.functional.interpolate(knots, (9, 12), mode="bilinear", align_corners=True)
    grid = th.stack([(moves[1] + th.arange(12)) / 11, (moves[0] + th.arange(9)[:, None]) / 8], -1) * 2 - 1

    def planes(array):
        return th.tensor(np.moveaxis(array, axes, (-2, -1)).reshape(5, -1, 9, 12))

    wanted = th.nn.functional.grid_sample(planes(pictures), grid, padding_mode="border", align_corners=True)
    assert th.allclose(planes(warped), wanted, atol=1e-5) and not np.allclose(warped, pictures, atol=0.1)


def test_a_warp_of_bytes_is_the_rounded_warp_of_floats(toy_data):
    flat, square = (gym.make("MNISTBandit-v0", warp=1, as_image=flag).reset(seed=1)[0] for flag in (False, True))
    assert square.dtype == np.uint8 and abs(255 * flat - square.ravel()).max() < 0.501
    assert not np.allclose(flat, gym.make("MNISTBandit-v0").reset(seed=1)[0])
    for wrong in (-1, float("nan"), "1", 28):
        with pytest.raises(ValueError, match="pixels must be a number from 0 to below 28"):
            gym.make("MNISTBandit-v0", warp=wrong)


def test_accuracy_refuses_a_model_with_other_classes():
    model = SVPG("RWTAPolicy", ArrayBandit(np.eye(3), [0, 1, 2]))
    with pytest.raises(ValueError, match="classes"):
        accuracy(model, ArrayBandit(np.eye(3), [0, 2, 2]))
    with pytest.raises(ValueError, match="split"):
        BanditVecEnv(ArrayBandit(np.eye(3), [0, 1, 2]), split="test")
