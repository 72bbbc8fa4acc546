"""What a model takes from a saved one, and what it checks first."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import torch as th
from gymnasium import spaces
from stable_baselines3.common.save_util import load_from_zip_file, recursive_getattr, recursive_setattr
from stable_baselines3.common.utils import check_for_correct_spaces, get_device, get_system_info
from stable_baselines3.common.vec_env import VecEnv

from sb3_svpg.algorithms.common.settings import AUTO, check_option_names, option_names
from sb3_svpg.common.checks import check_known
from sb3_svpg.common.saving import SCHEDULES, Archive, check_format
from sb3_svpg.network.dynamics import DYNAMICS_OPTIONS
from sb3_svpg.policy import POLICY_OPTIONS, options, transfer

# The only kind of learner before format 4.
ROLLOUTS = "rollouts"
REPLAY = "replay"
_CHANGEABLE = (*DYNAMICS_OPTIONS, "frozen", "feedback_synapses")
# What means the same to every kind of learner.
_COMMON = {
    *("format_version", "policy_class", "policy_kwargs", "gamma", "seed", "verbose", "tensorboard_log"),
    *("observation_space", "action_space", "n_envs", "env", "_outside_normaliser"),
    *("num_timesteps", "_steps_before_reset", "ep_info_buffer", "ep_success_buffer"),
    *("_last_obs", "_last_original_obs", "_last_episode_starts", "_last_memory", "_last_masks"),
    *("exploration", "_curiosity_state"),
}


class Saved(NamedTuple):
    """A file as one class reads it, with the changes that its user asked for.

    :param parameters: state dicts, and ``variables`` single tensors, each by the name of its attribute.
    :param requested: options of the policy.
    """

    path: str
    is_own_kind: bool
    attributes: dict[str, Any]
    parameters: dict[str, Any]
    variables: dict[str, Any]
    requested: dict[str, Any]


def read(algorithm: Any, archive: Archive, replaced: dict[str, Any], given: dict[str, Any], tell_system: bool) -> Saved:
    """:param replaced: ``load``'s ``custom_objects``; ``given`` are its keyword arguments."""
    plain, given = archive.plain, dict(given)
    requested: dict[str, Any] = {}
    for source, names in ((replaced, POLICY_OPTIONS), (given, _CHANGEABLE)):
        requested |= dict(source.pop("policy_kwargs", None) or {})
        requested |= {name: source.pop(name) for name in names if name in source}
    options.check_option_names(requested, POLICY_OPTIONS)
    check_option_names(algorithm, given)
    if "policy" in given:
        raise ValueError("load cannot change the policy's class")
    if tell_system:
        print("== CURRENT SYSTEM INFO ==")
        get_system_info()

    is_own_kind = _is_own_kind(algorithm, plain)
    # The discount goes with the critic, and a replay has critics of its own.
    common = _COMMON - ({"gamma"} if REPLAY in (algorithm.learner_kind, plain.get("learner_kind")) else set())
    taken = (set(plain) if is_own_kind else common) | (option_names(algorithm) & set(replaced))
    # rl-zoo replaces these schedules in a model of any class.
    check_known("name in custom_objects", replaced, {*plain, *option_names(algorithm), *SCHEDULES})
    _, parameters, variables = load_from_zip_file(archive.contents, False, None, "cpu", 0, tell_system)
    attributes = archive.attributes(replaced, taken) | {name: replaced[name] for name in taken & set(replaced)}
    attributes.pop("_steps_learned", None)
    attributes.setdefault("exploration", False)
    if is_own_kind and algorithm.learner_kind == ROLLOUTS:
        attributes.setdefault("hidden_decay", 0.0)
    attributes.setdefault("_steps_before_reset", _steps_before_reset(plain))
    # What was chosen for the old envs is chosen again, unless it is given now.
    again = [name for name, value in attributes.get("_chosen", {}).items() if plain[name] == value]
    attributes |= {name: AUTO for name in again if name not in replaced} | given
    return Saved(archive.name, is_own_kind, attributes, parameters, (variables or {}) if is_own_kind else {}, requested)


