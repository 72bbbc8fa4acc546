"""Checking the options of :class:`RWTAPolicy`, and choosing those that are left as ``"auto"``."""

from collections.abc import Collection, Iterable
from typing import Any

from gymnasium import spaces

from sb3_svpg.common.checks import check_choice, check_known, check_number, check_number_or_auto, is_auto
from sb3_svpg.policy.actions import is_continuous, whole_values

_MANY_INPUTS = 128
_BINS, _MOST_WHOLE_VALUES = 7, 32
# The default in RWTAPolicy's signature.
_PLAIN_BINS = 9
_NO_EXTRACTOR = "observations reach the circuits as they are; transform them with an observation wrapper"
# What to write in place of the options of SB3's own policies.
_ADVICE = {
    "net_arch": "write n_circuits=[16, 16], circuit_size=4 for two layers of 64 neurons, and critic_arch=[64, 64]",
    "activation_fn": "a circuit's softmax is the nonlinearity, and circuit_size shapes it",
    "ortho_init": "write init_scale",
    "log_std_init": "Box actions find their own spread; see action_readout and gentle_start",
    "features_extractor_class": _NO_EXTRACTOR,
    "features_extractor_kwargs": _NO_EXTRACTOR,
    "normalize_images": "write observation_scaling",
}


def check_option_names(names: Iterable[str], allowed: Collection[str]) -> None:
    for name in names:
        if name in _ADVICE:
            raise ValueError(f"An RWTAPolicy has no {name}: {_ADVICE[name]}")
        check_known("policy option", [name], allowed)


def reaching_every_action(options: dict[str, Any], chosen: Collection[str], space: spaces.Space) -> dict[str, Any]:
    """For a new model. Where a Box has whole numbers that no neuron would have, defaults give way to ``"auto"``.

    :param chosen: the names of the options that its user gave.
    """

    def has_gaps() -> bool:
        n_bins, readout = options.get("action_bins", _PLAIN_BINS), options.get("action_readout", "winner")
        check_number_or_auto("action_bins", n_bins, 2, whole=True)
        return readout == "winner" and bool((whole_values(space) > _n_bins(n_bins, space)).any())

    for name in ("action_bins", "action_readout"):
        if name not in chosen and has_gaps():
            options = options | {name: "auto"}
    if has_gaps():
        raise ValueError(
            f"With action_bins={options['action_bins']!r} and action_readout='winner', some whole numbers of {space} "
            "could never be chosen. Raise the first, or use action_readout='graded'"
        )
    return options


def _n_bins(given: Any, space: spaces.Space) -> int:
    counts = whole_values(space)
    return int(counts[counts <= _MOST_WHOLE_VALUES].max(initial=_BINS)) if is_auto(given) else given


def resolve_options(given: dict[str, Any], n_inputs: int, action_space: spaces.Space) -> dict[str, Any]:
    check_number_or_auto("action_bins", given["action_bins"], 2, whole=True)
    counts, n_bins = whole_values(action_space), _n_bins(given["action_bins"], action_space)
    has_gaps = bool((counts > n_bins).any())
    is_graded = is_continuous(action_space) or has_gaps
    chosen: dict[str, Any] = {
        "n_circuits": [128, 32] if n_inputs >= _MANY_INPUTS else [32, 32],
        "action_bins": n_bins,
        "action_sharing": 0.5 if is_graded or (counts > _BINS).any() else 0.0,
        "action_readout": "graded" if is_graded else "winner",
    }
    options: dict[str, Any] = given | {name: value for name, value in chosen.items() if is_auto(given[name])}
    check_choice("input_centring", options["input_centring"], ("midpoint", "mean", "none"))
    check_choice("critic_kind", options["critic_kind"], ("mlp", "local"))
    check_choice("gentle_start", options["gentle_start"], (True, False))
    check_choice("memory", options["memory"], (True, False))
    check_number("action_sharing", options["action_sharing"], 0, 0.99)
    if is_auto(options["critic_learning_rate"]) and options["critic_kind"] != "local":
        raise ValueError("critic_learning_rate='auto' needs critic_kind='local'; give an MLP critic a number")
    if not callable(optimizer := options["optimizer_class"]):
        raise ValueError(f"optimizer_class must be a class such as torch.optim.Adam; got {optimizer!r}")
    if "lr" in (options["optimizer_kwargs"] or {}):
        raise ValueError("An 'lr' in optimizer_kwargs would be overwritten; give it as the algorithm's learning_rate")
    return options
