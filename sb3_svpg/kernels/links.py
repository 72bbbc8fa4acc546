"""Projections as the settling and spiking kernels see them: a table with a row for each direction of each one."""

import numpy as np

# The matrix at ``address`` joins source neurons ``first`` to ``stop``, which are circuits ``first_circuit`` to
# ``stop_circuit``, to ``n_targets`` neurons from ``target`` on. The address is where source neuron 0's row would be.
# A convolution has ``n_taps`` pairs for each source at ``taps``: a row of the matrix, and the first neuron it reaches.
_FIELDS = ("address", "first", "stop", "first_circuit", "stop_circuit", "target", "n_targets", "taps", "n_taps")
LINK = np.dtype([(name, np.intp) for name in _FIELDS])


def link(
    matrix: np.ndarray, sources: slice, circuits: range, targets: slice, taps: np.ndarray | None = None
) -> tuple[int, ...]:
    """A row of the table. The caller keeps the arrays alive."""
    shape = (sources.stop - sources.start, targets.stop - targets.start) if taps is None else matrix.shape
    if matrix.shape != shape or matrix.dtype != np.float32 or not matrix.flags.c_contiguous:
        raise ValueError(f"A link needs a contiguous float32 matrix of shape {shape}; got {matrix.shape}")
    ends = sources.start, sources.stop, circuits.start, circuits.stop, targets.start, shape[1]
    if taps is not None:
        return matrix.ctypes.data, *ends, taps.ctypes.data, taps.shape[1]
    return matrix.ctypes.data - sources.start * shape[1] * matrix.itemsize, *ends, 0, 0
