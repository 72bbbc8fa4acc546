"""The running statistics of the inputs: what they withstand, and that one row at a time gives the same."""

import numba
import numpy as np
import pytest
from gymnasium import spaces
from helpers import ScriptedEnv

from sb3_svpg import FeedbackSVPG
from sb3_svpg.kernels.inputs.scaling import adapt_to_row, encode
from sb3_svpg.network.activity import as_rates
from sb3_svpg.policy.observations import ObservationEncoder

SHAPE = 3000, 20
STEPS = np.arange(SHAPE[0])[:, None]


def adapted(rows, space=None):
    encoder = ObservationEncoder(space or spaces.Box(-np.inf, np.inf, rows.shape[1:], rows.dtype.type), "auto")
    encoder.adapt(encoder.flatten(rows)[0])
    return encoder


def rates(encoder, rows):
    return as_rates(encoder.rates(encoder.flatten(rows)[0]))


def policy_for(space, name="RWTAPolicy", **options):
    return FeedbackSVPG(name, ScriptedEnv(space), policy_kwargs={"n_circuits": 2, **options}, seed=0).policy


@numba.njit
def stream(inputs, rows, least_share):
    """What the state neurons transmit for each row, before it is counted."""
    sent, scratch = np.empty(rows.shape, np.float32), np.empty((2, rows.shape[1]), np.float32)
    for index in range(len(rows)):
        encode(inputs.encoding, rows[index], sent[index])
        for column in range(rows.shape[1]):
            sent[index, column] -= inputs.conditioning.centre[column]
            sent[index, column] *= inputs.conditioning.gains[column]
        adapt_to_row(inputs, rows[index], scratch, least_share)
    return sent


@pytest.mark.parametrize("share", [0.01, 0.3])
@pytest.mark.parametrize("kind", [-9999, 1e30, -1e300, 99, "both ends", "scattered", "at first"])
def test_moments_are_those_of_the_sound_values(kind, share):
    rng = np.random.default_rng(0)
    sound, noise = rng.normal(20, 2, SHAPE), rng.normal(size=SHAPE)
    bad = {"both ends": 9999 * np.sign(noise), "scattered": 1e6 * noise, "at first": -9999}.get(kind, kind)
    is_bad = share * len(sound) > STEPS if kind == "at first" else rng.random(SHAPE) < share
    mean, spread = adapted(np.where(is_bad, bad, sound)).varying_moments()
    np.testing.assert_allclose(mean, 20, atol=0.2)
    np.testing.assert_allclose(spread, 2, atol=0.15)


@pytest.mark.parametrize("sigma", [1, 2, 3])
def test_a_heavy_tail_leaves_the_middle_of_a_column_apart(sigma):
    rows = np.random.default_rng(0).lognormal(0, sigma, SHAPE)
    lower, upper = rates(adapted(rows), np.quantile(rows, [0.25, 0.75], axis=0))
    assert (upper - lower).min() > 0.15


@pytest.mark.parametrize("sentinel", [0, -9999])
def test_a_rare_flag_fills_the_rates(sentinel):
    rows = np.random.default_rng(0).choice([0.0, 1.0, sentinel], SHAPE, p=[0.97, 0.01, 0.02])
    off, on = rates(adapted(rows), np.outer([0, 1], np.ones(20)))
    np.testing.assert_allclose(on - off, np.tanh(0.5), atol=1e-6)


def test_a_constant_is_ignored_until_it_varies():
    settings = np.array([9.81, 0.0, 775.1, -3e-7])
    encoder = adapted(np.tile(np.float32(settings), (5000, 1)))
    np.testing.assert_allclose(rates(encoder, np.array([settings, settings + 1])), 0.5, atol=1e-6)
    encoder.adapt(np.random.default_rng(0).normal(settings, 0.1, (500, 4)))
    np.testing.assert_allclose(encoder.varying_moments()[1], 0.1, rtol=0.15)


def test_a_reading_that_moves_far_is_followed():
    rows = np.random.default_rng(0).normal(size=SHAPE) * np.where(STEPS < 1500, 1e-4, 1)
    np.testing.assert_allclose(adapted(rows).varying_moments()[1], 1, rtol=0.2)


