"""A saved run's settings may have come from anyone, so without ``--trusted`` they may hold only data."""

import ast
from collections.abc import Iterable
from typing import Any

import gymnasium as gym
import torch as th
from rl_zoo3.utils import get_class_by_name
from stable_baselines3.common.buffers import BaseBuffer
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.policies import BasePolicy
from stable_baselines3.common.vec_env import VecEnvWrapper

from sb3_svpg.zoo.python_strings import CODE_KEYS, layers, run_as_python
from sb3_svpg.zoo.runs import SavedRun

# What each of these settings may name. Anything else would be called with arguments from the file.
_KINDS = {"env_wrapper": gym.Wrapper, "vec_env_wrapper": VecEnvWrapper, "callback": BaseCallback, "policy": BasePolicy}
_KINDS_IN_TEXT = th.nn.Module, th.optim.Optimizer, BaseBuffer


def check_only_data(run: SavedRun, keys: Iterable[str]) -> None:
    """They may name classes of the right kind, whose installed modules are imported, and call nothing else."""
    for key in () if run.trusted else keys:
        for layer in layers(run.entry.get(key)):
            if key in _KINDS:
                names = [name for name in (layer if isinstance(layer, dict) else [layer]) if isinstance(name, str)]
                code = [name for name in names if "." in name and not _is_kind(_named(name), _KINDS[key])]
            else:
                code = [layer] if key in CODE_KEYS and isinstance(layer, str) and not _is_data_text(layer) else []
            if code:
                raise ValueError(f"The run of {run.model} has code as its {key}: {code[0]!r}. To run it, add --trusted")


def _named(name: str) -> Any:
    try:
        return get_class_by_name(name)
    except AttributeError as error:
        raise ValueError(f"There is no {name}: {error}") from error


def _is_kind(named: Any, kinds: Any) -> bool:
    return isinstance(named, type) and issubclass(named, kinds)


def _is_data_text(text: str) -> bool:
    try:
        return _is_data(ast.parse(text.strip(), mode="eval").body)
    except (SyntaxError, RecursionError, MemoryError):
        return False


def _is_data(node: ast.expr | None) -> bool:
    match node:
        case ast.Constant() | ast.UnaryOp(operand=ast.Constant()):
            return True
        case ast.List(elts=parts) | ast.Tuple(elts=parts):
            return all(map(_is_data, parts))
        case ast.Dict(keys=keys, values=values):
            return all(map(_is_data, [*keys, *values]))
        case ast.Call(func=ast.Name(id="dict"), args=[], keywords=keywords):
            return all(_is_data(keyword.value) for keyword in keywords)
        case ast.Name() | ast.Attribute():
            name = ast.unparse(node)
            is_plain = all(part.isidentifier() and not part.startswith("_") for part in name.split("."))
            return is_plain and _is_kind(run_as_python("The name", name), _KINDS_IN_TEXT)
    return False
