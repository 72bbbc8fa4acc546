"""A step of the Stream AC baseline, with its gradients written out.

It is the twin of :class:`sb3_svpg.baselines.stream_steps.TorchStep`, which has the equations.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from sb3_svpg.kernels.compiling.jit import inner, steady_kernel
from sb3_svpg.kernels.compiling.vectors import FLOAT_BYTES, address, floats

# How the last step ended. START: there is none to learn from.
GOES_ON, TERMINATED, TRUNCATED, START = range(4)
LEAK, NORM_EPSILON = 0.01, 1e-5
PEAK_DECAY, LEAST_PEAK = 0.99995, 1e-8
LEAST_SPREAD, VARIANCE_EPSILON = 1e-4, 1e-8
# Of inputs and rewards, in spreads. A few equal rewards have no spread, and a huge error would linger in the peaks.
LIMIT = 10.0
# Smaller values count as 0, since arithmetic on subnormal numbers is many times slower.
_NEGLIGIBLE = np.float32(1e-18)
_ZERO, _ONE = np.float32(0), np.float32(1)


class Network(NamedTuple):
    """The first three hold each layer's matrix (output, input) and then its bias. ``sizes`` starts with the inputs."""

    weights: np.ndarray
    traces: np.ndarray
    peaks: np.ndarray
    sizes: np.ndarray


class Stream(NamedTuple):
    """Moments have three rows: the count, the mean, and the sum of squared deviations.

    :param discounted: the sum of the episode's rewards, whose spread is their unit.
    :param inputs: of the pending decision, standardised.
    :param action: that decision: an index, or values for which the bounds are -1 and 1.
    """

    input_moments: np.ndarray
    return_moments: np.ndarray
    discounted: np.ndarray
    inputs: np.ndarray
    action: np.ndarray


class Settings(NamedTuple):
    gamma: float
    trace_decay: float
    entropy_weight: float
    is_discrete: bool


@steady_kernel
def step(
    agent: tuple[Network, Network, Stream, Settings],
    observations: np.ndarray,
    noise: np.ndarray,
    reward: float,
    ending: int,
    actor_rate: float,
    critic_rate: float,
) -> None:
    """Learn from the pending decision, and make the next one.

    :param observations: the one that the last step reached; and, unless the episode goes on, the next one's first.
    """
    actor, critic, stream, settings = agent
    width = max(actor.sizes.max(), critic.sizes.max())
    rows = np.empty((len(actor.sizes) + 3, width), np.float32)
    reached, slopes, activity = rows[0, : len(stream.inputs)], rows[1:3], rows[3:]
    gains, outputs = np.empty(len(actor.sizes), np.float32), activity[-1, : actor.sizes[-1]]
    if ending != START:
        _standardise(reached, observations[0], stream.input_moments)
        stream.discounted[0] = settings.gamma * stream.discounted[0] + reward
        error = min(max(reward / _track(stream.return_moments, 0, stream.discounted[0]), -LIMIT), LIMIT)
        if ending != TERMINATED:
            _forward(critic, reached, activity, gains)
            error += settings.gamma * activity[-1, 0]
        _forward(critic, stream.inputs, activity, gains)
        error -= activity[-1, 0]
        slopes[0, 0] = 1
        _add_gradient(critic, activity, gains, slopes, np.float32(settings.trace_decay))
        _move(critic, np.float32(error), np.float32(critic_rate))
        _forward(actor, stream.inputs, activity, gains)
        if settings.is_discrete:
            _choice_slopes(slopes[0], outputs, int(stream.action[0]), settings.entropy_weight * np.sign(error))
        else:
            _gaussian_slopes(slopes[0], outputs, stream.action, settings.entropy_weight * np.sign(error))
        _add_gradient(actor, activity, gains, slopes, np.float32(settings.trace_decay))
        _move(actor, np.float32(error), np.float32(actor_rate))
    if ending != GOES_ON:
        actor.traces.fill(0)
        critic.traces.fill(0)
        stream.discounted[0] = 0
        _standardise(reached, observations[1], stream.input_moments)
    for place in range(len(reached)):
        stream.inputs[place] = reached[place]
    _forward(actor, reached, activity, gains)
    _sample(stream.action, outputs, noise, settings.is_discrete)


