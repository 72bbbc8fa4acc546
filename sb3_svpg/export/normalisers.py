"""The normalisers that belong in an exported policy, and whether the wrappers outside them can be left out."""

from collections.abc import Collection
from typing import Any

from stable_baselines3.common.vec_env import (
    VecCheckNan,
    VecEnvWrapper,
    VecMonitor,
    VecNormalize,
    VecTransposeImage,
    VecVideoRecorder,
)

# What the first two do to observations is exported, and the others leave them alone.
_KNOWN = (VecNormalize, VecTransposeImage, VecCheckNan, VecMonitor, VecVideoRecorder)


def find_normalisers(model: Any, harmless_wrappers: Collection[type] = ()) -> list[VecNormalize]:
    """Those that normalise the model's observations, innermost first."""
    if not (isinstance(harmless_wrappers, Collection) and all(isinstance(one, type) for one in harmless_wrappers)):
        raise ValueError(f"harmless_wrappers must be a list of classes; got {harmless_wrappers!r}")
    wrappers: list[VecEnvWrapper] = []
    env = model.get_env()
    while isinstance(env, VecEnvWrapper):
        wrappers.insert(0, env)
        env = env.venv
    found = [one for one in wrappers if isinstance(one, VecNormalize) and one.norm_obs]
    if not found:
        if getattr(model, "_is_normalised", False):
            raise ValueError(
                "This model learned behind a VecNormalize. Load it with that env, so that it is exported too"
            )
        return []
    for one in found:
        observed = one.obs_rms.values() if isinstance(one.obs_rms, dict) else [one.obs_rms]
        if any(statistics.mean.ndim == 3 for statistics in observed):
            raise ValueError("A VecNormalize is not exported on pictures; leave them out of its norm_obs_keys")
    for wrapper in wrappers[wrappers.index(found[0]) :]:
        _check_wrapper(wrapper, type(wrapper) in (*_KNOWN, *harmless_wrappers))
    return found


def _check_wrapper(wrapper: VecEnvWrapper, is_harmless: bool) -> None:
    name = type(wrapper).__name__
    advice = "Put it inside the VecNormalize, or export model.policy, which takes observations as the policy sees them"
    if wrapper.observation_space != wrapper.venv.observation_space and not isinstance(wrapper, VecTransposeImage):
        raise ValueError(f"{name} changes observations after a VecNormalize, and cannot be exported. {advice}")
    if not is_harmless:
        raise ValueError(
            f"{name} may change normalised observations, which an export would miss. If it does not, pass "
            f"harmless_wrappers=[{name}]. Otherwise: {advice}"
        )
