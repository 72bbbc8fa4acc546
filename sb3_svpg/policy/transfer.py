"""Which options give weights their meaning, so that weights cannot silently move to a policy where they mean less."""

from collections.abc import Mapping, Sequence
from typing import Any

import torch as th
from gymnasium import spaces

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


def inputs_of(space: spaces.Space) -> dict[str, Any]:
    """What an observation's numbers are called: the size of each key of a Dict, or a table's columns."""
    if isinstance(space, spaces.Dict):
        return {"keys": {str(key): int(spaces.flatdim(space[key])) for key in sorted(space.spaces, key=str)}}
    return {"columns": list(map(str, space.columns))} if hasattr(space, "columns") else {}


def check_inputs(source: Mapping[str, Any], space: spaces.Space) -> None:
    for kind, own in inputs_of(space).items():
        if source.get(kind, own) != own:
            raise ValueError(f"These weights were learned on the {kind} {source[kind]}, and this policy has {own}")


def key_order(keys: Sequence[str]) -> th.Tensor:
    """Each key's place among the sorted ones."""
    return th.tensor([sorted(keys, key=str).index(key) for key in keys], dtype=th.float64)


def note_space(state: Any, space: spaces.Space) -> None:
    """Weights before format 5 do not say what their inputs are, but their file does."""
    state._metadata[""].setdefault("inputs", inputs_of(space))
    if isinstance(space, spaces.Dict):
        state.setdefault("encoder.key_order", key_order(list(space.spaces)))