@inner
def _track(moments: np.ndarray, column: int, value: float) -> float:
    """Welford's update. It returns the spread."""
    count, distance = moments[0, column] + 1, value - moments[1, column]
    moments[0, column] = count
    moments[1, column] += distance / count
    moments[2, column] += distance * (value - moments[1, column])
    return math.sqrt((moments[2, column] / (count - 1) if count > 1 else 1.0) + VARIANCE_EPSILON)


@inner
def _standardise(inputs: np.ndarray, observation: np.ndarray, moments: np.ndarray) -> None:
    for column in range(len(inputs)):
        spread = _track(moments, column, observation[column])
        inputs[column] = min(max((observation[column] - moments[1, column]) / spread, -LIMIT), LIMIT)


@inner
def _forward(network: Network, inputs: np.ndarray, activity: np.ndarray, gains: np.ndarray) -> None:
    """Each layer's activity, and what its normalisation multiplied by."""
    for place in range(len(inputs)):
        activity[0, place] = inputs[place]
    start = 0
    for layer in range(1, len(network.sizes)):
        n_in, n_out = network.sizes[layer - 1], network.sizes[layer]
        own = activity[layer, :n_out]
        _multiply(own, _from(network.weights, start), activity[layer - 1], n_in)
        if layer < len(network.sizes) - 1:
            gains[layer] = _activate(own)
        start += (n_in + 1) * n_out


@inner
def _from(vector: np.ndarray, start: int) -> Any:
    """``vector[start:]`` as a bare pointer. A slice would cost as much as a short row's arithmetic."""
    return floats(address(vector) + FLOAT_BYTES * start)


@inner
def _multiply(potentials: np.ndarray, weights: Any, below: np.ndarray, n_in: int) -> None:
    """``W x + b``, four rows at a time, whose sums do not wait for each other."""
    n_out = len(potentials)
    for unit in range(0, n_out - 3, 4):
        first = second = third = fourth = _ZERO
        for source in range(n_in):
            first += weights[unit * n_in + source] * below[source]
            second += weights[(unit + 1) * n_in + source] * below[source]
            third += weights[(unit + 2) * n_in + source] * below[source]
            fourth += weights[(unit + 3) * n_in + source] * below[source]
        potentials[unit], potentials[unit + 1], potentials[unit + 2], potentials[unit + 3] = (
            first,
            second,
            third,
            fourth,
        )
    for unit in range(n_out - n_out % 4, n_out):
        total = _ZERO
        for source in range(n_in):
            total += weights[unit * n_in + source] * below[source]
        potentials[unit] = total
    for unit in range(n_out):
        potentials[unit] += weights[n_out * n_in + unit]


@inner
def _activate(values: np.ndarray) -> np.float32:
    total = squares = _ZERO
    for unit in range(len(values)):
        total += values[unit]
    mean = total / np.float32(len(values))
    for unit in range(len(values)):
        squares += (values[unit] - mean) * (values[unit] - mean)
    gain = np.float32(1 / math.sqrt(squares / len(values) + NORM_EPSILON))
    for unit in range(len(values)):
        normalised = (values[unit] - mean) * gain
        values[unit] = normalised if normalised > 0 else np.float32(LEAK) * normalised
    return gain


