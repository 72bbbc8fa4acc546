"""The settings whose text rl-zoo's format runs as Python. This is the one place that runs them."""

import ast
from typing import Any

import torch as th
from rl_zoo3 import exp_manager, utils

CODE_KEYS = ("policy_kwargs", "normalize", "monitor_kwargs", "replay_buffer_class", "replay_buffer_kwargs")


def layers(setting: Any) -> list[Any]:
    """A setting may be a list of mappings and strings, in which the later add to the earlier."""
    return setting if isinstance(setting, list) else [] if setting is None else [setting]


def code_notices(entry: dict[str, Any]) -> list[str]:
    texts = [(key, layer) for key in CODE_KEYS for layer in layers(entry.get(key)) if isinstance(layer, str)]
    return [f"{key} is run as Python when a model is set up: {text!r}" for key, text in texts]


def run_as_python(name: str, text: str) -> Any:
    try:
        return eval(text, {**vars(utils), **vars(exp_manager), "torch": th})
    except (SyntaxError, NameError, AttributeError) as error:
        raise ValueError(f"{name} {text!r} is not valid Python: {error}") from error


def as_mapping(name: str, setting: Any) -> dict[str, Any]:
    mapping: dict[str, Any] = {}
    for layer in layers(setting):
        mapping |= _checked(name, run_as_python(name, layer) if isinstance(layer, str) else layer)
    return mapping


def visible_keys(name: str, setting: Any) -> list[Any]:
    """The keys of :func:`as_mapping` that can be read off without running anything."""
    keys: list[Any] = []
    for layer in layers(setting):
        if not isinstance(layer, str):
            keys += _checked(name, layer)
            continue
        try:
            code = ast.parse(layer.strip(), mode="eval").body
        except (SyntaxError, RecursionError, MemoryError) as error:
            raise ValueError(f"{name} {layer!r:.200} is not valid Python: {error}") from error
        if isinstance(code, ast.Dict):
            keys += [key.value for key in code.keys if isinstance(key, ast.Constant)]
        elif isinstance(code, ast.Call) and getattr(code.func, "id", None) == "dict":
            keys += [keyword.arg for keyword in code.keywords if keyword.arg]
    return keys


def _checked(name: str, value: Any) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise ValueError(f"{name} must be a mapping; got {value!r}")
    return value
