"""An epoch of minibatches in one call, for a dense actor or critic: the twin of :mod:`sb3_svpg.algorithms.learner`."""

import math
from typing import Any, NamedTuple

import numpy as np

from sb3_svpg.kernels import bands
from sb3_svpg.kernels.bands import BAND, Band
from sb3_svpg.kernels.circuits import LEAST_RATE, restrict
from sb3_svpg.kernels.grading import HIGHEST_LOG_RATIO, judge_trial
from sb3_svpg.kernels.jit import inner, steady_kernel
from sb3_svpg.kernels.learning import AdamStep, adam
from sb3_svpg.kernels.single import Net
from sb3_svpg.kernels.vectors import FLOAT_BYTES, address, floats

# A projection's weights or the biases. The first seven are addresses, and ``count`` is that of Adam's step number.
# ``weights`` is 0 if the block is frozen, and ``exists`` if all its synapses do. ``scale`` is a share of the rate.
BLOCK = np.dtype(
    [(name, np.intp) for name in ("weights", "mean", "square", "count", "exists", "sums", "descent")]
    + [(name, np.intp) for name in ("n_rows", "n_columns", "is_shared")]
    + [("scale", np.float64)]
)


class Samples(NamedTuple):
    """A rollout. A critic's has only the first two, and the others are empty.

    :param targets: an actor's advantages, or a critic's standardised returns.
    :param winners: counted from the first action neuron.
    :param pulls: empty unless actions are graded; ``allowed`` is empty if nothing was masked.
    """

    inputs: np.ndarray
    targets: np.ndarray
    log_probs: np.ndarray
    winners: np.ndarray
    keys: np.ndarray
    pulls: np.ndarray
    allowed: np.ndarray


class Actions(NamedTuple):
    """
    :param ends: the first neuron of each action circuit, and then their number.
    :param sharing: for each action neuron, what it gets of the update of each neuron in its circuit.
    """

    ends: np.ndarray
    coarseness: np.ndarray
    sharing: np.ndarray


class Settings(NamedTuple):
    batch_size: int
    feedback_strength: float
    max_norm: float
    rate: float
    beta1: float
    beta2: float
    eps: float
    weight_decay: float
    ent_coef: float = 0.0
    clips_entropy: bool = False
    clip_range: float = math.inf


class Notes(NamedTuple):
    """
    :param norms: of each block's update in each minibatch. The epoch stops at one that is not finite.
    :param outputs: for each sample in the order of learning: an actor's log π, or a critic's error.
    """

    norms: np.ndarray
    outputs: np.ndarray
    entropies: np.ndarray


@steady_kernel
def learn_epoch(
    net: Net,
    band: Band,
    blocks: np.ndarray,
    actions: Actions,
    samples: Samples,
    order: np.ndarray,
    settings: Settings,
    notes: Notes,
    scratch: np.ndarray,
) -> None:
    """:param scratch: room for a band's modulators, and for any block."""
    for number in range(len(notes.norms)):
        start = number * settings.batch_size
        stop = min(start + settings.batch_size, len(order))
        bands.copy_weights(net, band)
        for first in range(start, stop, BAND):
            rows = order[first : min(first + BAND, stop)]
            bands.pass_up(net, band, samples.inputs, rows)
            _clear(address(band.changes), band.changes.size)
            for sample in range(len(rows)):
                rates, changes = band.rates[sample, : len(net.bias)], band.changes[sample, : len(net.bias)]
                if len(samples.keys):
                    modulator, output, entropy = _judge_action(changes, rates, actions, samples, rows[sample], settings)
                    notes.entropies[first + sample] = entropy
                else:
                    changes[len(rates) - 1] = 1
                    output = np.float64(rates[len(rates) - 1] - samples.targets[rows[sample]])
                    modulator = -output
                # Adam descends.
                notes.outputs[first + sample], scratch[sample] = output, -modulator / (stop - start)
            bands.pass_down(net, band, len(rows), settings.feedback_strength)
            bands.add_sums(net, band, scratch[: len(rows)])
        norm = _gather_update(blocks, actions, notes.norms[number], address(scratch))
        if not norm < math.inf:
            return
        _step(blocks, actions, settings, min(settings.max_norm / norm, 1.0) if norm else 1.0, address(scratch))


@inner
def _clear(place: int, count: int) -> None:
    for index in range(count):
        floats(place)[index] = 0


