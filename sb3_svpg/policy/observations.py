"""Observations to input firing rates in [0, 1]."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch as th
from gymnasium import spaces
from stable_baselines3.common.preprocessing import is_image_space

from sb3_svpg.common.checks import check_choice
from sb3_svpg.kernels.scaling import scale_to_rates
from sb3_svpg.network.activity import pack
from sb3_svpg.policy.statistics import KeepsStatistics

# Bounds further apart than this are taken to mean "unbounded": ordinary values would all get the same rate.
WIDEST_BOUNDS = 1e4
MAX_INPUTS = 10_000_000
_FEWEST_PIXELS = 32
_SUPPORTED = (spaces.Box, spaces.Discrete, spaces.MultiDiscrete, spaces.MultiBinary)


class Part:
    """One array of an observation, as columns of numbers: a Box as it is, a discrete value as one column per value."""

    def __init__(self, space: spaces.Space, name: str) -> None:
        if not isinstance(space, _SUPPORTED):
            raise ValueError(
                f"Unsupported {name} space {space}. Allowed: Box, Discrete, MultiDiscrete, MultiBinary, and a Dict of "
                "those. gymnasium.wrappers.FlattenObservation turns most others into a Box"
            )
        self.name, self.shape, self.is_image = name, space.shape or (), is_image_space(space)
        self.size, self.is_box = int(np.prod(self.shape)), isinstance(space, spaces.Box)
        self.counts = None
        if isinstance(space, spaces.Discrete | spaces.MultiDiscrete):
            self.counts = np.ravel(space.n if isinstance(space, spaces.Discrete) else space.nvec).astype(np.int64)
            self.start, self.firsts = np.ravel(space.start).astype(np.int64), self.counts.cumsum() - self.counts
        self.width = self.size if self.counts is None else int(self.counts.sum())
        if self.width > MAX_INPUTS:
            raise ValueError(f"The {name} space {space} needs {self.width:,} inputs; the limit is {MAX_INPUTS:,}")
        bounds = (space.low, space.high) if isinstance(space, spaces.Box) else (0, 1)
        self.low, self.high = (np.broadcast_to(np.ravel(bound), self.width).astype(np.float64) for bound in bounds)

    @property
    def is_picture(self) -> bool:
        """Whether it is many like readings on one scale, of which a seldom changing one should not be magnified."""
        is_uniform = bool((self.low == self.low[0]).all() and (self.high == self.high[0]).all())
        return self.width >= _FEWEST_PIXELS and is_uniform and (self.low[0] == 0 or len(self.shape) > 1)

    def columns(self, observation: Any) -> tuple[np.ndarray, bool]:
        values = np.asarray(observation)
        if self.is_image and values.ndim >= 3 and values.shape[-3:] != self.shape:
            # SB3 trains on channel-first images, while the env gives them channel-last.
            moved = np.moveaxis(values, -1, -3)
            values = moved if moved.shape[-3:] == self.shape else values
        batched = values.shape != self.shape
        if batched and (values.ndim == 0 or values.shape[1:] != self.shape):
            raise ValueError(
                f"The {self.name} must have shape {self.shape}, or be a batch of those; got {values.shape}"
            )
        if values.dtype.kind not in "biuf":
            raise ValueError(f"The {self.name} must hold numbers; got dtype {values.dtype}")
        values = values.reshape(-1, self.size)
        if values.dtype.kind == "f" and not np.isfinite(values).all():
            sample, element = np.argwhere(~np.isfinite(values))[0]
            raise ValueError(
                f"The {self.name} is not finite: element {element} of env {sample} is {values[sample, element]}"
            )
        return (values if self.counts is None else self._one_hot(values, self.counts)), batched

    def _one_hot(self, values: np.ndarray, counts: np.ndarray) -> np.ndarray:
        ranks = values.astype(np.int64) - self.start
        if (wrong := (ranks < 0) | (ranks >= counts) | (ranks + self.start != values)).any():
            sample, element = np.argwhere(wrong)[0]
            first, last = self.start[element], self.start[element] + counts[element] - 1
            raise ValueError(
                f"The {self.name} must be an integer from {first} to {last}; got {values[sample, element]}"
            )
        columns = np.zeros((len(values), self.width), np.float32)
        np.put_along_axis(columns, ranks + self.firsts, 1, axis=1)
        return columns


class ObservationEncoder(KeepsStatistics):
    """A bounded element maps linearly to [0, 1]. Any other is standardised by its running mean and variance and
    goes through a sigmoid. The statistics are buffers, so they are saved with the policy.

    :param scaling: ``"bounds"``; ``"running"`` to treat every element of a Box as unbounded; or ``"auto"``, which
        keeps the bounds of pictures alone.
    :param pictures: for convolutions: the keys to encode first. Frames of bytes then stay bytes, as their own rates.
    """

    count: th.Tensor
    statistics: th.Tensor

    def __init__(self, space: spaces.Space, scaling: str = "bounds", pictures: Sequence[str] = ()) -> None:
        super().__init__()
        check_choice("observation_scaling", scaling, ("bounds", "running", "auto"))
        self.keys = (
            sorted(space.spaces, key=lambda key: key not in pictures)
            if isinstance(space, spaces.Dict) and space.spaces
            else None
        )
        named = [(space[key], f"observation[{key!r}]") for key in self.keys] if self.keys else [(space, "observation")]  # type: ignore[index]
        self.parts = [Part(*pair) for pair in named]
        low, high = (np.concatenate([getattr(part, end) for part in self.parts]) for end in ("low", "high"))
        widths = [part.width for part in self.parts]
        is_box = np.repeat([part.is_box for part in self.parts], widths)
        by_bounds = np.repeat(
            [scaling == "bounds" or (scaling == "auto" and part.is_picture) for part in self.parts], widths
        )
        with np.errstate(over="ignore", invalid="ignore"):
            width = high - low
        self.n_inputs = len(low)
        is_squashed = is_box & ~(by_bounds & (width <= WIDEST_BOUNDS))
        self.squashed, self.uses_bounds = np.flatnonzero(is_squashed), bool((is_box & ~is_squashed).any())
        self.low = np.where(is_squashed, 0, low)
        self.scale = np.divide(1, width, out=np.zeros_like(width), where=(width > 0) & ~is_squashed)
        # Inputs that share a spread. Bounds say little of a reading's own, so each such reading is a group by itself.
        starts_group = is_box & ~is_squashed & ~np.repeat([part.is_picture for part in self.parts], widths)
        starts_group[1:] |= starts_group[:-1].copy()
        starts_group[np.cumsum([0, *widths[:-1]])] = True
        self.groups, self.has_warned = np.flatnonzero(starts_group), False
        # float32 would lose small changes of a large value before they are standardised.
        self.dtype = np.float64 if len(self.squashed) or np.abs(low).max(initial=0) > WIDEST_BOUNDS else np.float32
        pixels = slice(sum(widths[: len(pictures)]))
        are_bytes = (self.low[pixels] == 0).all() and (self.scale[pixels] == 1 / 255).all()
        self.n_byte_parts = len(pictures) if are_bytes else 0
        self.register_buffer("count", th.zeros((), dtype=th.float64))
        mean_and_variance = th.tensor([[0.0], [1.0]], dtype=th.float64)
        self.register_buffer("statistics", mean_and_variance.repeat(1, len(self.squashed)))

    def flatten(self, observation: Any) -> tuple[np.ndarray, bool]:
        """Check an observation or a batch of them. Return a row of numbers for each, and whether it was a batch."""
        if self.keys is None:
            if isinstance(observation, tuple) and len(observation) == 2 and isinstance(observation[1], dict):
                raise ValueError("Got (observation, info) from env.reset(); pass the observation alone")
            values, batched = self.parts[0].columns(observation)
            if self.n_byte_parts and values.dtype == np.uint8:
                return values.copy(), batched
        else:
            given = list(observation) if isinstance(observation, dict) else type(observation).__name__
            if not isinstance(observation, dict) or set(self.keys) - set(observation):
                raise ValueError(f"The observation must be a dict with the keys {self.keys}; got {given}")
            pieces = [part.columns(observation[key]) for key, part in zip(self.keys, self.parts, strict=True)]
            if len(sizes := {len(columns) for columns, _ in pieces}) > 1:
                raise ValueError(f"The observation's keys hold batches of different sizes: {sorted(sizes)}")
            return self._join([columns for columns, _ in pieces]), any(batched for _, batched in pieces)
        return np.array(values, self.dtype, order="C"), batched

    def _join(self, pieces: list[np.ndarray]) -> np.ndarray:
        frames, readings = pieces[: self.n_byte_parts], pieces[self.n_byte_parts :]
        if not frames or any(frame.dtype != np.uint8 for frame in frames):
            return np.ascontiguousarray(np.concatenate(pieces, 1), self.dtype)
        pixels = np.concatenate(frames, 1)
        return pack(pixels, np.concatenate(readings, 1, dtype=self.dtype)) if readings else pixels

    def rates(self, values: np.ndarray) -> np.ndarray:
        """The firing rates for rows from :meth:`flatten`."""
        if values.dtype.names:
            pixels = values["pixels"]
            return pack(pixels, self._scaled(values["readings"].copy(), pixels.shape[1]))
        if self.n_byte_parts and values.dtype == np.uint8 and values.shape[1:] == (self.n_inputs,):
            return values
        return self._scaled(values, 0)

    def to_levels(self) -> tuple[np.ndarray, np.ndarray]:
        """``low`` and ``scale`` such that a rate is ``(value - low) * scale``, clipped; or if squashed, its sigmoid."""
        low, scale, (mean, variance) = self.low.copy(), self.scale.copy(), self.statistics.numpy()
        low[self.squashed], scale[self.squashed] = mean, 1 / np.sqrt(variance + 1e-16)
        return low, scale

    def _scaled(self, values: np.ndarray, first: int) -> np.ndarray:
        """The rates of the inputs from ``first`` on."""
        statistics: Any = self._buffers["statistics"]
        if values.shape[1:] != (self.n_inputs - first,) or statistics.shape != (2, len(self.squashed)):
            raise ValueError(f"Expected rows of {self.n_inputs - first} values; got shape {values.shape}")
        rates, bounds, squashed = np.empty(values.shape, np.float32), (self.low, self.scale), self.squashed
        if first:
            bounds, squashed = (self.low[first:], self.scale[first:]), squashed - first
        if scale_to_rates(rates, values, bounds, squashed, statistics.numpy()) and not self.has_warned:
            self.has_warned = True
            self._warn_of_clipping(values, first)
        return rates

    def _warn_of_clipping(self, values: np.ndarray, first: int) -> None:
        levels = (values - self.low[first:]) * self.scale[first:]
        sample, place = np.unravel_index(abs(levels - 0.5).argmax(), values.shape)
        column = first + place
        low, high = self.low[column], self.low[column] + 1 / self.scale[column]
        warnings.warn(
            f"Observation element {column} is {values[sample, place]:g}, far outside its bounds of {low:g} to "
            f"{high:g}, and is clipped. Correct the env's observation_space, or use observation_scaling='running'",
            stacklevel=2,
        )

    def adapt(self, values: np.ndarray) -> None:
        """Add rows from :meth:`flatten` to the running statistics (the pairwise update of Chan et al.)."""
        self.count.numpy()[...] += len(values)
        if len(self.squashed):
            last = values["readings"] if values.dtype.names else values
            share, batch = len(values) / self.count.item(), last[:, self.squashed - self.n_inputs]
            mean, variance = self.statistics.numpy()
            shift = batch.mean(0) - mean
            variance = (1 - share) * (variance + share * shift**2) + share * batch.var(0)
            self.statistics.copy_(th.from_numpy(np.array([mean + share * shift, variance])))
