"""What an ``evaluate_policy`` of SB3 or sb3-contrib has, and does not pass to ``predict``: masks, and a memory's state.

They take any env and offer no hook, so this reads their local variables, which they also show to their callbacks.
"""

import sys
from types import FrameType
from typing import Any

import numpy as np
from stable_baselines3.common.vec_env import DummyVecEnv, VecEnv

from sb3_svpg.common.env_masks import EnvMasks
from sb3_svpg.common.vec_envs import layers

_EVALUATORS = ("stable_baselines3.common.evaluation", "sb3_contrib.common.maskable.evaluation")
# Between the evaluation and the question: our own calls, and a few of a user's stand-in for the model.
_MOST_CALLS = 8


def evaluation_asking(episode_start: Any) -> dict[str, Any]:
    """The variables of the evaluation that gave ``predict`` this very array; empty if none did."""
    if type(episode_start) is not np.ndarray:
        return {}
    frame: FrameType | None = sys._getframe(1)
    for _ in range(_MOST_CALLS):
        if frame is None:
            break
        if frame.f_code.co_name == "evaluate_policy" and frame.f_globals["__name__"] in _EVALUATORS:
            return frame.f_locals if frame.f_locals["episode_starts"] is episode_start else {}
        frame = frame.f_back
    return {}


def masks_in(evaluation: dict[str, Any]) -> list[Any] | None:
    """Those that its envs offer at present, as from :class:`EnvMasks`."""
    # Kept among the evaluation's variables, so that it lasts as long as that does.
    if "svpg_masks" not in evaluation:
        evaluation["svpg_masks"] = EnvMasks(evaluation["env"])
    offered = evaluation["svpg_masks"]
    return (
        offered.after_step(evaluation["dones"], evaluation["infos"]) if "dones" in evaluation else offered.after_reset()
    )


def share_envs(one: VecEnv, other: VecEnv) -> bool:
    """Whether playing in one moves the other."""
    cores = layers(one)[-1], layers(other)[-1]
    own, others = (
        {id(core), *(id(env.unwrapped) for env in (core.envs if isinstance(core, DummyVecEnv) else ()))}
        for core in cores
    )
    return not own.isdisjoint(others)
