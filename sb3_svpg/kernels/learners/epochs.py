"""An epoch of minibatches in one call, for an actor or a critic: the twin of ``algorithms.rollouts.learner``."""

import math
from typing import Any, NamedTuple

import numpy as np

from sb3_svpg.kernels.arithmetic.exponential import log
from sb3_svpg.kernels.arithmetic.learning import AdamStep, adam
from sb3_svpg.kernels.compiling.jit import bare_steady_kernel, inner
from sb3_svpg.kernels.compiling.vectors import FLOAT_BYTES, address, floats
from sb3_svpg.kernels.layered import bands
from sb3_svpg.kernels.layered.bands import Band
from sb3_svpg.kernels.layered.lanes import BAND, ROW
from sb3_svpg.kernels.neurons.circuits import LEAST_RATE, restrict
from sb3_svpg.kernels.neurons.grading import HIGHEST_LOG_RATIO, judge_trial

# A projection's weights or the biases. The first six are addresses, and ``count`` is that of Adam's step number.
# ``weights`` is 0 if the block is frozen, and ``exists`` if all its synapses do. ``scale`` is a share of the rate.
BLOCK = np.dtype(
    [(name, np.intp) for name in ("weights", "mean", "square", "count", "exists", "descent")]
    + [(name, np.intp) for name in ("n_rows", "n_columns", "is_shared")]
    + [("scale", np.float64)]
)


class Ends(NamedTuple):
    """Where samples enter a band, and where they are judged: see :class:`sb3_svpg.network.compiled.band_plan.BandPlan`.

    :param spare: the address of room for a band's modulators, and for any block.
    """

    inputs: int
    flat_inputs: int
    input_width: int
    rates: np.ndarray
    changes: np.ndarray
    logarithms: np.ndarray
    spare: int


class Samples(NamedTuple):
    """A rollout. A critic's has only the first two, and the others are empty.

    :param inputs: what they transmit.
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


@bare_steady_kernel
def learn_epoch(
    band: Band,
    ends: Ends,
    blocks: np.ndarray,
    actions: Actions,
    samples: Samples,
    order: np.ndarray,
    settings: Settings,
    notes: Notes,
) -> None:
    modulators = floats(ends.spare)
    for number in range(len(notes.norms)):
        start = number * settings.batch_size
        stop = min(start + settings.batch_size, len(order))
        for entry in range(len(band.pieces)):
            bands.copy_weights(band.pieces[entry])
        for first in range(start, stop, BAND):
            count = min(BAND, stop - first)
            _take_inputs(ends, samples.inputs, order, first, count)
            bands.pass_up(band, count)
            bands.fill(address(ends.changes), ends.changes.size, np.float32(0))
            if len(samples.keys):
                _take_logarithms(ends, actions, samples.allowed, order, first, count)
            for sample in range(count):
                row = order[first + sample]
                if len(samples.keys):
                    modulator, output, entropy = _judge_action(ends, sample, actions, samples, row, settings)
                    notes.entropies[first + sample] = entropy
                else:
                    ends.changes[sample, 0] = 1
                    output = np.float64(ends.rates[sample, 0] - samples.targets[row])
                    modulator = -output
                # Adam descends.
                notes.outputs[first + sample], modulators[sample] = output, -modulator / (stop - start)
            bands.pass_down(band, count, np.float32(settings.feedback_strength))
            bands.add_sums(band, count, ends.spare)
        for entry in range(len(band.pieces)):
            bands.take_sums(band.pieces[entry])
        norm = _finish_update(blocks, actions, notes.norms, number, ends.spare)
        if not norm < math.inf:
            return
        _step(blocks, actions, settings, min(settings.max_norm / norm, 1.0) if norm else 1.0, ends.spare)


@inner
def _take_inputs(ends: Ends, inputs: np.ndarray, order: np.ndarray, first: int, count: int) -> None:
    for sample in range(count):
        own = floats(address(inputs) + order[first + sample] * inputs.strides[0])
        to = floats(ends.flat_inputs + sample * ends.input_width * FLOAT_BYTES)
        for source in range(inputs.shape[1]):
            to[source] = own[source]
    bands.turn(ends.inputs, np.intp(ROW), ends.flat_inputs, ends.input_width, count, inputs.shape[1])


@inner
def _take_logarithms(
    ends: Ends, actions: Actions, allowed: np.ndarray, order: np.ndarray, first: int, count: int
) -> None:
    """Of the action neurons' rates, once any masks have acted on those."""
    for sample in range(count if len(allowed) else 0):
        restrict(ends.rates[sample], allowed[order[first + sample]], actions.ends)
    rates, logarithms = floats(address(ends.rates)), floats(address(ends.logarithms))
    for index in range(ends.rates.size):
        logarithms[index] = log(np.float32(LEAST_RATE) if rates[index] < LEAST_RATE else rates[index])


