"""The normalisers that belong in an exported policy, and whether the wrappers outside them can be left out."""

from collections.abc import Collection
from typing import Any

from gymnasium.spaces import flatdim
from stable_baselines3.common.vec_env import VecNormalize

from sb3_svpg.common.normalising import normalisers

# What the first two do to observations is exported, and the others leave them alone.
_KNOWN = "VecNormalize", "VecTransposeImage", "VecCheckNan", "VecMonitor", "VecVideoRecorder"
_ADVICE = "Put it inside the VecNormalize, or export model.policy, which takes observations as the policy sees them"


def find_normalisers(model: Any, harmless_wrappers: Collection[type | str] = ()) -> list[VecNormalize]:
    """Those that normalise the model's observations, innermost first."""
    if isinstance(harmless_wrappers, str | type):
        raise ValueError(f"harmless_wrappers must be a list of classes or of their names; got {harmless_wrappers!r}")
    outermost = model.get_env() or model.get_vec_normalize_env()
    found = [one for one in reversed(normalisers(outermost)) if one.norm_obs]
    if not found:
        if model._is_normalised:
            raise ValueError("This model learned behind a VecNormalize that its file lacks. Load it with that env")
        return []
    for one in found:
        observed = one.obs_rms.values() if isinstance(one.obs_rms, dict) else [one.obs_rms]
        if any(statistics.mean.ndim == 3 for statistics in observed):
            raise ValueError("A VecNormalize is not exported on pictures; leave them out of its norm_obs_keys")
    # With no env, the names that its file holds are all that is known of the other wrappers.
    names, wrapper = [] if model.get_env() else list(model._outside_normaliser), outermost
    while wrapper is not found[0]:
        names, wrapper = [*names, type(wrapper).__name__], wrapper.venv
    harmless = {getattr(one, "__name__", one) for one in (*_KNOWN, *harmless_wrappers)}
    if flatdim(found[0].observation_space) != flatdim(model.observation_space):
        name = next((one for one in names if one not in _KNOWN), "A wrapper")
        raise ValueError(f"{name} changes observations after a VecNormalize, and cannot be exported. {_ADVICE}")
    for name in (*names, type(wrapper).__name__):
        if name not in harmless:
            raise ValueError(
                f"{name} may change normalised observations, which an export would miss. If it does not, pass "
                f"harmless_wrappers=[{name!r}], or --harmless-wrappers {name}. Otherwise: {_ADVICE}"
            )
    return found
