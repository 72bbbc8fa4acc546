"""Which options give weights their meaning, so that weights cannot silently move to a policy where they mean less."""

from collections.abc import Mapping
from typing import Any

# With the value that each has in a file from before it existed.
_MEANING: dict[str, Any] = {
    **dict.fromkeys(("n_circuits", "circuit_size", "input_gain", "observation_scaling")),
    "action_bins": None,
    "hidden_centring": False,
    "convolutions": None,
    "input_contrast": 1.0,
    "memory": False,
    "neurons": "softmax",
}
# SVPG picks one of these by its learning rate. A policy whose user chose neither takes the one that weights come with.
PLAIN_INPUTS = {"input_centring": "midpoint", "input_gain": 2.0}
CONDITIONED_INPUTS = {"input_centring": "mean", "input_gain": "auto"}


def meaning(options: Mapping[str, Any]) -> dict[str, Any]:
    """Plain values, which travel in the metadata of a state dict."""
    found = {name: plain(options.get(name, absent)) for name, absent in _MEANING.items()}
    if isinstance(found["n_circuits"], list) and len(found["n_circuits"]) < 2:
        found["n_circuits"] = sum(found["n_circuits"])
    return {**found, "settling": "upward" if options.get("settling") == "upward" else "synchronous or sequential"}


def plain(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return value.item() if hasattr(value, "item") and not isinstance(value, type) else value


def check_meaning(source: Mapping[str, Any], own: Mapping[str, Any]) -> None:
    for name, value in source.items():
        if value != own[name]:
            raise ValueError(
                f"These weights were learned with {name}={value!r}, and this policy has {name}={own[name]!r}. Build "
                "it with the same value, or use load"
            )
