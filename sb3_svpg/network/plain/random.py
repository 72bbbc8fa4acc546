"""The counter-based generator of :mod:`sb3_svpg.kernels.arithmetic.random` in torch, draw for draw."""

import torch as th

from sb3_svpg.kernels.arithmetic.random import GOLDEN, MULTIPLIERS, N_USES, NORMAL_BITS, NORMAL_QUANTILES

_WORD = 0xFFFFFFFF


def _hash(seed: th.Tensor, place: th.Tensor | int) -> th.Tensor:
    word = (seed + place * GOLDEN) & _WORD
    word = ((word ^ (word >> 16)) * MULTIPLIERS[0]) & _WORD
    word = ((word ^ (word >> 15)) * MULTIPLIERS[1]) & _WORD
    return word ^ (word >> 16)


def _bits(keys: th.Tensor, use: int, step: int, count: int) -> th.Tensor:
    seeds = _hash(_hash(keys, 1), step * N_USES + use)
    return _hash(seeds[:, None], th.arange(count, device=keys.device))


def uniform(keys: th.Tensor, use: int, step: int, count: int) -> th.Tensor:
    """``count`` draws from [0, 1) for each key."""
    return (_bits(keys, use, step, count) >> 8).float() * 2.0**-24


def normal(keys: th.Tensor, use: int, step: int, count: int) -> th.Tensor:
    """``count`` standard normal draws for each key."""
    return th.as_tensor(NORMAL_QUANTILES, device=keys.device)[_bits(keys, use, step, count) >> (32 - NORMAL_BITS)]