@inner
def _judge_action(
    ends: Ends, sample: int, actions: Actions, samples: Samples, row: int, settings: Settings
) -> tuple[float, float, float]:
    """Put in the action neurons' Δ. Return :func:`sb3_svpg.network.rules.modulator`, log π and the entropy."""
    rates, changes, logarithms = ends.rates[sample], ends.changes[sample], floats(address(ends.logarithms[sample]))
    log_prob, log_ratio, entropy, size, stop = 0.0, 0.0, np.float32(0), np.float32(1), actions.ends[0]
    for circuit in range(len(actions.ends) - 1):
        first, stop, winner = stop, actions.ends[circuit + 1], samples.winners[row, circuit]
        pull, width = (samples.pulls[row, circuit], actions.coarseness[circuit]) if len(samples.pulls) else (0.0, 0.0)
        trial = winner - first, samples.keys[row], circuit, pull
        log_ratio += judge_trial(changes[first:stop], rates[first:stop], trial, width)
        log_prob += logarithms[winner]
    odds, pushes = floats(address(rates)), floats(address(changes))
    for neuron in range(stop):
        entropy -= odds[neuron] * logarithms[neuron]
        size = max(size, abs(pushes[neuron]))
    # Feedback must stay a small nudge, so a large Δ hands its size to the modulator.
    for neuron in range(stop if size > 1 else 0):
        pushes[neuron] /= size
    advantage, bonus = np.float64(samples.targets[row]), -settings.ent_coef * (log_prob + np.float64(entropy))
    if settings.clips_entropy:
        advantage, bonus = advantage + bonus, np.float64(0)
    ratio = math.exp(log_prob - samples.log_probs[row] + min(log_ratio, HIGHEST_LOG_RATIO))
    is_clipped = ratio > 1 + settings.clip_range if advantage > 0 else ratio < 1 - settings.clip_range
    return size * ratio * (advantage * (not is_clipped) + bonus), log_prob, np.float64(entropy)


@inner
def _finish_update(blocks: np.ndarray, actions: Actions, norms: np.ndarray, number: int, spare: int) -> float:
    """Fit each block's descent to its synapses, and return the norm of them all."""
    total = 0.0
    for entry in range(len(blocks)):
        block, squares = blocks[entry], np.float32(0)
        _keep_to_synapses(block.descent, block)
        _share(block.descent, block, actions, spare)
        for index in range(block.n_rows * block.n_columns if block.weights else 0):
            squares += floats(block.descent)[index] * floats(block.descent)[index]
        norms[number, entry], total = math.sqrt(squares), total + np.float64(squares)
    return math.sqrt(total)


@inner
def _step(blocks: np.ndarray, actions: Actions, settings: Settings, clipping: float, spare: int) -> None:
    """:meth:`sb3_svpg.network.synapses.plasticity.Plasticity.apply`, from the clipping on."""
    for entry in range(len(blocks)):
        block = blocks[entry]
        if not block.weights:
            continue
        weights, descent, before = floats(block.weights), floats(block.descent), floats(spare)
        count, rate = block.n_rows * block.n_columns, settings.rate * block.scale
        for index in range(count if clipping < 1 else 0):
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
    """:meth:`sb3_svpg.network.synapses.plasticity.Plasticity.share`."""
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
