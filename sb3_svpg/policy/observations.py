"""Observations to input firing rates in [0, 1]."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import torch as th
from gymnasium import spaces

from sb3_svpg.common.checks import check_choice
from sb3_svpg.kernels.inputs import moments
from sb3_svpg.kernels.inputs.ranges import Ranges
from sb3_svpg.kernels.inputs.scaling import USUAL_SPREAD, Encoding, count_rows, scale_to_rates, watch_ranges
from sb3_svpg.network.activity import pack
from sb3_svpg.policy.parts import Part
from sb3_svpg.policy.statistics import KeepsStatistics
from sb3_svpg.policy.transfer import key_order

# Bounds further apart than this are taken to mean "unbounded": ordinary values would all get the same rate.
WIDEST_BOUNDS = 1e4
_SHORT = 128
# Settled statistics weigh as much as so many rows: several times those for which an actor waits for a new critic.
_SETTLED = 200_000
# This share of logged readings lies within so many spreads, where the sigmoid still tells them apart.
_TOLD_APART, _STEEP_SPREADS = 0.998, 2.5


class ObservationEncoder(KeepsStatistics):
    """A bounded element maps linearly to [0, 1]. Any other is standardised by its running mean and variance and
    goes through a sigmoid. The statistics are buffers, so they are saved with the policy.

    Statistics from a file of format 3 or earlier have no ``history``. With them it goes on as they were made: by plain
    moments, with no zoom, and with a looser idea of a picture.

    :param scaling: ``"bounds"``; ``"running"`` to treat every element of a Box as unbounded; or ``"auto"``, which
        keeps the bounds of pictures alone, and zooms in on those that use little of them.
    :param pictures: for convolutions: the keys to encode first. Frames of bytes then stay bytes, as their own rates.
    :param pixels: for convolutions: the input at each row, column and channel.
    """

    count: th.Tensor
    history: th.Tensor
    statistics: th.Tensor

    def __init__(
        self,
        space: spaces.Space,
        scaling: str = "bounds",
        pictures: Sequence[str] = (),
        pixels: np.ndarray | None = None,
    ) -> None:
        super().__init__()
        check_choice("observation_scaling", scaling, ("bounds", "running", "auto"))
        self.keys = (
            sorted(space.spaces, key=lambda key: key not in pictures)
            if isinstance(space, spaces.Dict) and space.spaces
            else None
        )
        named = [(space[key], f"observation[{key!r}]") for key in self.keys] if self.keys else [(space, "observation")]  # type: ignore[index]
        self.parts = [Part(*pair) for pair in named]
        self.scaling, self.n_pictures, self.pixels = scaling, len(pictures), pixels
        self.n_observed = sum(part.width for part in self.parts)
        is_short = isinstance(space, spaces.Box) and len(space.shape) == 1 and self.n_observed <= _SHORT
        self._plain_shape = space.shape if is_short else None
        self.register_buffer("count", th.zeros((), dtype=th.float64))
        if self.keys:
            self.register_buffer("key_order", key_order(self.keys))
        self.add_inner_parts([])

    def follow_keys(self, order: th.Tensor) -> bool:
        """Lay the inputs out in another ``key_order``. Return whether that changed them; inner parts are then gone."""
        assert self.keys is not None
        ranked, pictures = sorted(self.keys, key=str), self.keys[: self.n_pictures]
        if sorted(ranks := order.round().long().tolist()) != list(range(len(ranked))):
            raise ValueError(f"These weights were not learned on the keys {ranked} in any one order")
        keys = sorted((ranked[rank] for rank in ranks), key=lambda key: key not in pictures)
        if keys == self.keys:
            return False
        parts = [self.parts[self.keys.index(key)] for key in keys]
        if any(new.shape != old.shape for new, old in zip(parts[: self.n_pictures], self.parts, strict=False)):
            raise ValueError(f"These weights were learned on pictures in the order {keys}. Give the keys in that order")
        self.keys, self.parts = keys, parts
        self.register_buffer("key_order", key_order(keys))
        self.add_inner_parts([])
        return True

    def add_inner_parts(self, parts: Sequence[Part]) -> None:
        """Inputs that the agent makes itself, such as a memory's traces. They follow the observation's."""
        self.all_parts = [*self.parts, *parts]
        self.bounds = np.array(
            [np.concatenate([getattr(one, end) for one in self.all_parts]) for end in ("low", "high")]
        )
        self.n_inputs = self.bounds.shape[1]
        self._channels = np.arange(self.n_inputs)
        if self.pixels is not None:
            self._channels[self.pixels] = np.arange(self.pixels.shape[2])
        self._arrange(is_robust=True)

    def places(self) -> Iterator[tuple[Part, int, int]]:
        """Each part of the observation, its first input and its end."""
        end = 0
        for part in self.parts:
            yield part, end, (end := end + part.width)

    def _arrange(self, is_robust: bool) -> None:
        """Choose each input's encoding, and start its statistics afresh."""
        self.is_robust, self.epsilon = is_robust, 1e-300 if is_robust else 1e-16
        (low, high), widths = self.bounds, [part.width for part in self.all_parts]
        are_pictures = [
            part.is_picture(is_robust) or (is_robust and index < self.n_pictures and part.has_one_range)
            for index, part in enumerate(self.all_parts)
        ]
        is_box, is_pixel = np.repeat([[part.is_box for part in self.all_parts], are_pictures], widths, 1)
        by_bounds = is_pixel if self.scaling == "auto" else self.scaling == "bounds"
        with np.errstate(over="ignore", invalid="ignore"):
            width = high - low
        is_squashed = is_box & ~(by_bounds & (width <= WIDEST_BOUNDS))
        self.squashed, self.uses_bounds = np.flatnonzero(is_squashed), bool((is_box & ~is_squashed).any())
        self.low = np.where(is_squashed, 0, low)
        self.scale = np.divide(1, width, out=np.zeros_like(width), where=(width > 0) & ~is_squashed)
        # Inputs that share a spread. Bounds say little of a reading's own, so each such reading is a group by itself.
        starts_group = is_box & ~is_squashed & ~is_pixel
        starts_group[1:] |= starts_group[:-1].copy()
        starts_group[np.cumsum([0, *widths[:-1]])] = True
        self.groups = np.flatnonzero(starts_group)
        # Standardised readings need little gain, and one that wakes after a long rest would drown the others.
        self.least_spreads = is_squashed[self.groups] * (USUAL_SPREAD / 2 if is_robust else 0.0)
        quiet = np.repeat([part.least_spread for part in self.all_parts], widths)
        self.least_spreads = np.maximum(self.least_spreads, quiet[self.groups])
        # float32 would lose small changes of a large value before they are standardised.
        self.dtype = np.float64 if len(self.squashed) or np.abs(low).max(initial=0) > WIDEST_BOUNDS else np.float32
        pixels = slice(sum(widths[: self.n_pictures]))
        are_bytes = (self.low[pixels] == 0).all() and (self.scale[pixels] == 1 / 255).all()
        self.n_byte_parts, self._n_bytes = (self.n_pictures, pixels.stop) if are_bytes else (0, 0)
        self._are_bytes = [
            part.dtype == np.uint8 and is_pixel[first] and self.scale[first] == 1 / 255
            for part, first, _ in self.places()
        ]
        self._start_statistics(is_box & is_pixel & (self.scale > 0) & is_robust)

    def _start_statistics(self, is_watched: np.ndarray) -> None:
        errors = [2 * float(np.finfo(part.dtype).eps) if part.dtype.kind == "f" else 0.0 for part in self.all_parts]
        self._rounding = np.repeat(errors, [part.width for part in self.all_parts])[self.squashed]
        spans = [(first, end, self.scaling == "auto") for _, first, end in self.places() if is_watched[first]]
        self._spans, self._pools = np.array(spans, np.int64).reshape(-1, 3), np.zeros(self.n_inputs, np.int32)
        pools, self._pools[is_watched] = np.unique(self._channels[is_watched], return_inverse=True)
        mean_and_variance = th.tensor([[0.0], [1.0]], dtype=th.float64)
        self.register_buffer("statistics", mean_and_variance.repeat(1, len(self.squashed)))
        history = th.zeros(len(self.squashed) * self.is_robust, moments.HISTORY_SIZE, dtype=th.float64)
        self.register_buffer("history", history, persistent=self.is_robust)
        self.register_buffer("usage", th.zeros(3, len(pools), dtype=th.float64), persistent=self.is_robust)

    def _load_from_state_dict(self, state_dict: Any, prefix: str, *args: Any) -> None:
        if f"{prefix}statistics" in state_dict and (f"{prefix}history" in state_dict) != self.is_robust:
            self._arrange(not self.is_robust)
        super()._load_from_state_dict(state_dict, prefix, *args)
        if len(self._spans):
            self.adapt(np.empty((0, self.n_inputs), self.dtype))

    def encoding(self) -> Encoding:
        """Views for the kernels, which last until other statistics are loaded."""
        buffers: Any = self._buffers
        statistics, history, count, usage = (
            buffers[name].numpy() for name in ("statistics", "history", "count", "usage")
        )
        ranges = Ranges(self._spans, self._pools, self.bounds, usage)
        return Encoding(
            self.low, self.scale, self.squashed, statistics, self.epsilon, history, self._rounding, count[None], ranges
        )

    def flatten(self, observation: Any) -> tuple[np.ndarray, bool]:
        """Check an observation or a batch of them. Return a row of numbers for each, and whether it was a batch."""
        if self.keys is None:
            if type(observation) is np.ndarray and observation.size <= _SHORT and observation.dtype.kind == "f":
                # A few short vectors, as on every step of a small task. Python sums them quicker than NumPy would.
                rows = observation[None] if (is_one := observation.ndim == 1) else observation
                if rows.shape[1:] == self._plain_shape and math.isfinite(sum(rows.ravel().tolist())):
                    return rows.astype(self.dtype, order="C"), not is_one
            if isinstance(observation, tuple) and len(observation) == 2 and isinstance(observation[1], dict):
                raise ValueError("Got (observation, info) from env.reset(); pass the observation alone")
            values, batched = self._columns(0, observation)
            if self.n_byte_parts and values.dtype == np.uint8:
                return values.copy(), batched
        else:
            given = list(observation) if isinstance(observation, dict) else type(observation).__name__
            if not isinstance(observation, dict) or set(self.keys) - set(observation):
                raise ValueError(f"The observation must be a dict with the keys {self.keys}; got {given}")
            pieces = [self._columns(index, observation[key]) for index, key in enumerate(self.keys)]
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

    def with_inner(self, values: np.ndarray, inner: np.ndarray) -> np.ndarray:
        """Rows from :meth:`flatten`, followed by the inner parts."""
        if values.dtype.names:
            return pack(values["pixels"], np.concatenate([values["readings"], inner], 1))
        return pack(values, inner) if values.dtype == np.uint8 else np.concatenate([values, inner], 1)

    def as_rows(self, values: np.ndarray) -> np.ndarray:
        """Rows from :meth:`flatten`, with or without the inner parts, as one array of floats."""
        if values.dtype.names:
            return np.concatenate([values["pixels"], values["readings"]], 1, dtype=self.dtype)
        if values.shape[1:] not in ((self.n_inputs,), (self.n_observed,)):
            raise ValueError(f"Expected rows of {self.n_inputs} values; got shape {values.shape}")
        return np.ascontiguousarray(values, self.dtype)

    def rates(self, values: np.ndarray) -> np.ndarray:
        """The firing rates for rows from :meth:`flatten`."""
        if values.dtype.names:
            return pack(self._zoomed(values["pixels"]), self._scaled(values["readings"].copy(), self._n_bytes))
        if self.n_byte_parts and values.dtype == np.uint8 and values.shape[1:] == (self.n_inputs,):
            return self._zoomed(values)
        return self._scaled(values, 0)

    def to_levels(self) -> tuple[np.ndarray, np.ndarray]:
        """``low`` and ``scale`` such that a rate is ``(value - low) * scale``, clipped; or if squashed, its sigmoid."""
        low, scale, (mean, variance) = self.low.copy(), self.scale.copy(), self.statistics.numpy()
        low[self.squashed], scale[self.squashed] = mean, 1 / np.sqrt(variance + self.epsilon)
        return low, scale

    def varying_moments(self) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the spread of each squashed input. The spread of a constant is 0."""
        mean, variance = self.statistics.numpy()
        varies = self.encoding().history[:, moments.N_DISTINCT] > 1 if self.is_robust else variance > self.epsilon
        return mean, np.sqrt(variance) * varies

    def _zoomed(self, pixels: np.ndarray) -> np.ndarray:
        scale = self.scale[: self._n_bytes]
        if scale.max() == 1 / 255:
            return pixels
        return np.minimum(pixels * np.rint(255 * scale).astype(np.uint16), 255).astype(np.uint8)

    def _scaled(self, values: np.ndarray, first: int) -> np.ndarray:
        """The rates of the inputs from ``first`` on."""
        statistics: Any = self._buffers["statistics"]
        if values.shape[1:] != (self.n_inputs - first,) or statistics.shape != (2, len(self.squashed)):
            raise ValueError(f"Expected rows of {self.n_inputs - first} values; got shape {values.shape}")
        rates, low, scale, squashed = np.empty(values.shape, np.float32), self.low, self.scale, self.squashed
        if first:
            low, scale, squashed = low[first:], scale[first:], squashed - first
        if scale_to_rates(rates, values, low, scale, squashed, statistics.numpy(), self.epsilon):
            self.check_bounds(values, first)
        return rates

    def check_bounds(self, values: np.ndarray, first: int = 0) -> None:
        """Refuse what is too far outside the bounds that scale it to be noise. Nearer values are clipped."""
        low, high = np.where(self.scale[first:] > 0, self.bounds[:, first:], [[-1e300], [1e300]])
        distances = abs((values - low) / (high - low) - 0.5)
        sample, place = np.unravel_index(distances.argmax(), values.shape)
        # What only a zoom clips is within its bounds.
        if distances[sample, place] > 10:
            raise ValueError(
                f"Observation element {first + place} is {values[sample, place]:g}, far outside its bounds of "
                f"{low[place]:g} to {high[place]:g}. Give it in the unit and scale of those bounds, correct the "
                "env's observation_space, or use observation_scaling='running'"
            )

    def _columns(self, index: int, observation: Any) -> tuple[np.ndarray, bool]:
        part = self.parts[index]
        values, batched = part.columns(observation)
        is_scaled_down = values.dtype.kind == "f" and self._are_bytes[index] and values.min(initial=0) >= 0
        if is_scaled_down and values.max(initial=0) <= 1 and (values % 1).any():
            raise ValueError(
                f"The {part.name} is a picture of bytes, from 0 to 255, but holds only fractions from 0 to 1. Give it "
                "in the unit and scale of the env"
            )
        return values, batched

    def widen_to(self, values: np.ndarray) -> None:
        """Let each spread grow over these rows until a gap stops it, as that before a sentinel does.

        One row at a time, it would stay near that of a controller's calm states, and all others would look alike.
        """
        rows, statistics = self.as_rows(values), self.statistics.numpy()
        for entry in np.flatnonzero(self.varying_moments()[1]) if self.is_robust else ():
            column, (mean, variance) = rows[:, self.squashed[entry]].astype(np.float64), statistics[:, entry]
            ends = np.maximum(np.sort(abs(column - mean)), moments.NEAR * variance**0.5)
            end = ends[np.argmax(np.r_[ends[1:] > 2 * ends[:-1], True])]
            near = column[abs(column - mean) <= end]
            spread = max(near.std(), np.quantile(abs(near - near.mean()), _TOLD_APART) / _STEEP_SPREADS)
            if spread**2 > variance:
                statistics[:, entry] = near.mean(), spread**2

    def settle(self) -> None:
        """From now on the statistics move slowly. An actor that cannot yet learn would not keep up with them."""
        if self.count > moments.EARLY:
            self.count.clamp_(min=_SETTLED)
            is_begun = self.history[:, moments.N_DISTINCT] == moments.N_FIRSTS
            self.history[is_begun, moments.WEIGHT] = self.history[is_begun, moments.WEIGHT].clamp(min=_SETTLED)

    def fade_to(self, count: float) -> None:
        """The rows so far weigh no more than so many."""
        self.count.clamp_(max=count)
        self.history[:, moments.WEIGHT].clamp_(max=count)

    def adapt(self, values: np.ndarray) -> None:
        """Add rows from :meth:`flatten` to the running statistics."""
        if (rows := self.as_rows(values)).shape[1] != self.n_inputs:
            raise ValueError(f"Expected rows of {self.n_inputs} values; got shape {rows.shape}")
        count_rows(encoding := self.encoding(), rows)
        if len(self._spans):
            watch_ranges(encoding, rows)
