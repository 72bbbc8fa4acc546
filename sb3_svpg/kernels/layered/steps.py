"""How a batch's sums become a step: :meth:`sb3_svpg.network.synapses.plasticity.Plasticity.apply`, with Adam."""

import math
from typing import Any, NamedTuple

import numpy as np

from sb3_svpg.kernels.arithmetic.learning import AdamStep, adam
from sb3_svpg.kernels.compiling.jit import inner
from sb3_svpg.kernels.compiling.vectors import FLOAT_BYTES, floats
from sb3_svpg.kernels.layered import bands
from sb3_svpg.kernels.layered.weights import Sharing, round_weights, share, unround

# Learned feedback weights and their forward twins shrink by this times the learning rate on each step, and so align.
ALIGNING_DECAY = 0.1
# A projection's weights or the biases. The first eight are addresses, and ``count`` is that of Adam's step number.
# ``weights`` is 0 if the block is frozen, and each of the next three if it has none. ``scale`` is a share of the rate.
BLOCK = np.dtype(
    [(name, np.intp) for name in ("weights", "mean", "square", "count", "exists", "twin", "residual", "descent")]
    + [(name, np.intp) for name in ("n_rows", "n_columns", "is_shared")]
    + [("scale", np.float64)]
)
SETTINGS = np.dtype([(name, np.float64) for name in ("max_norm", "rate", "beta1", "beta2", "eps", "weight_decay")])


class Learner(NamedTuple):
    """
    :param blocks: none if the caller steps the weights itself.
    :param settings: one record, which may change between calls.
    :param spare: the address of room for any block.
    """

    band: bands.Band
    blocks: np.ndarray
    sharing: Sharing
    settings: np.ndarray
    weight_bits: int
    spare: int


@inner
def step(learner: Learner, norms: np.ndarray) -> bool:
    """Fill in the norm of each block's update, and apply it. Return False, with no change, if it is not finite."""
    total, blocks = 0.0, learner.blocks
    for entry in range(len(learner.band.pieces)):
        bands.take_sums(learner.band.pieces[entry])
    for entry in range(len(blocks)):
        block, squares = blocks[entry], np.float32(0)
        _keep_to_synapses(block.descent, block)
        _share(block.descent, block, learner.sharing, learner.spare)
        for index in range(block.n_rows * block.n_columns if block.weights else 0):
            squares += floats(block.descent)[index] * floats(block.descent)[index]
        norms[entry], total = math.sqrt(squares), total + np.float64(squares)
    if not total < math.inf:
        return False
    clipping = min(learner.settings[0].max_norm / math.sqrt(total), 1.0) if total else 1.0
    for entry in range(len(blocks)):
        if blocks[entry].weights:
            _step_block(learner, blocks[entry], np.float32(clipping))
    return True


@inner
def _step_block(learner: Learner, block: Any, clipping: Any) -> None:
    weights, descent, before, own = (
        floats(block.weights),
        floats(block.descent),
        floats(learner.spare),
        learner.settings[0],
    )
    count, rate = block.n_rows * block.n_columns, own.rate * block.scale
    unround(block.weights, block.residual, count)
    for index in range(count if clipping < 1 else 0):
        descent[index] *= clipping
    for index in range(count if block.is_shared or block.twin else 0):
        before[index] = weights[index]
    n_steps = np.float64(floats(block.count)[0]) + 1
    floats(block.count)[0] = n_steps
    size, correction, left = rate / (1 - own.beta1**n_steps), 1 / (1 - own.beta2**n_steps), 1 - rate * own.weight_decay
    places = block.weights, block.descent, block.mean, block.square
    adam(places, count, AdamStep(size, correction, own.beta1, own.beta2, own.eps, left))
    if block.is_shared:
        for index in range(count):
            weights[index] -= before[index]
        _share(block.weights, block, learner.sharing, block.descent)
        for index in range(count):
            weights[index] += before[index]
    twin, kept = floats(block.twin), np.float32(math.exp(-ALIGNING_DECAY * own.rate))
    for index in range(count if block.twin else 0):
        twin[index] = kept * (np.float32(left) * (twin[index] - before[index]) + weights[index])
        weights[index] *= kept
    _keep_to_synapses(block.weights, block)
    _keep_to_synapses(block.twin, block)
    round_weights(block.weights, block.residual, count, learner.weight_bits)


@inner
def _keep_to_synapses(values: int, block: Any) -> None:
    for index in range(block.n_rows * block.n_columns if block.exists and values else 0):
        floats(values)[index] *= floats(block.exists)[index]


@inner
def _share(values: int, block: Any, sharing: Sharing, spare: int) -> None:
    for row in range(block.n_rows if block.is_shared else 0):
        share(values + (row + 1) * block.n_columns * FLOAT_BYTES, sharing, spare)
