"""Which steps of a user's loop only reset an env.

After an episode's end, Gymnasium's vector envs by default ignore the next action, and answer it with the first
observation, a reward of 0 and no ending. So ``act`` is given the last observation once more. That also happens by
chance, and with an env that resets in the same step, where it is a first observation. The evidence tells them apart.
"""

from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode

# Episodes that must agree before they overturn a belief, and for each one that disagrees.
_ODDS = 8
_MOST_FIRSTS = 16


class Autoreset:
    """:param state: plain data, which it changes in place. Observations are rows of floats."""

    def __init__(self, state: dict[str, Any]) -> None:
        self.state = state

    @staticmethod
    def begun(firsts: np.ndarray, is_batch: bool) -> dict[str, Any]:
        """The state at a loop's first observations. ``starts_pay`` will say whether no first reward was 0."""
        counts = dict.fromkeys(("n_fitting", "n_unfitting", "n_changed", "n_first_after", "n_first_before"), 0)
        return {"firsts": firsts[:_MOST_FIRSTS], "is_batch": is_batch, "starts_pay": None} | counts

    @property
    def hides_lasts(self) -> bool:
        """Whether ``observe`` is given an episode's first observation in place of the last one's last."""
        own = self.state
        return (
            own["is_batch"]
            and not own["n_changed"]
            and own["n_unfitting"] + own["n_first_before"] >= _ODDS
            and not self._is_believed()
        )

    def suspects(self, mode: Any, ended: np.ndarray, lasts: np.ndarray, seen: np.ndarray) -> np.ndarray:
        """Those of the envs that have just ended whose next step may only reset them, from what ``act`` has seen."""
        if mode is not None and AutoresetMode(mode) is AutoresetMode.NEXT_STEP:
            return ended
        repeats = ended & (lasts == seen).all(1)
        self.state["n_changed"] += int((ended & ~repeats).sum())
        return repeats

    def idle(
        self, mode: Any, suspects: np.ndarray, is_blank: np.ndarray, before: np.ndarray, after: np.ndarray
    ) -> np.ndarray:
        """Those of the suspects whose step only reset them.

        :param is_blank: for each env, whether the step had no reward and no ending.
        """
        if mode is not None and AutoresetMode(mode) is AutoresetMode.NEXT_STEP:
            return suspects
        own, fitting = self.state, suspects & is_blank & (mode is None)
        own["n_fitting"] += int(fitting.sum())
        own["n_unfitting"] += int((suspects & ~fitting).sum())
        for env in np.flatnonzero(fitting):
            early, late = (abs(own["firsts"] - rows[env]).sum(1).min() for rows in (before, after))
            own["n_first_before"] += int(2 * early < late)
            own["n_first_after"] += int(2 * late < early)
        return fitting & self._is_believed()

    def _is_believed(self) -> bool:
        own = self.state
        if own["n_fitting"] <= _ODDS * (own["n_unfitting"] + own["n_changed"]):
            return False
        if own["starts_pay"]:
            return True
        # Where a real first step pays nothing either, it shows in which observation looks like a first one.
        if own["is_batch"]:
            return own["n_first_before"] < _ODDS * (1 + own["n_first_after"])
        return own["n_first_after"] >= _ODDS * (1 + own["n_first_before"])