def attributes_for(env: VecEnv | None, attributes: dict[str, Any], force_reset: bool) -> dict[str, Any]:
    if env is None:
        return attributes
    check_for_correct_spaces(env, attributes["observation_space"], attributes["action_space"])
    return attributes | {"env": env, "n_envs": env.num_envs} | ({"_last_obs": None} if force_reset else {})


def fill(model: Any, saved: Saved, device: th.device | str) -> None:
    """Give a model that has just been built its weights, its device and the options that were asked for."""
    model.set_parameters(saved.parameters if saved.is_own_kind else _with_policy_of(model, saved.parameters))
    for name in model._get_torch_save_params()[1]:
        if (tensor := saved.variables.get(name)) is not None:
            recursive_setattr(model, f"{name}.data", tensor.data)
    if device != "auto":
        _move(model, get_device(device))
    for name, value in saved.requested.items():
        if name not in _CHANGEABLE and transfer.plain(value) != transfer.plain(model.policy_kwargs[name]):
            raise ValueError(f"{saved.path} was saved with {name}={model.policy_kwargs[name]!r}; got {value!r}")
    model.policy.set_feedback_synapses(saved.requested.get("feedback_synapses", model.policy.network.feedback_synapses))
    model.set_dynamics(**{name: value for name, value in saved.requested.items() if name in DYNAMICS_OPTIONS})
    if (frozen := saved.requested.get("frozen")) is not None:
        model.freeze(*([frozen] if isinstance(frozen, str) else frozen))


def fitting_parameters(model: Any, archive: Archive) -> dict[str, Any]:
    """Check a file for ``set_parameters``. Of another kind of learner's, only the policy is taken."""
    parameters = load_from_zip_file(archive.contents, load_data=False, device="cpu")[1]
    if not archive.plain:
        return parameters
    check_format(archive.plain.get("format_version"), archive.name)
    model.policy.check_source(transfer.meaning(archive.attribute("policy_kwargs")))
    if isinstance(space := archive.attribute("observation_space"), spaces.Space):
        transfer.note_space(parameters["policy"], space)
    return parameters if _is_own_kind(model, archive.plain) else _with_policy_of(model, parameters)


@contextmanager
def own_optimizer_options(model: Any) -> Iterator[None]:
    """The optimizers may take another's state within this, and keep their options."""
    # One that is withheld never steps, and keeps all that it is given for a later save.
    working = [optimizer for optimizer in _optimizers(model) if "withheld" not in optimizer.defaults]
    groups = [(optimizer, [dict(group) for group in optimizer.param_groups]) for optimizer in working]
    yield
    for optimizer, own in groups:
        if not set(own[0]) - {"initial_lr"} <= set(optimizer.param_groups[0]):
            # The state is that of another class of optimizer.
            optimizer.state.clear()
        optimizer.param_groups = own


def _is_own_kind(algorithm: Any, plain: dict[str, Any]) -> bool:
    return plain.get("learner_kind", ROLLOUTS) == algorithm.learner_kind


def _with_policy_of(model: Any, parameters: dict[str, Any]) -> dict[str, Any]:
    own, policy = model.get_parameters(), parameters["policy"]
    if not any(name.startswith("critic.") for name in policy):
        policy.update({name: tensor for name, tensor in own["policy"].items() if name.startswith("critic.")})
    return own | {"policy": policy}


def _steps_before_reset(plain: dict[str, Any]) -> int:
    """Formats 2 and 3 have the steps of all calls of ``learn`` that had ended."""
    present = plain.get("num_timesteps", 0)
    counted = present if present >= plain.get("_total_timesteps", 0) else plain.get("_num_timesteps_at_start", 0)
    return max(plain.get("_steps_learned", 0) - counted, 0)


def _optimizers(model: Any) -> list[th.optim.Optimizer]:
    parts = (recursive_getattr(model, name) for name in model._get_torch_save_params()[0])
    return [part for part in parts if isinstance(part, th.optim.Optimizer)]


def _move(model: Any, device: th.device) -> None:
    model.device = device
    model.policy.to(device)
    if (buffer := getattr(model, "rollout_buffer", None)) is not None:
        buffer.device = device
    for optimizer in _optimizers(model):
        # Loading its own state moves that to the weights.
        optimizer.load_state_dict(optimizer.state_dict())
