"""REINFORCE's baseline for episodes of several steps."""

import numpy as np

_BINS_PER_DOUBLING, _N_BINS = 4, 128
_KEPT_PER_EPISODE = 0.9


class ReturnBaseline:
    """The mean return of *earlier* episodes at the same age, and the spread around it.

    A batch's own mean will not do: with few episodes in it, it depends on the very actions that it is to judge.
    """

    def __init__(self) -> None:
        self.means, self.counts = np.zeros(_N_BINS), np.zeros(_N_BINS)
        self.variance, self.n_batches = 0.0, 0

    def advantages(self, returns: np.ndarray, ages: np.ndarray, normalize: bool) -> np.ndarray:
        """Judge a batch, and then remember it."""
        bins = np.minimum(_BINS_PER_DOUBLING * np.log2(1 + ages), _N_BINS - 1).astype(np.intp)
        sizes = np.bincount(bins, minlength=_N_BINS)
        latest = np.bincount(bins, returns, _N_BINS) / np.maximum(sizes, 1)
        # An age that no episode has reached takes the baseline of the last that one has.
        known = np.maximum.accumulate(np.where(self.counts > 0, np.arange(_N_BINS), 0))
        advantages = returns - self.means[known[bins]]

        rate = 1 - _KEPT_PER_EPISODE ** max(int((ages == 0).sum()), 1)
        self.counts += sizes > 0
        self.means += (sizes > 0) * np.maximum(1 / np.maximum(self.counts, 1), rate) * (latest - self.means)
        self.n_batches += 1
        self.variance += max(1 / self.n_batches, rate) * (np.square(advantages).mean() - self.variance)
        return advantages / np.sqrt(self.variance) if normalize and self.variance else advantages