@inner
def _judge_action(
    changes: np.ndarray, rates: np.ndarray, actions: Actions, samples: Samples, row: int, settings: Settings
) -> tuple[float, float, float]:
    """Put in the action neurons' Δ. Return :func:`sb3_svpg.network.rules.modulator`, log π and the entropy."""
    ends = actions.ends
    n_hidden = len(rates) - ends[len(ends) - 1]
    rates, changes = rates[n_hidden:], changes[n_hidden:]
    if len(samples.allowed):
        restrict(rates, samples.allowed[row], ends)
    log_prob, log_ratio, entropy, size = 0.0, 0.0, 0.0, np.float32(1)
    for circuit in range(len(ends) - 1):
        first, stop, winner = ends[circuit], ends[circuit + 1], samples.winners[row, circuit]
        pull, width = (samples.pulls[row, circuit], actions.coarseness[circuit]) if len(samples.pulls) else (0.0, 0.0)
        trial = winner - first, samples.keys[row], circuit, pull
        log_ratio += judge_trial(changes[first:stop], rates[first:stop], trial, width)
        log_prob += np.log(max(rates[winner], np.float32(LEAST_RATE)))
    for neuron in range(len(rates)):
        entropy -= rates[neuron] * np.log(max(rates[neuron], np.float32(LEAST_RATE)))
        size = max(size, abs(changes[neuron]))
    # Feedback must stay a small nudge, so a large Δ hands its size to the modulator.
    for neuron in range(len(rates)):
        changes[neuron] /= size
    advantage, bonus = np.float64(samples.targets[row]), -settings.ent_coef * (log_prob + entropy)
    if settings.clips_entropy:
        advantage, bonus = advantage + bonus, 0.0
    ratio = math.exp(log_prob - samples.log_probs[row] + min(log_ratio, HIGHEST_LOG_RATIO))
    is_clipped = ratio > 1 + settings.clip_range if advantage > 0 else ratio < 1 - settings.clip_range
    return size * ratio * (advantage * (not is_clipped) + bonus), log_prob, entropy


@inner
def _gather_update(blocks: np.ndarray, actions: Actions, norms: np.ndarray, spare: int) -> float:
    """Move each block's sums to its descent, and return the norm of them all."""
    total = 0.0
    for entry in range(len(blocks)):
        block, squares = blocks[entry], np.float32(0)
        descent, width, count = floats(block.descent), bands.padded(block.n_columns), block.n_rows * block.n_columns
        for row in range(block.n_rows):
            for column in range(block.n_columns):
                descent[row * block.n_columns + column] = floats(block.sums)[row * width + column]
        _clear(block.sums, bands.padded(block.n_rows) * width)
        _keep_to_synapses(block.descent, block)
        _share(block.descent, block, actions, spare)
        for index in range(count if block.weights else 0):
            squares += descent[index] * descent[index]
        norms[entry], total = math.sqrt(squares), total + np.float64(squares)
    return math.sqrt(total)


@inner
def _step(blocks: np.ndarray, actions: Actions, settings: Settings, clipping: float, spare: int) -> None:
    """:meth:`sb3_svpg.network.plasticity.Plasticity.apply`, from the clipping on."""
    for entry in range(len(blocks)):
        block = blocks[entry]
        if not block.weights:
            continue
        weights, descent, before = floats(block.weights), floats(block.descent), floats(spare)
        count, rate = block.n_rows * block.n_columns, settings.rate * block.scale
        for index in range(count):
            descent[index] *= np.float32(clipping)
        for index in range(count if block.is_shared else 0):
            before[index] = weights[index]
        n_steps = np.float64(floats(block.count)[0]) + 1
        floats(block.count)[0] = n_steps
        size, correction = rate / (1 - settings.beta1**n_steps), 1 / (1 - settings.beta2**n_steps)
        step = AdamStep(
            size, correction, settings.beta1, settings.beta2, settings.eps, 1 - rate * settings.weight_decay
        )
        adam((block.weights, block.descent, block.mean, block.square), count, step)
        if block.is_shared:
            for index in range(count):
                weights[index] -= before[index]
            _share(block.weights, block, actions, block.descent)
            for index in range(count):
                weights[index] += before[index]
        _keep_to_synapses(block.weights, block)


@inner
def _keep_to_synapses(values: int, block: Any) -> None:
    for index in range(block.n_rows * block.n_columns if block.exists else 0):
        floats(values)[index] *= floats(block.exists)[index]


@inner
def _share(values: int, block: Any, actions: Actions, spare: int) -> None:
    """:meth:`sb3_svpg.network.plasticity.Plasticity.share`."""
    ends, sharing, given = actions.ends, actions.sharing, floats(spare)
    for row in range(block.n_rows if block.is_shared else 0):
        own = floats(values + ((row + 1) * block.n_columns - len(sharing)) * FLOAT_BYTES)
        for neuron in range(len(sharing)):
            given[neuron] = own[neuron]
        for circuit in range(len(ends) - 1):
            first, stop = ends[circuit], ends[circuit + 1]
            for neuron in range(first, stop):
                shares, total = floats(address(sharing) + neuron * sharing.strides[0]), np.float32(0)
                for other in range(stop - first):
                    total += shares[other] * given[first + other]
                own[neuron] = total
