"""Spiking variational policy gradient for Stable-Baselines3. Importing this package registers its envs."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

import svpg_envs  # noqa: F401

if TYPE_CHECKING:
    from sb3_svpg.algorithms.online.online_svpg import OnlineSVPG
    from sb3_svpg.algorithms.replay.replay_svpg import ReplaySVPG
    from sb3_svpg.algorithms.rollouts.feedback_svpg import FeedbackSVPG
    from sb3_svpg.algorithms.rollouts.svpg import SVPG
    from sb3_svpg.policy import CnnRWTAPolicy, RWTAPolicy

__all__ = ["SVPG", "CnnRWTAPolicy", "FeedbackSVPG", "OnlineSVPG", "RWTAPolicy", "ReplaySVPG"]
__version__ = "0.2.0"

_HOMES = {
    "CnnRWTAPolicy": "sb3_svpg.policy",
    "FeedbackSVPG": "sb3_svpg.algorithms.rollouts.feedback_svpg",
    "OnlineSVPG": "sb3_svpg.algorithms.online.online_svpg",
    "ReplaySVPG": "sb3_svpg.algorithms.replay.replay_svpg",
    "SVPG": "sb3_svpg.algorithms.rollouts.svpg",
    "RWTAPolicy": "sb3_svpg.policy",
}


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that `svpg --help` does not wait for torch.
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)
