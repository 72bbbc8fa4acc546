"""What an env must be like for an RWTA policy."""

import gymnasium as gym
import numpy as np
from stable_baselines3.common.type_aliases import GymEnv
from stable_baselines3.common.vec_env import VecEnv, VecFrameStack, VecNormalize

from sb3_svpg.common.env_masks import MASK_KEYS
from sb3_svpg.common.vec_envs import in_each_env, layers
from sb3_svpg.policy.actions import ActionDecoder
from sb3_svpg.policy.limits import check_actions
from sb3_svpg.policy.masks import Masks
from sb3_svpg.policy.parts import parts_of


def check_spaces(env: GymEnv) -> None:
    """Before SB3 wraps the env, which meets a space that it cannot handle with a bare assertion."""
    parts_of(env.observation_space)
    check_actions(env.action_space)
    ActionDecoder(env.action_space, 2)


def check_observed_masks(env: VecEnv, masks: Masks) -> None:
    """Of an env that offers no masks in another way: no wrapper may spoil one that is in its observation."""
    if (key := masks.key) is None:
        if key := (in_each_env(env, _observed_mask_key) or [None])[0]:
            raise ValueError(
                f"This env has an action mask in observation[{key!r}], and a wrapper takes that key away. Keep the "
                "Dict, or give the wrapper a method action_masks() that returns it, or all True"
            )
        return
    is_scaled = False
    for layer in reversed(layers(env)):
        is_scaled = is_scaled or (isinstance(layer, VecNormalize) and layer.norm_obs and key in layer.norm_obs_keys)  # type: ignore[operator]
        if not isinstance(layer, VecFrameStack) or key not in (stacks := layer.stacked_obs.sub_stacked_observations):
            continue
        frames = stacks[key].stacked_obs[0]
        if is_scaled and frames.dtype.kind != "f":
            raise ValueError(f"VecFrameStack rounds a mask that VecNormalize scaled: take {key!r} from norm_obs_keys")
        places, axis = np.arange(frames.size).reshape(frames.shape), stacks[key].repeat_axis
        if not np.isin(masks.places, np.split(places, layer.stacked_obs.n_stack, axis)[-1]).all():
            raise ValueError(f"The newest action mask cannot be told in a stack of shape {frames.shape}: make it flat")


def _observed_mask_key(env: gym.Env) -> str | None:
    parts = (
        getattr(env.unwrapped.observation_space, "spaces", ()) if hasattr(env.unwrapped, "observation_space") else ()
    )
    return next((key for key in MASK_KEYS if key in parts), None)
