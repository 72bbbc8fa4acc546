"""One plain description of a trained policy. Every export is written from it, and none reads the live network.

It is a copy, in NumPy arrays that cannot be written to, so further learning does not change it.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from sb3_svpg.kernels.settling.mean_field import Schedule
from sb3_svpg.kernels.spikes.threshold_spikes import Neurons
from sb3_svpg.network.dynamics import Dynamics
from sb3_svpg.network.geometry import Windows
from sb3_svpg.network.tuning import sharpen

# The most by which rounding a reading to float32 may move its level.
_LEVEL_TOLERANCE = 0.01


@dataclass(frozen=True, eq=False)
class Normaliser:
    """A ``VecNormalize``: ``(value - mean) / spread``, clipped to ``±limit``."""

    mean: np.ndarray
    spread: np.ndarray
    limit: float


@dataclass(frozen=True, eq=False)
class Part:
    """One array of an observation, or an action. Flattened, it is ``size`` values, which fill ``width`` columns.

    :param key: in a Dict; otherwise ``"observation"`` or ``"action"``.
    :param is_unit_picture: it is a picture whose bounds are 0 and 1.
    :param counts: for choices, how many values each has, from its entry in ``start`` on. Each value gets a column,
        which is 1 if it is the one chosen. None for quantities, which are their own columns.
    :param normalisers: innermost first.
    """

    key: Any
    shape: tuple[int, ...]
    dtype: np.dtype
    is_image: bool
    is_unit_picture: bool
    counts: np.ndarray | None
    start: np.ndarray | None
    normalisers: tuple[Normaliser, ...] = ()

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def width(self) -> int:
        return self.size if self.counts is None else int(self.counts.sum())

    @property
    def is_wide(self) -> bool:
        """Whether it has quantities that a float32 may have to round."""
        return self.counts is None and not np.can_cast(self.dtype, np.float32)

    def stood_for(self) -> tuple[np.ndarray, np.ndarray]:
        """For each column of choices: the element that it belongs to, and the value that it stands for."""
        assert self.counts is not None and self.start is not None
        owners = np.repeat(np.arange(self.size), self.counts)
        return owners, np.arange(self.width) - (self.counts.cumsum() - self.counts)[owners] + self.start[owners]


@dataclass(frozen=True, eq=False)
class Encoding:
    """The parts' columns, and then what a memory shows, become the input rates.

    A level is ``(value - low) * scale``. A rate is its sigmoid where ``is_squashed``, and otherwise the level clipped
    to [0, 1]. The inputs fire at ``(rate - 1/2) * contrast + 1/2``, clipped likewise.

    :param keys: those of a Dict, in its own order, which need not be the parts'. None if it is no Dict.
    """

    parts: tuple[Part, ...]
    keys: tuple[Any, ...] | None
    low: np.ndarray
    scale: np.ndarray
    is_squashed: np.ndarray
    contrast: float

    @property
    def n_observed(self) -> int:
        return sum(part.width for part in self.parts)

    @property
    def n_inputs(self) -> int:
        return len(self.low)

    def places(self) -> Iterator[tuple[Part, slice]]:
        """Each part, and its columns."""
        first = 0
        for part in self.parts:
            yield part, slice(first, first := first + part.width)

    def check_float32(self, caller: str) -> None:
        """Refuse a reading that varies so little beside its size that a float32 would blur it."""
        for part, own in self.places():
            size, scale = self.low[own], self.scale[own]
            for one in reversed(part.normalisers):
                size, scale = one.mean + one.spread * size, scale / one.spread
            is_rounded = part.is_wide & (abs(size) >= 2**24 * (part.dtype.kind != "f"))
            for element in np.flatnonzero(is_rounded & (abs(size) * 2.0**-24 * scale > _LEVEL_TOLERANCE)):
                raise ValueError(
                    f"{caller} takes readings as float32, which is too coarse for element {element} of {part.key!r}: "
                    f"it varies by {1 / scale[element]:.2g} near {size[element]:.9g}. Subtract its offset in the env"
                )

    def rates(self, columns: np.ndarray) -> np.ndarray:
        """Those at which the inputs fire, for rows of columns that any normalisers have been through."""
        levels = (columns - self.low) * self.scale
        rates = np.where(self.is_squashed, 1 / (1 + np.exp(-levels.clip(-700, 700))), levels.clip(0, 1))
        return sharpen(rates.astype(np.float32), self.contrast)


@dataclass(frozen=True, eq=False)
class Memory:
    """The tables of :mod:`sb3_svpg.kernels.inputs.memory`. A state is a row of ``size`` numbers: whether the episode is
    running, the observation's channels, the action's, and the traces. Zeros start an episode.

    :param taps: of the observation's columns, with the limits that the present statistics give.
    :param action_taps: of the columns of ``action``. They have no limits.
    """

    size: int
    taps: np.ndarray
    n_channels: int
    action: Part
    action_taps: np.ndarray
    n_action_channels: int
    traces: np.ndarray


@dataclass(frozen=True, eq=False)
class Layer:
    """
    :param neurons: its columns among all neurons; for inputs, among the inputs.
    :param sizes: the neurons of each circuit; none for inputs, and for a linear output.
    :param is_threshold: its circuits are of threshold neurons, and not a softmax.
    """

    name: str
    neurons: slice
    sizes: tuple[int, ...]
    is_input: bool = False
    is_threshold: bool = False

    @property
    def size(self) -> int:
        return self.neurons.stop - self.neurons.start


@dataclass(frozen=True, eq=False)
class Projection:
    """Source neurons transmit ``gain * (rate - centre)`` through the weights. A convolution's padding transmits 0.

    :param weights: (source, target); or with ``windows``, (row x column x source channel of a window, channel).
    :param bits: of each weight; None for floats.
    """

    name: str
    source: Layer
    target: Layer
    weights: np.ndarray
    gain: np.ndarray
    centre: np.ndarray
    windows: Windows | None
    bits: int | None

    def effective(self) -> np.ndarray:
        """What a unit of each source's rate adds to each target's potential, as (source, target) for any kind.

        With these, a potential starts from ``Network.resting``.
        """
        if (windows := self.windows) is None:
            return self.gain[:, None] * self.weights
        matrix = np.zeros((self.source.size, windows.n_positions, windows.channels), self.weights.dtype)
        sources, ranks = np.nonzero(windows.taps[..., 0] >= 0)
        rows, firsts = windows.taps[sources, ranks].T
        matrix[sources, firsts // windows.channels] = self.gain[sources, None] * self.weights[rows]
        return matrix.reshape(self.source.size, -1)

    def filters(self) -> np.ndarray:
        """A convolution's weights as (channel, source channel, row, column)."""
        assert self.windows is not None
        return self.weights.reshape(*self.windows.size, -1).transpose(3, 2, 0, 1)

    @cached_property
    def grid(self) -> tuple[float, np.ndarray]:
        """With ``bits``: a step, and the whole numbers of steps that the weights are."""
        assert self.bits is not None
        sizes = np.unique(abs(self.weights[self.weights != 0])).astype(np.float64)
        if not len(sizes):
            return 1.0, np.zeros(self.weights.shape, np.int32)
        # The network keeps no step. The largest weight is a whole number of them, and the fewest that fit will do.
        counts = np.arange(len(sizes), max(2 ** (self.bits - 1), 2))
        for part in np.array_split(sizes, min(len(sizes), 256)):
            wholes = part * (counts / sizes[-1])[:, None]
            counts = counts[(abs(wholes - wholes.round()) <= 4e-7 * wholes).all(1)]
        if not len(counts):
            raise ValueError(
                f"The weights of {self.name} are not on a grid of {self.bits} bits; call "
                f"model.compress(weight_bits={self.bits}) after changing them"
            )
        step = float(sizes[-1] / counts[0])
        return step, np.rint(self.weights / step).astype(np.int32)


