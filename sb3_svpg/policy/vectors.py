"""A policy as one vector of float64: its parameters, two marks, its buffers, and then any pruning.

The first mark is 1, and shows whether noise has reached the buffers. The second stands for the options that give the
weights their meaning. An average of vectors keeps both, and averages the statistics too.
"""

import zlib
from typing import Any

import numpy as np
import torch as th

from sb3_svpg.network.circuitry import KEPT
from sb3_svpg.policy import transfer

_MASKS_EXPECTED = "masks.expected"
# More samples than noise could pass for.
_FEW = 100


def to_vector(policy: Any, state: dict[str, th.Tensor]) -> np.ndarray:
    pieces = _pieces(policy, state)
    if any(name in state for name in _pruning(policy)):
        pieces |= {name: state.get(name, whole) for name, whole in _pruning(policy).items()}
    return np.concatenate([tensor.numpy(force=True).ravel() for tensor in pieces.values()], dtype=np.float64)


def from_vector(policy: Any, state: dict[str, th.Tensor], vector: np.ndarray) -> dict[str, th.Tensor]:
    """The state dict with the vector's numbers in it."""
    own, parameters = _pieces(policy, state), dict(policy.named_parameters())
    if vector.size > (size := _size(own)):
        own |= _pruning(policy)
    if vector.shape != (_size(own),):
        raise ValueError(
            f"This policy's vector has {size:,} numbers: {_size(parameters):,} parameters, and then its input "
            f"statistics, without which they mean nothing. Got shape {vector.shape}. Write new parameters over the "
            "start of a vector from parameters_to_vector"
        )
    pieces = th.tensor(vector, dtype=th.float64).split([tensor.numel() for tensor in own.values()])
    given = {name: piece.view_as(own[name]) for name, piece in zip(own, pieces, strict=True)}
    (is_whole, options), count = given.pop("marks").tolist(), float(state["encoder.count"])
    if abs(is_whole - 1) > 1e-6:
        if not count / 2 - _FEW < given["encoder.count"] < 2 * count + _FEW:
            raise ValueError(
                f"The input statistics after this vector's {_size(parameters):,} parameters were changed, and are "
                "not this policy's. Load the unchanged vector first, or change only its parameters"
            )
        return state | {name: given[name].to(own[name].dtype) for name in parameters}
    if round(options) != own["marks"][1]:
        raise ValueError("This vector is from a policy with other options or inputs. Build it alike, or use load")
    taken = {
        name: tensor > 0.5 if own[name].dtype == th.bool else tensor.to(own[name].dtype)
        for name, tensor in given.items()
    }
    # These exist only where they say something.
    absent = {name for name in _pruning(policy) if name in taken and taken[name].all()}
    absent |= set() if taken[_MASKS_EXPECTED] else {_MASKS_EXPECTED}
    return {name: tensor for name, tensor in taken.items() if name not in absent}


def _pieces(policy: Any, state: dict[str, th.Tensor]) -> dict[str, th.Tensor]:
    """The same names and shapes in any policy that was built alike."""
    parameters = {name: state[name] for name, _ in policy.named_parameters()}
    meaning = transfer.meaning(policy.all_options()), transfer.inputs_of(policy.observation_space)
    marks = th.tensor([1, zlib.crc32(repr(meaning).encode()) % 997], dtype=th.float64)
    others = sorted(set(state) - {*parameters, *_pruning(policy), _MASKS_EXPECTED})
    buffers = {name: state[name] for name in others} | {_MASKS_EXPECTED: th.tensor(_MASKS_EXPECTED in state)}
    return parameters | {"marks": marks} | buffers


def _pruning(policy: Any) -> dict[str, th.Tensor]:
    """The synapses that each projection would keep if it had lost none."""
    blocks = policy.network.blocks()
    whole = th.tensor(True)
    return {f"network.{KEPT}{path.name}": whole.expand_as(blocks[path.name]) for path in policy.network.paths}


def _size(tensors: dict[str, th.Tensor]) -> int:
    return sum(tensor.numel() for tensor in tensors.values())
