"""Action masks as users and envs give them, checked and laid out with a column for each action neuron."""

import warnings
from typing import Any

import numpy as np
import torch as th
from gymnasium import spaces
from torch import nn

from sb3_svpg.common.env_masks import MASK_KEYS
from sb3_svpg.policy.actions import ActionDecoder


class Masks(nn.Module):
    """``key`` is that of a mask inside a Dict observation, as PettingZoo has it; None if there is none."""

    def __init__(
        self, decoder: ActionDecoder, action_space: spaces.Space, observations: spaces.Space | None = None
    ) -> None:
        super().__init__()
        self.sizes, self.firsts, self.width = decoder.sizes, decoder.firsts, sum(decoder.sizes)
        self.space, self.are_possible = action_space, not decoder.is_box
        parts = observations.spaces if isinstance(observations, spaces.Dict) and self.are_possible else {}
        self.key = next((key for key in MASK_KEYS if key in parts and parts[key].shape == (self.width,)), None)
        self._has_warned = False

    @property
    def are_expected(self) -> bool:
        """Whether the policy has learned with masks from outside its observations. Its files say so too."""
        return "expected" in self._buffers

    def expect(self) -> None:
        if not self.are_expected:
            self.register_buffer("expected", th.tensor(True))

    def observed(self, observation: Any) -> Any:
        mask = None if self.key is None else observation[self.key]
        return mask.numpy(force=True) if isinstance(mask, th.Tensor) else mask

    def for_prediction(self, given: Any, observation: Any, n_envs: int) -> np.ndarray | None:
        if given is None and self.key is None:
            if "expected" in self._buffers and not self._has_warned:
                self._has_warned = True
                warnings.warn(
                    "This policy learned with action masks, and predict got none, so it may choose a forbidden action. "
                    "Pass action_masks, or score it with sb3_svpg.evaluation.score or sb3-contrib's maskable "
                    "evaluate_policy",
                    stacklevel=4,
                )
            return None
        return self.checked(self.observed(observation) if given is None else given, n_envs)

    def checked(self, given: Any, n_envs: int) -> np.ndarray | None:
        """:param given: a mask for each env, or one for all. A mask is flat, or a tuple with each dimension's."""
        if given is None:
            return None
        if not self.are_possible:
            raise ValueError(f"Action masks need a Discrete, MultiDiscrete or MultiBinary space; got {self.space}")
        mask = _flat(given)
        if mask.size not in (self.width, n_envs * self.width) or not self._is_laid_out(given, n_envs):
            parts = f" ({' + '.join(map(str, self.sizes))})" * (1 < len(self.sizes) <= 10)
            raise ValueError(
                f"An action mask for {self.space} must have {self.width} flags{parts}, for each of {n_envs} env(s); "
                f"got {_describe(given)}"
            )
        if mask.dtype.kind != "b" and (mask.dtype.kind not in "iuf" or ((mask != 0) & (mask != 1)).any()):
            raise ValueError(f"An action mask must hold only True and False, or 1 and 0; got {given!r}")
        allowed = np.empty((n_envs, self.width), bool)
        allowed[:] = mask.reshape(-1, self.width)
        if not (has_any := np.logical_or.reduceat(allowed, self.firsts, 1)).all():
            env, dimension = np.argwhere(~has_any)[0]
            where = f" in dimension {dimension}" * (len(self.sizes) > 1)
            raise ValueError(f"The action mask of env {env} is empty: it allows no action{where}")
        return allowed

    def _is_laid_out(self, given: Any, n_envs: int) -> bool:
        """Whether its innermost arrays are whole masks or single dimensions, so that nothing is read askew."""
        lengths = _innermost(given)
        return set(lengths) == {self.width} or lengths in (self.sizes, self.sizes * n_envs)

    def _load_from_state_dict(self, state_dict: Any, prefix: str, *args: Any) -> None:
        self._buffers.pop("expected", None)
        if f"{prefix}expected" in state_dict:
            self.expect()
        super()._load_from_state_dict(state_dict, prefix, *args)


def _is_nested(given: Any) -> bool:
    return isinstance(given, tuple | list) and any(isinstance(part, tuple | list) or np.ndim(part) for part in given)


def _flat(given: Any) -> np.ndarray:
    return np.concatenate([_flat(part) for part in given]) if _is_nested(given) else np.asarray(given).ravel()


def _innermost(given: Any) -> list[int]:
    if _is_nested(given):
        return [length for part in given for length in _innermost(part)]
    shape = np.shape(given) or (1,)
    return [shape[-1]] * int(np.prod(shape[:-1]))


def _describe(given: Any) -> str:
    return f"arrays of lengths {_innermost(given)}" if _is_nested(given) else f"shape {np.shape(given)}"
