"""Projections as the settling and spiking kernels see them: a table with a row for each direction of each one."""

import numpy as np

# The matrix at ``address`` joins source neurons ``first`` to ``stop``, which are circuits ``first_circuit`` to
# ``stop_circuit``, to ``n_targets`` neurons from ``target`` on. The address is where source neuron 0's row would be.
LINK = np.dtype(
    [(name, np.intp) for name in ("address", "first", "stop", "first_circuit", "stop_circuit", "target", "n_targets")]
)


def link(matrix: np.ndarray, sources: slice, circuits: range, targets: slice) -> tuple[int, ...]:
    """A row of the table. The caller keeps the matrix alive."""
    shape = (sources.stop - sources.start, targets.stop - targets.start)
    if matrix.shape != shape or matrix.dtype != np.float32 or not matrix.flags.c_contiguous:
        raise ValueError(f"A link needs a contiguous float32 matrix of shape {shape}; got {matrix.shape}")
    address = matrix.ctypes.data - sources.start * shape[1] * matrix.itemsize
    return address, sources.start, sources.stop, circuits.start, circuits.stop, targets.start, shape[1]
