"""Checking the settings of an SVPG model."""

import inspect
import math
import warnings
from collections.abc import Collection, Iterable
from typing import Any

from sb3_svpg.algorithms.automatic import AUTO
from sb3_svpg.algorithms.rehearsal import Rehearsal
from sb3_svpg.common.checks import check_choice, check_integer, check_known, check_number
from sb3_svpg.network.rules import HIDDEN_CREDITS
from sb3_svpg.policy import POLICY_OPTIONS, RWTAPolicy


def option_names(algorithm: type) -> set[str]:
    """The arguments of its constructor, and of those that it passes its others on to."""
    names: set[str] = set()
    for constructor in (vars(owner)["__init__"] for owner in algorithm.__mro__ if "__init__" in vars(owner)):
        signature = inspect.getfullargspec(constructor)
        # The base class, which takes the names that are left over as one argument.
        if "unknown" in signature.args:
            break
        names |= {name for name in (*signature.args[1:], *signature.kwonlyargs) if not name.startswith("_")}
    return names


def check_option_names(algorithm: type, names: Iterable[str]) -> None:
    allowed = option_names(algorithm)
    for name in names:
        if name in POLICY_OPTIONS and name not in allowed:
            raise ValueError(f"{name} is an option of the policy: pass policy_kwargs=dict({name}=...)")
    check_known(f"{algorithm.__name__} option", names, allowed)


def warn_if_unpruned(policy: RWTAPolicy, event: str, with_share: bool = True) -> None:
    """:param with_share: say how far pruning has got. Python shows a warning once only if its words stay the same."""
    if not policy.has_pruning_left():
        return
    network = policy.network
    weights = [network.blocks()[path.name] for path in network.paths]
    share = 1 - sum(int(one.count_nonzero()) for one in weights) / sum(one.numel() for one in weights)
    warnings.warn(
        f"{event} before pruning reached sparsity={policy.options['sparsity']!r}"
        + f" ({share:.0%} of the weights are 0)" * with_share
        + ". Further learning prunes the rest, and model.compress(sparsity) does so at once",
        stacklevel=3,
    )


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
    if (model.policy.critic is None) != (model.estimator == "reinforce"):
        widths = model.policy.options["critic_arch"]
        raise ValueError(f"estimator={model.estimator!r} does not go with critic_arch={widths!r}")
    model.policy.network.check_credit(model.hidden_credit)
    if rehearsal := Rehearsal.of(model.rehearsal):
        rehearsal.check_fit(model.policy.network, model.hidden_credit)
    if model.hidden_decay not in (0, AUTO) and not model.policy.plasticity.into_hidden:
        raise ValueError(f"hidden_decay={model.hidden_decay!r} needs hidden circuits, and this policy has none")


def check_unless_auto(model: Any, **highest: float) -> None:
    """Each of these settings is ``"auto"``, or a number from 0 to its highest. A learning rate may be a schedule."""
    for name, limit in highest.items():
        if (value := getattr(model, name)) != AUTO:
            is_schedule = callable(value) and name == "learning_rate"
            check_number(f"{name} (unless 'auto')", value(1) if is_schedule else value, 0, limit)


def check_settings(model: Any) -> None:
    check_choice("estimator", model.estimator, ("actor_critic", "reinforce"))
    check_choice("hidden_credit", model.hidden_credit, HIDDEN_CREDITS)
    check_choice("normalize_advantage", model.normalize_advantage, (True, False))
    check_choice("exploration", model.exploration, (True, False))
    check_choice("scale_by_fan_in", model.scale_by_fan_in, (True, False, AUTO))
    for name in ("n_steps", "n_epochs", "batch_size"):
        if (value := getattr(model, name)) != AUTO and (value is not None or name != "batch_size"):
            check_integer(f"{name} (unless 'auto')", value, 1)
    check_unless_auto(model, learning_rate=math.inf, ent_coef=math.inf, gae_lambda=1, hidden_decay=math.inf)
    check_number("gamma", model.gamma, 0, 1)
    check_number("entropy_reward", model.entropy_reward)
    if model.clip_range is not None:
        check_number("clip_range", model.clip_range(1) if callable(model.clip_range) else model.clip_range)
    if model.max_grad_norm not in (None, math.inf):
        check_number("max_grad_norm", model.max_grad_norm, above=True)
    if model.baseline not in (None, "mean"):
        check_number("baseline, unless None or 'mean',", model.baseline, -math.inf)
    if model.baseline is not None and model.estimator != "reinforce":
        raise ValueError(f"baseline={model.baseline!r} needs estimator='reinforce'; the critic is its own baseline")
