"""What an env must be like for an RWTA policy."""

import math
import warnings
from typing import Any

import numpy as np
from stable_baselines3.common.type_aliases import GymEnv
from stable_baselines3.common.vec_env import VecEnv, unwrap_vec_normalize

from sb3_svpg.policy.actions import ActionDecoder
from sb3_svpg.policy.observations import ObservationEncoder


def check_spaces(env: GymEnv) -> None:
    """Before SB3 wraps the env, which meets a space that it cannot handle with a bare assertion."""
    ObservationEncoder(env.observation_space)
    ActionDecoder(env.action_space, 2)


def check_rewards(rewards: np.ndarray) -> None:
    # Python sums a few numbers quicker than NumPy would look at them.
    if not (math.isfinite(sum(rewards.tolist())) or np.isfinite(rewards).all()):
        index = np.flatnonzero(~np.isfinite(rewards))[0]
        raise ValueError(f"The reward is not finite: env {index} gave {rewards[index]}")


def normalises(env: Any) -> bool:
    statistics = unwrap_vec_normalize(env) if isinstance(env, VecEnv) else None
    return statistics is not None and statistics.norm_obs


def check_normalisation(env: Any, encoder: ObservationEncoder, was_normalised: bool) -> bool:
    """Refuse or warn of a VecNormalize that comes or goes. Return whether the policy now expects one."""
    arrives = normalises(env)
    if env is None or arrives == was_normalised:
        return was_normalised
    if arrives and encoder.uses_bounds:
        raise ValueError(
            "This policy scales observations by their bounds, which a VecNormalize does not keep. Leave it out, "
            "give it norm_obs=False, or build a new model on the normalised env"
        )
    if not encoder.count:
        return True
    how = "without" if arrives else "behind"
    warnings.warn(f"This model learned {how} a VecNormalize, so it will misread this env", stacklevel=4)
    return was_normalised
