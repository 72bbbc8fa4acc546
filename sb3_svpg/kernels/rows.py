"""The one primitive under every product: add a few scaled rows of a matrix to a vector.

Spikes and most image pixels are sparse, so listing rows beats a dense product. It also gives a sample the same bits
in any batch, which BLAS does not.
"""

import numpy as np

from sb3_svpg.kernels.jit import inner
from sb3_svpg.kernels.tiles import row_adder

_add_tiles = row_adder(1, (64, 32, 16, 8, 4, 2, 1))


@inner
def add_rows(
    out: np.ndarray, matrix: np.ndarray, column: int, rows: np.ndarray, scales: np.ndarray, count: int
) -> None:
    """``out += Σ_k scales[k] * matrix[rows[k], column : column + len(out)]`` over the first ``count`` entries."""
    _add_tiles(out, matrix, column, rows, scales, count)


@inner
def transmit(
    out: np.ndarray, to_hidden: np.ndarray, to_action: np.ndarray, rows: np.ndarray, scales: np.ndarray, count: int
) -> None:
    """Add the listed neurons' outgoing weights to all neurons' input. A block that is left out has no rows."""
    n_hidden = to_hidden.shape[1]
    if len(to_hidden):
        add_rows(out[:n_hidden], to_hidden, 0, rows, scales, count)
    if len(to_action):
        add_rows(out[n_hidden:], to_action, 0, rows, scales, count)


@inner
def list_nonzero(values: np.ndarray, rows: np.ndarray, scales: np.ndarray) -> int:
    """Fill ``rows`` and ``scales`` with the places and values of the nonzero entries; return how many there are."""
    count = np.uint64(0)
    for place in range(len(values)):
        rows[count] = place
        scales[count] = values[place]
        count += np.uint64(values[place] != 0)
    return np.intp(count)  # type: ignore[return-value]


@inner
def fill(out: np.ndarray, values: np.ndarray) -> None:
    for place in range(len(out)):
        out[place] = values[place]
