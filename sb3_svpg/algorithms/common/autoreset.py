"""Which steps of a user's loop only reset an env.

After an episode's end, Gymnasium's vector envs by default ignore the next action, and answer it with the first
observation, a reward of 0 and no ending. So ``act`` is given the last observation once more. That also happens by
chance, and with an env that resets in the same step, where it is a first observation. The evidence tells them apart.
"""

from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode

from sb3_svpg.kernels.learners.modulation import TERMINATED, TRUNCATED

# Episodes that must agree before they overturn a belief, and for each one that disagrees.
_ODDS = 8
_MOST_FIRSTS = 16


class Autoreset:
    """Observations are rows from ``encoder.flatten``.

    :param evidence: plain data from :meth:`begun`, which it changes in place.
    :param mode: an ``AutoresetMode`` or its value, if the user has said which.
    """

    def __init__(self, evidence: dict[str, Any], mode: AutoresetMode | str | None) -> None:
        self.evidence = evidence
        self.is_next_step = None if mode is None else AutoresetMode(mode) is AutoresetMode.NEXT_STEP

    @staticmethod
    def begun(firsts: np.ndarray, is_batch: bool) -> dict[str, Any]:
        """The evidence at a loop's first observations. ``starts_pay`` will say whether no first reward was 0.

        After an ending, ``act`` may get another observation (``n_changed``). If it gets the same, the step may have
        no reward and no ending (``n_blank``), or not (``n_real``). Of a blank step's two observations, one may be far
        nearer to these firsts (``n_first_before``, ``n_first_after``).
        """
        counts = dict.fromkeys(("n_changed", "n_blank", "n_real", "n_first_before", "n_first_after"), 0)
        return {"firsts": _numbers(firsts[:_MOST_FIRSTS]), "is_batch": is_batch, "starts_pay": None} | counts

    @property
    def hides_lasts(self) -> bool:
        """Whether ``observe`` is given an episode's first observation in place of the last one's last."""
        own = self.evidence
        return (
            own["is_batch"]
            and not own["n_changed"]
            and own["n_real"] + own["n_first_before"] >= _ODDS
            and not self._holds()
        )

    def suspects(self, endings: np.ndarray, lasts: np.ndarray | None, seen: np.ndarray) -> np.ndarray | None:
        """The envs whose coming step may only reset them, from what ``observe`` and then ``act`` saw; None for none."""
        own = self.evidence
        if not self.is_next_step and own["n_changed"] + own["n_real"] > _ODDS**2 + own["n_blank"]:
            return None
        repeats = ended = (endings == TERMINATED) | (endings == TRUNCATED)
        if lasts is not None and not self.is_next_step:
            repeats = ended & (_numbers(lasts) == _numbers(seen)).all(1)
            own["n_changed"] += bool((ended != repeats).any())
        return repeats if repeats.any() else None

    def idle(self, suspects: np.ndarray, is_blank: np.ndarray, before: np.ndarray, after: np.ndarray) -> np.ndarray:
        """Those of the suspects whose step only reset them."""
        if self.is_next_step:
            return suspects
        own, blank = self.evidence, suspects & is_blank
        own["n_blank"] += int(blank.sum())
        own["n_real"] += int((suspects != blank).sum())
        for pair in zip(_numbers(before[blank]), _numbers(after[blank]), strict=True):
            early, late = (abs(own["firsts"] - row).sum(1).min() for row in pair)
            own["n_first_before"] += bool(2 * early < late)
            own["n_first_after"] += bool(2 * late < early)
        return blank & self._holds()

    def _holds(self) -> bool:
        """Whether the envs reset on the next step."""
        own = self.evidence
        if self.is_next_step is not None:
            return self.is_next_step
        if own["n_blank"] <= _ODDS * (own["n_real"] + own["n_changed"]):
            return False
        if own["starts_pay"]:
            return True
        # Where a real first step pays nothing either, it shows in which observation looks like a first one.
        if own["is_batch"]:
            return own["n_first_before"] < _ODDS * (1 + own["n_first_after"])
        return own["n_first_after"] >= _ODDS * (1 + own["n_first_before"])


def _numbers(rows: np.ndarray) -> np.ndarray:
    parts = [rows[name] for name in rows.dtype.names] if rows.dtype.names else [rows]
    return np.concatenate(parts, 1, dtype=np.float64)
