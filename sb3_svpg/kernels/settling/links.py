"""Projections as the settling and spiking kernels see them: a table with a row for each direction of each one."""

from typing import NamedTuple

import numpy as np

# The matrix at ``address`` joins source neurons ``first`` to ``stop``, which are circuits ``first_circuit`` to
# ``stop_circuit``, to ``n_targets`` neurons from ``target`` on. The address is where source neuron 0's row would be.
# A convolution has ``n_taps`` pairs for each source at ``taps``: a row of the matrix, and the first neuron it reaches.
# A pruned matrix may have only its synapses at ``address``, with the arrays of :class:`SynapseLists`.
_FIELDS = ("address", "first", "stop", "first_circuit", "stop_circuit", "target", "n_targets", "taps", "n_taps")
LINK = np.dtype([(name, np.intp) for name in (*_FIELDS, "starts", "columns")])
# Adding a whole row in vectors costs as much as adding this share of it from a list.
_DENSEST_LIST = 1 / 8


class SynapseLists(NamedTuple):
    """
    :param places: of each synapse in the flattened matrix.
    :param starts: the first synapse of each row, and then their number.
    """

    places: np.ndarray
    starts: np.ndarray
    columns: np.ndarray
    n_columns: int


def list_synapses(exists: np.ndarray | None) -> SynapseLists | None:
    """None where a list would be slower than the matrix."""
    if exists is None or np.count_nonzero(exists) > _DENSEST_LIST * exists.size:
        return None
    places, width = np.flatnonzero(exists), exists.shape[1]
    starts = np.searchsorted(places, np.arange(len(exists) + 1) * width)
    return SynapseLists(places, starts.astype(np.int32), (places % width).astype(np.int32), width)


def link(
    matrix: np.ndarray,
    sources: slice,
    circuits: range,
    targets: slice,
    taps: np.ndarray | None = None,
    lists: SynapseLists | None = None,
) -> tuple[int, ...]:
    """A row of the table. The caller keeps the arrays alive."""
    shape = (sources.stop - sources.start, targets.stop - targets.start) if taps is None else matrix.shape
    shape = shape if lists is None else lists.places.shape
    if matrix.shape != shape or matrix.dtype != np.float32 or not matrix.flags.c_contiguous:
        raise ValueError(f"A link needs a contiguous float32 matrix of shape {shape}; got {matrix.shape}")
    width = shape[1] if lists is None else lists.n_columns
    skipped = sources.start * width * matrix.itemsize if taps is None and lists is None else 0
    ends = sources.start, sources.stop, circuits.start, circuits.stop, targets.start, width
    windows = (0, 0) if taps is None else (taps.ctypes.data, taps.shape[1])
    listed = (0, 0) if lists is None else (lists.starts.ctypes.data, lists.columns.ctypes.data)
    return matrix.ctypes.data - skipped, *ends, *windows, *listed