@dataclass(frozen=True, eq=False)
class Threshold:
    """On rates, a circuit of k is at the fixed point of ``q = max(0, (u + 1) / k + inhibition (1 - Σq))``, up to
    ``highest_rate``.

    :param neurons: the spiking ones. Their scales go with the network's projections, and multiply the effective
        weights.
    """

    inhibition: float
    highest_rate: float
    neurons: Neurons


@dataclass(frozen=True, eq=False)
class Network:
    """
    :param inputs: the layers of inputs: one, or a picture and the readings beside it.
    :param layers: the others, bottom up. The last is the output.
    :param bias: of each neuron. ``resting`` is its potential while nothing fires: the bias, less all centring.
    :param schedule: of deterministic settling on rates; None if it decides bottom up.
    :param threshold: None if all circuits are a softmax.
    """

    inputs: tuple[Layer, ...]
    layers: tuple[Layer, ...]
    projections: tuple[Projection, ...]
    bias: np.ndarray
    resting: np.ndarray
    dynamics: Dynamics
    schedule: Schedule | None
    threshold: Threshold | None

    @property
    def output(self) -> Layer:
        return self.layers[-1]

    @property
    def n_inputs(self) -> int:
        return self.inputs[-1].neurons.stop

    @property
    def n_neurons(self) -> int:
        return self.output.neurons.stop

    @property
    def sizes(self) -> list[int]:
        """Of every circuit."""
        return [size for layer in self.layers for size in layer.sizes]

    def even_rates(self) -> np.ndarray:
        return np.repeat(1 / np.array(self.sizes, np.float32), self.sizes)

    def incoming(self, layer: Layer) -> list[Projection]:
        return [one for one in self.projections if one.target is layer]


@dataclass(frozen=True, eq=False)
class Masks:
    """A forbidden action neuron's rate is 0, and any other's at least ``least_rate``.

    :param key: of the part of the observation that is the mask; None if it comes beside the observation.
    :param places: of the flags among that part's elements, which may be a stack of frames.
    """

    key: Any
    places: np.ndarray | None
    least_rate: float


@dataclass(frozen=True, eq=False)
class Grading:
    """See :func:`sb3_svpg.kernels.neurons.grading.best_place`. An action is ``low + place * spacing``.

    :param coarseness: of each circuit; 0 if it has a neuron for every value.
    """

    coarseness: np.ndarray
    valley_depth: float
    spacing: np.ndarray


@dataclass(frozen=True, eq=False)
class Decoding:
    """One circuit for each element of the action.

    :param values: that each action neuron stands for, in the action's dtype.
    :param readout: ``"winner"``, ``"mean"``, or ``"graded"``, which has a ``grading``.
    :param takes_masks: the action is discrete, so a caller may forbid some of its values.
    """

    shape: tuple[int, ...]
    sizes: Sequence[int]
    values: np.ndarray
    readout: str
    grading: Grading | None
    takes_masks: bool

    @property
    def ends(self) -> np.ndarray:
        """The first neuron of each circuit, and then their number."""
        return np.cumsum([0, *self.sizes], dtype=np.int64)

    @property
    def low(self) -> np.ndarray:
        return self.values[self.ends[:-1]]

    @property
    def high(self) -> np.ndarray:
        return self.values[self.ends[1:] - 1]


@dataclass(frozen=True, eq=False)
class Description:
    """From an observation to an action, in this order. A policy may have no memory, and no masks."""

    encoding: Encoding
    memory: Memory | None
    network: Network
    masks: Masks | None
    decoding: Decoding
