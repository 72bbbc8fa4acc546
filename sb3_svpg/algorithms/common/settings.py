"""Checking an algorithm's settings."""

import inspect
import warnings
from collections.abc import Collection, Iterable
from typing import Any

from sb3_svpg.common.checks import check_choice, check_known, check_number_or_auto
from sb3_svpg.policy import POLICY_OPTIONS, RWTAPolicy

AUTO = "auto"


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


def warn_if_unpruned(policy: RWTAPolicy, event: str) -> None:
    """Such a policy acts and learns on as it should, and only its export is refused."""
    if not policy.has_pruning_left():
        return
    network = policy.network
    weights = [network.blocks()[path.name] for path in network.paths]
    share = 1 - sum(int(one.count_nonzero()) for one in weights) / sum(one.numel() for one in weights)
    warnings.warn(
        f"{event} before pruning reached sparsity={policy.options['sparsity']!r} ({share:.0%} of the weights are 0). "
        "Further learning prunes the rest, and model.compress(sparsity) does so at once",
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


def check_unless_auto(model: Any, **highest: float) -> None:
    """Each of these settings is ``"auto"``, or a number from 0 to its highest. A learning rate may be a schedule."""
    for name, limit in highest.items():
        value = getattr(model, name)
        check_number_or_auto(name, value(1) if callable(value) and name == "learning_rate" else value, 0, limit)