@inner
def _add_gradient(
    network: Network, activity: np.ndarray, gains: np.ndarray, slopes: np.ndarray, decay: np.float32
) -> None:
    """``z ← decay z + gradient``, by backpropagation from the outputs' slopes in the first row of ``slopes``."""
    own, lower, stop = slopes[0], slopes[1], len(network.weights)
    for layer in range(len(network.sizes) - 1, 0, -1):
        n_in, n_out = network.sizes[layer - 1], network.sizes[layer]
        start, below = stop - (n_in + 1) * n_out, activity[layer - 1]
        for source in range(n_in):
            lower[source] = 0
        for unit in range(n_out):
            slope, bias = _flushed(own[unit]), stop - n_out + unit
            row, traces = _from(network.weights, start + unit * n_in), _from(network.traces, start + unit * n_in)
            network.traces[bias] = _flushed(decay * network.traces[bias] + slope)
            for source in range(n_in):
                traces[source] = _flushed(decay * traces[source] + slope * below[source])
            if layer > 1:
                for source in range(n_in):
                    lower[source] += slope * row[source]
        if layer > 1:
            _through_activation(lower[:n_in], below, gains[layer - 1])
        own, lower, stop = lower, own, start


@inner
def _flushed(value: np.float32) -> np.float32:
    return _ZERO if abs(value) < _NEGLIGIBLE else value


@inner
def _through_activation(slopes: np.ndarray, activity: np.ndarray, gain: np.float32) -> None:
    """From the slopes of a layer's activity to those of its potentials."""
    leak, count = np.float32(LEAK), np.float32(len(slopes))
    total = along = _ZERO
    for unit in range(len(slopes)):
        along += slopes[unit] * activity[unit]
        slopes[unit] *= _ONE if activity[unit] > 0 else leak
        total += slopes[unit]
    for unit in range(len(slopes)):
        normalised = activity[unit] if activity[unit] > 0 else activity[unit] / leak
        slopes[unit] = gain * (slopes[unit] - (total + normalised * along) / count)


@inner
def _move(network: Network, error: np.float32, rate: np.float32) -> None:
    weights, traces, peaks = network.weights, network.traces, network.peaks
    for place in range(len(weights)):
        push = error * traces[place]
        peak = max(np.float32(PEAK_DECAY) * peaks[place], abs(push), np.float32(LEAST_PEAK))
        peaks[place] = peak
        weights[place] += rate * push / peak


@inner
def _choice_slopes(slopes: np.ndarray, logits: np.ndarray, action: int, entropy_weight: float) -> None:
    """Of ``log π + weight H``."""
    top, total, entropy = -math.inf, 0.0, 0.0
    for choice in range(len(logits)):
        top = max(top, logits[choice])
    for choice in range(len(logits)):
        total += math.exp(logits[choice] - top)
    offset = top + math.log(total)
    for choice in range(len(logits)):
        entropy -= math.exp(logits[choice] - offset) * (logits[choice] - offset)
    for choice in range(len(logits)):
        log_chance = logits[choice] - offset
        slopes[choice] = (choice == action) - math.exp(log_chance) * (1 + entropy_weight * (log_chance + entropy))


@inner
def _spread(output: float) -> float:
    return max(output, 0.0) + math.log1p(math.exp(-abs(output))) + LEAST_SPREAD


@inner
def _gaussian_slopes(slopes: np.ndarray, outputs: np.ndarray, action: np.ndarray, entropy_weight: float) -> None:
    """Likewise. The outputs are the means, and then the spreads before their softplus."""
    for motor in range(len(action)):
        raw = outputs[len(action) + motor]
        spread = _spread(raw)
        deviation = (action[motor] - outputs[motor]) / spread
        slopes[motor] = deviation / spread
        slopes[len(action) + motor] = (deviation * deviation - 1 + entropy_weight) / spread / (1 + math.exp(-raw))


@inner
def _sample(action: np.ndarray, outputs: np.ndarray, noise: np.ndarray, is_discrete: bool) -> None:
    """:param noise: Gumbel for each choice, or standard normal for each motor."""
    if is_discrete:
        best = 0
        for choice in range(len(outputs)):
            if outputs[choice] + noise[choice] > outputs[best] + noise[best]:
                best = choice
        action[0] = best
    else:
        for motor in range(len(action)):
            action[motor] = outputs[motor] + _spread(outputs[len(action) + motor]) * noise[motor]
