"""Both updates sum a hidden and an action block side by side, in rows of whole vectors."""

import numpy as np

from sb3_svpg.kernels.jit import inner
from sb3_svpg.kernels.rows import fill

_LANES = 8


@inner
def padded_length(n_neurons: int) -> int:
    return (n_neurons + _LANES - 1) // _LANES * _LANES


@inner
def first_column(to_hidden: np.ndarray) -> int:
    """The neuron at which the sums start. Without a hidden block, its whole vectors are skipped."""
    return 0 if len(to_hidden) else to_hidden.shape[1] // _LANES * _LANES


@inner
def split_sums(sums: np.ndarray, first: int, to_hidden: np.ndarray, to_action: np.ndarray) -> None:
    """Set the two blocks from sums that start at neuron ``first``."""
    for row in range(len(to_hidden)):
        fill(to_hidden[row], sums[row])
    for row in range(len(to_action)):
        fill(to_action[row], sums[row][to_hidden.shape[1] - first :])
