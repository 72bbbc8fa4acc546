"""Observations to firing rates, in one pass."""

import numpy as np

from sb3_svpg.kernels.jit import kernel

# An observation this many widths of its bounds from their middle is taken for a mistake, not for noise.
FAR = 1.0


@kernel
def scale_to_rates(
    rates: np.ndarray,
    values: np.ndarray,
    bounds: tuple[np.ndarray, np.ndarray],
    squashed: np.ndarray,
    statistics: np.ndarray,
) -> int:
    """``(values - low) * scale``, clipped to [0, 1]; but the sigmoid of the z-score in the ``squashed`` columns.

    :return: how many values were far outside their bounds.
    """
    low, scale = bounds
    n_far = 0
    for sample in range(len(values)):
        row, out = values[sample], rates[sample]
        for column in range(len(row) if len(squashed) < len(row) else 0):
            level = (row[column] - low[column]) * scale[column]
            n_far += abs(level - 0.5) > FAR
            out[column] = 0.0 if level < 0 else (1.0 if level > 1 else level)
        for entry in range(len(squashed)):
            score = (statistics[0, entry] - row[squashed[entry]]) / np.sqrt(statistics[1, entry] + 1e-16)
            out[squashed[entry]] = 1 / (1 + np.exp(score))
    return n_far
