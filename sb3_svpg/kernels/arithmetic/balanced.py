"""Products between two layers of softmax circuits of four, with three neurons of each circuit in place of four.

A circuit's rates add up to 1, its Δ add up to 0, and feedback that all its neurons share changes nothing. So the fourth
neuron follows from the others, on both sides, and 9 of every 16 multiplications are left.
"""

import numpy as np
from numba import types

from sb3_svpg.kernels.arithmetic.products import GIVEN_MATRIX, MATRIX, has_packed_rows
from sb3_svpg.kernels.compiling.jit import inner, typed_kernel
from sb3_svpg.kernels.compiling.vectors import address, floats
from sb3_svpg.kernels.neurons.softmax import USUAL_SIZE

SIZE, FREE = USUAL_SIZE, USUAL_SIZE - 1


@inner
def _check(whole: np.ndarray, free: np.ndarray, n_rows: int) -> None:
    fits = len(free) == n_rows and whole.shape[1] * FREE == free.shape[1] * SIZE
    if not (fits and has_packed_rows(whole) and has_packed_rows(free)):
        raise ValueError("the free neurons do not fit their circuits")


@typed_kernel(MATRIX, GIVEN_MATRIX, types.float32, types.float32)
def take_free(free: np.ndarray, whole: np.ndarray, gain: float, centre: float) -> None:
    """``gain * (value - centre)`` for the first three values of each circuit."""
    _check(whole, free, len(whole))
    for row in range(len(whole)):
        to, own = floats(address(free) + row * free.strides[0]), floats(address(whole) + row * whole.strides[0])
        for circuit in range(whole.shape[1] // SIZE):
            for neuron in range(FREE):
                to[FREE * circuit + neuron] = gain * (own[SIZE * circuit + neuron] - centre)


@typed_kernel(MATRIX, GIVEN_MATRIX)
def add_free(whole: np.ndarray, free: np.ndarray) -> None:
    """Add to the first three values of each circuit."""
    _check(whole, free, len(whole))
    for row in range(len(whole)):
        to, own = floats(address(whole) + row * whole.strides[0]), floats(address(free) + row * free.strides[0])
        for circuit in range(whole.shape[1] // SIZE):
            for neuron in range(FREE):
                to[SIZE * circuit + neuron] += own[FREE * circuit + neuron]


@typed_kernel(MATRIX, GIVEN_MATRIX, types.float32)
def free_transpose(back: np.ndarray, weights: np.ndarray, gain: float) -> None:
    """``weights.T * gain``, with each neuron's weights measured from those of its circuit's fourth, on both sides."""
    n_sources, n_targets = weights.shape
    fits = len(back) * SIZE == n_targets * FREE and back.shape[1] * SIZE == n_sources * FREE
    if not (fits and has_packed_rows(back) and has_packed_rows(weights)):
        raise ValueError("the weights do not fit their transpose")
    for lower in range(n_sources // SIZE):
        fourth = floats(address(weights) + (SIZE * lower + FREE) * weights.strides[0])
        for source in range(SIZE * lower, SIZE * lower + FREE):
            own = floats(address(weights) + source * weights.strides[0])
            for upper in range(n_targets // SIZE):
                base = own[SIZE * upper + FREE] - fourth[SIZE * upper + FREE]
                for neuron in range(FREE):
                    value = gain * (own[SIZE * upper + neuron] - fourth[SIZE * upper + neuron] - base)
                    floats(address(back) + (FREE * upper + neuron) * back.strides[0])[source - lower] = value


@typed_kernel(MATRIX, GIVEN_MATRIX)
def complete_sums(whole: np.ndarray, free: np.ndarray) -> None:
    """Fill in a matrix whose blocks of four by four add up to 0 along each row and column."""
    _check(whole, free, len(whole) // SIZE * FREE)
    for lower in range(len(whole) // SIZE):
        first = address(whole) + SIZE * lower * whole.strides[0]
        for source in range(FREE):
            to = floats(first + source * whole.strides[0])
            own = floats(address(free) + (FREE * lower + source) * free.strides[0])
            for upper in range(whole.shape[1] // SIZE):
                three = own[FREE * upper], own[FREE * upper + 1], own[FREE * upper + 2]
                to[SIZE * upper], to[SIZE * upper + 1], to[SIZE * upper + 2] = three
                to[SIZE * upper + FREE] = -(three[0] + three[1] + three[2])
        rows = floats(first), floats(first + whole.strides[0]), floats(first + 2 * whole.strides[0])
        fourth = floats(first + FREE * whole.strides[0])
        for target in range(whole.shape[1]):
            fourth[target] = -(rows[0][target] + rows[1][target] + rows[2][target])