@pytest.mark.parametrize("age, n_to_move", [(10_000, 1000), (100_000, 20_000)])
def test_the_older_the_statistics_the_longer_a_move_must_last(age, n_to_move):
    rng = np.random.default_rng(0)
    encoder = adapted(rng.normal(size=(age, 1)))
    encoder.adapt(rng.normal(1000, size=(age // 100, 1)))
    assert 1 < encoder.varying_moments()[1] < 1.4
    encoder.adapt(rng.normal(1000, size=(n_to_move, 1)))
    assert encoder.varying_moments()[0] > 500


@pytest.mark.parametrize("shape, high", [((32,), 1000), ((40,), 1), ((300,), 1), ((6, 6), 1000), ((6, 6), 255)])
def test_a_small_reading_among_large_ones_fills_the_rates(shape, high):
    rng = np.random.default_rng(0)
    rows = rng.uniform(0, high, (200, *shape))
    rows.reshape(200, -1)[:, 0] = (flags := rng.integers(2, size=200)) * high / 1000
    own = rates(adapted(rows, spaces.Box(0, high, shape)), rows)[:, 0]
    assert own[flags == 1].min() - own[flags == 0].max() > 0.4


@pytest.mark.parametrize("name", ["RWTAPolicy", "CnnRWTAPolicy"])
@pytest.mark.parametrize(
    "codes, expected", [([0, 1, 2], [0, 127, 254]), ([0, 1, 2, 255], [0, 63, 126, 255]), ([0, 1, 90], [0, 1, 90])]
)
def test_small_codes_in_a_byte_grid_are_spread_out(name, codes, expected):
    space = spaces.Dict(grid=spaces.Box(0, 255, (6, 6), np.uint8), speed=spaces.Box(-9, 9, (1,)))
    policy, ranks = policy_for(space, name), np.random.default_rng(0).integers(len(codes), size=(99, 6, 6))
    seen = {"grid": np.uint8(codes)[ranks], "speed": np.zeros((99, 1))}
    policy.adapt_encoding(policy.encoder.flatten(seen)[0])
    loaded, wanted = policy_for(space, name), np.take(expected, ranks).reshape(99, -1) / 255
    loaded.load_state_dict(policy.state_dict())
    np.testing.assert_allclose(rates(loaded.encoder, seen)[:, :36], wanted, atol=1e-6)
    low, scale = loaded.encoder.to_levels()
    np.testing.assert_allclose(((seen["grid"].reshape(99, -1) - low[:36]) * scale[:36]).clip(0, 1), wanted, atol=1e-6)


def test_a_faint_channel_and_signed_codes_get_their_own_zoom():
    rng = np.random.default_rng(0)
    rows = np.stack([rng.uniform(-100, 100, (9, 6, 6)), rng.integers(-1, 2, (9, 6, 6))], 1)
    policy = policy_for(spaces.Box(-100, 100, (2, 6, 6)), "CnnRWTAPolicy")
    policy.adapt_encoding(policy.encoder.flatten(rows)[0])
    wanted = 0.5 + rows / np.array([200, 2])[:, None, None]
    np.testing.assert_allclose(rates(policy.encoder, rows), wanted.reshape(9, -1), atol=1e-6)


@pytest.mark.parametrize("contrast", [1, 2])
def test_a_picture_keeps_its_bounds_and_shares_one_gain(contrast):
    rng = np.random.default_rng(0)
    rows = (rng.random((400, 196)) * (rng.random((400, 196)) < np.linspace(0, 0.5, 196))).astype(np.float32)
    policy = policy_for(spaces.Box(0, 1, (196,)), input_contrast=contrast)
    policy.adapt_encoding(rows)
    assert np.array_equal(policy.encoder.rates(rows), rows)
    tuned = policy.network.tuned(rows)
    np.testing.assert_allclose(policy.network.input_centre, tuned.mean(0), atol=1e-6)
    np.testing.assert_allclose(policy.network.input_gains, tuned.var(0).mean() ** -0.5, rtol=1e-5)


def test_one_row_at_a_time_agrees_with_a_batch_and_is_sane_from_the_first():
    space = spaces.Dict(a=spaces.Box(-np.inf, np.inf, (4,)), b=spaces.Box(0, 255, (6, 6), np.uint8))
    rng, (online, batched) = np.random.default_rng(0), (policy_for(space) for _ in range(2))
    rows = np.c_[rng.normal([0, 1e4, 5, 0], [1e-3, 50, 0, 1], (3000, 4)), rng.integers(3, size=(3000, 36))]
    rows[::7, 3] = -9999
    sent = stream(online.input_views(), rows, 0.0)
    batched.adapt_encoding(rows)
    assert abs(sent).max() < 10
    assert np.array_equal(online.encoder.rates(rows), batched.encoder.rates(rows))
    np.testing.assert_allclose(sent[-1], batched.network.transmitted(batched.encoder.rates(rows[-1:]))[0], atol=0.05)


def test_a_least_share_follows_drift():
    rows = np.random.default_rng(0).normal(size=SHAPE) + STEPS / 100
    policy = policy_for(spaces.Box(-np.inf, np.inf, SHAPE[1:]))
    stream(policy.input_views(), rows, 0.01)
    np.testing.assert_allclose(policy.encoder.varying_moments()[0], 29, atol=0.3)
