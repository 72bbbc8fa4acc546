"""Checking the settings of an SVPG model."""

import math
from collections.abc import Collection
from typing import Any

from sb3_svpg.algorithms.automatic import AUTO
from sb3_svpg.algorithms.rehearsal import Rehearsal
from sb3_svpg.common.checks import check_choice, check_integer, check_number
from sb3_svpg.network.rules import HIDDEN_CREDITS
from sb3_svpg.policy import RWTAPolicy


def check_policy(policy: Any, aliases: Collection[str]) -> None:
    if isinstance(policy, str):
        check_choice("policy", policy, aliases)
    elif isinstance(policy, RWTAPolicy):
        raise ValueError(
            "policy must be a name or a class, not an instance: write 'RWTAPolicy', give its options in policy_kwargs, "
            "and copy its weights with model.policy.load_state_dict"
        )
    elif not (isinstance(policy, type) and issubclass(policy, RWTAPolicy)):
        given = policy.__name__ if isinstance(policy, type) else f"a {type(policy).__name__}"
        raise ValueError(f"The local rule cannot train {given}: write 'RWTAPolicy', 'CnnRWTAPolicy' or a subclass")


def check_fit_to_policy(model: Any) -> None:
    """The settings that only some policies can honour."""
    check_rehearsal(model)
    if model.hidden_decay and not model.policy.plasticity.into_hidden:
        raise ValueError(f"hidden_decay={model.hidden_decay!r} needs hidden circuits, and this policy has none")


def check_rehearsal(model: Any) -> None:
    if Rehearsal.of(model.rehearsal) and (model.policy.network.dynamics.top_down or model.hidden_credit != "feedback"):
        raise ValueError("rehearsal needs hidden_credit='feedback' and settling='upward', as FeedbackSVPG has them")


def check_settings(model: Any) -> None:
    check_choice("estimator", model.estimator, ("actor_critic", "reinforce"))
    check_choice("hidden_credit", model.hidden_credit, HIDDEN_CREDITS)
    check_choice("normalize_advantage", model.normalize_advantage, (True, False))
    check_choice("scale_by_fan_in", model.scale_by_fan_in, (True, False, AUTO))
    for name in ("n_steps", "n_epochs", "batch_size"):
        if (value := getattr(model, name)) != AUTO and (value is not None or name != "batch_size"):
            check_integer(f"{name} (unless 'auto')", value, 1)
    for name in ("learning_rate", "ent_coef"):
        if (value := getattr(model, name)) != AUTO:
            check_number(f"{name} (unless 'auto')", value(1) if callable(value) and name != "ent_coef" else value)
    check_number("gamma", model.gamma, 0, 1)
    check_number("gae_lambda", model.gae_lambda, 0, 1)
    check_number("entropy_reward", model.entropy_reward)
    check_number("hidden_decay", model.hidden_decay)
    if model.clip_range is not None:
        check_number("clip_range", model.clip_range(1) if callable(model.clip_range) else model.clip_range)
    if model.max_grad_norm not in (None, math.inf):
        check_number("max_grad_norm", model.max_grad_norm, above=True)
    if model.baseline not in (None, "mean"):
        check_number("baseline, unless None or 'mean',", model.baseline, -math.inf)
    if model.baseline is not None and model.estimator != "reinforce":
        raise ValueError(f"baseline={model.baseline!r} needs estimator='reinforce'; the critic is its own baseline")
    if not isinstance(model.policy_kwargs, dict):
        raise ValueError(f"policy_kwargs must be a dict; got {model.policy_kwargs!r}")
