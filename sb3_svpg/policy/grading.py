"""Box actions between the neurons' own values, as precise as the task needs (ours).

A circuit tries the place ``winner + (1 - ρ) pull + ρ σ noise``. The pull leads to the mean of the winner and its two
neighbours, by their rates, so it can be any number. The coarseness ρ starts at 1, and falls while noise costs reward.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch as th

from sb3_svpg.kernels.compiling.jit import interruptible
from sb3_svpg.kernels.neurons import grading as kernels
from sb3_svpg.policy.statistics import KeepsStatistics

# So many decisions change log ρ by their mean advantage x score, with advantages of spread 1.
DECISIONS_PER_STEP = 2048
_NO_WINNERS, _NO_KEYS = np.empty((0, 0), np.int64), np.empty(0, np.int64)
_NOISE_PER_MOVE = 3.0


class Grading(KeepsStatistics):
    """Rates are those of the action neurons, and winners are counted from the first of them.

    :param ends: the first neuron of each circuit, and then their number.
    :param is_graded: False for a circuit that has a neuron for every value.
    :param spread_values: the decoder's, which takes each new reach.
    """

    coarseness: th.Tensor
    valley_depth: th.Tensor
    reach: th.Tensor
    is_surveyed: th.Tensor
    # While a wider reach is on trial: the mean reward below which it has done harm.
    least_reward = -np.inf

    def __init__(self, ends: np.ndarray, is_graded: np.ndarray, spread_values: Callable[..., np.ndarray]) -> None:
        super().__init__()
        self.ends, self.is_graded, self._spread_values = ends, is_graded, spread_values
        for name, tensor in self._unlearned().items():
            self.register_buffer(name, tensor)

    def set_reach(self, reach: np.ndarray, snaps: bool = True) -> None:
        """:param snaps: take the whole bounds where they are not much further."""
        # A new tensor, so that the kernels' views are made again.
        self.reach = th.from_numpy(self._spread_values(reach, snaps))

    @interruptible
    def places(self, rates: np.ndarray, winners: np.ndarray = _NO_WINNERS, keys: np.ndarray = _NO_KEYS) -> np.ndarray:
        """The places that these decisions try; with no winners, the best ones."""
        depth = self._buffers["valley_depth"].item()  # type: ignore[union-attr]
        return kernels.places_of(self._checked(rates), winners, keys, self.widths(), self.ends, depth)

    def expect_episodes(self, are_short: bool) -> None:
        self.valley_depth[0] = kernels.SHORT_DEPTH if are_short else kernels.LONG_DEPTH

    def widths(self) -> np.ndarray:
        """A view of the coarseness."""
        return self._buffers["coarseness"].numpy()  # type: ignore[union-attr]

    def note(self, rates: np.ndarray, winners: np.ndarray, keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each circuit's pull, and its ``∂ log π / ∂ log ρ``."""
        out = np.empty(winners.shape), np.empty(winners.shape)
        kernels.note_trials(self._checked(rates), winners, keys, self.ends, out)
        return out

    def judge(
        self, rates: np.ndarray, winners: np.ndarray, keys: np.ndarray, pulls: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Of places that were tried with these pulls: Δ under the present rates, and the rise of the noise's log π."""
        changes, log_ratios = np.zeros(rates.shape, np.float32), np.zeros(len(rates))
        kernels.judge_trials(
            self._checked(rates), (winners, keys, pulls), self.widths(), self.ends, (changes, log_ratios)
        )
        return changes, np.minimum(log_ratios, kernels.HIGHEST_LOG_RATIO).astype(np.float32)

    def refine(self, scores: np.ndarray, advantages: np.ndarray, ent_coef: float, moves: np.ndarray) -> None:
        """A step up the policy gradient of log ρ. The entropy bonus keeps some noise where it does no harm.

        :param moves: how the last update changed some pulls. Noise much finer than that would hide what it did.
        """
        centred = advantages - advantages.mean() if len(advantages) > 1 else advantages
        if not (spread := np.sqrt(np.square(centred, dtype=np.float64).mean())):
            return
        step = (centred @ scores / spread + ent_coef * len(scores)) / max(len(scores), DECISIONS_PER_STEP)
        widths = self.widths()
        least = _NOISE_PER_MOVE * (1 - widths) * np.median(abs(moves), 0) / kernels.DITHER_SPREAD
        wanted = np.maximum(widths * np.exp(step.clip(-1, 1)), np.minimum(least, 2 * widths))
        widths[:] = wanted.clip(kernels.FINEST, 1) * self.is_graded

    def _checked(self, rates: np.ndarray) -> np.ndarray:
        if rates.shape[1:] != (self.ends[-1],):
            raise ValueError(f"Expected rows of {self.ends[-1]} action rates; got shape {rates.shape}")
        return np.ascontiguousarray(rates, np.float32)

    def _unlearned(self) -> dict[str, th.Tensor]:
        own = {"coarseness": self.is_graded, "valley_depth": [kernels.LONG_DEPTH], "is_surveyed": [0]}
        own["reach"] = np.zeros(len(self.is_graded))
        return {name: th.from_numpy(np.array(values, np.float64)) for name, values in own.items()}

    def _load_from_state_dict(self, state_dict: Any, prefix: str, *args: Any) -> None:
        # Weights that were learned with another readout start coarse, and over the whole of the bounds.
        for name, tensor in self._unlearned().items():
            state_dict.setdefault(prefix + name, tensor)
        super()._load_from_state_dict(state_dict, prefix, *args)
        self.set_reach(self.reach.numpy(), snaps=False)
