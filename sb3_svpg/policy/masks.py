"""Action masks as users and envs give them, checked and laid out with a column for each action neuron."""

import math
from typing import Any

import numpy as np
import torch as th
from gymnasium import spaces
from torch import nn

from sb3_svpg.common.env_masks import MASK_KEYS, as_batch
from sb3_svpg.common.evaluating import evaluation_asking, masks_in
from sb3_svpg.policy.actions import ActionDecoder

_NO_MASKS = (
    "This policy learned with action masks, and got none, so it could choose a forbidden action. Pass action_masks: "
    "the env's, or all True to allow every action"
)


class Masks(nn.Module):
    """``key`` is that of a mask inside a Dict observation, as PettingZoo has it; None if there is none.

    ``places`` are those of its flags among that array's elements, which may be a stack of frames.
    """

    def __init__(
        self, decoder: ActionDecoder, action_space: spaces.Space, observations: spaces.Space | None = None
    ) -> None:
        super().__init__()
        self.sizes, self.firsts, self.width = decoder.sizes, decoder.firsts, sum(decoder.sizes)
        self.space, self.are_possible = action_space, not decoder.is_box
        parts = observations.spaces if isinstance(observations, spaces.Dict) and self.are_possible else {}
        self._named = next(((key, parts[key]) for key in MASK_KEYS if key in parts), None)
        self.key: str | None = None
        if self._named is not None and (places := self._newest_frame(self._named[1])) is not None:
            (self.key, space), self.places = self._named, places
            self._has_flags = not isinstance(space, spaces.Box) or (space.low.min() >= 0 and space.high.max() <= 1)

    @property
    def are_expected(self) -> bool:
        """Whether the policy has learned with masks from outside its observations. Its files say so too."""
        return "expected" in self._buffers

    def expect(self) -> None:
        if not self.are_expected:
            self.register_buffer("expected", th.tensor(True))

    def check_observed(self) -> None:
        if self.key is None and self._named is not None:
            raise ValueError(
                f"observation[{self._named[0]!r}] is named as an action mask, and {self._named[1]} does not hold the "
                f"{self.width} flags of {self.space}"
            )

    def observed(self, observation: Any) -> Any:
        if self.key is None or self._named is None:
            return None
        mask = observation[self.key]
        mask = np.asarray(mask.numpy(force=True) if isinstance(mask, th.Tensor) else mask)
        mask = mask.reshape(-1, math.prod(self._named[1].shape or ()))[:, self.places]
        # A VecNormalize takes from each flag its running mean, which is at least 0 and below 1.
        return mask > 0 if self._has_flags else mask

    def for_prediction(self, given: Any, observation: Any, n_envs: int, episode_start: Any = None) -> np.ndarray | None:
        """:param episode_start: as ``predict`` got it, which shows whether an ``evaluate_policy`` is asking."""
        if given is None and self.are_possible and (evaluation := evaluation_asking(episode_start)):
            given = (offered := masks_in(evaluation)) and as_batch(offered, self.width)
        elif given is None and "expected" in self._buffers:
            raise ValueError(_NO_MASKS)
        return self.checked(self.observed(observation) if given is None else given, n_envs)

    def for_acting(self, given: Any, observation: Any, n_envs: int, ended: np.ndarray | None) -> np.ndarray | None:
        """:param ended: the envs that may be in an episode's last state."""
        if given is None and self.are_expected:
            raise ValueError(_NO_MASKS)
        return self.for_learning(given, observation, n_envs, False if ended is None else ended[:, None])

    def for_learning(self, given: Any, observation: Any, n_envs: int, may_be_empty: Any = False) -> np.ndarray | None:
        allowed = self.checked(self.observed(observation) if given is None else given, n_envs, may_be_empty)
        if self.key is None and allowed is not None and "expected" not in self._buffers and not allowed.all():
            self.expect()
        return allowed

    def checked(self, given: Any, n_envs: int, may_be_empty: Any = False) -> np.ndarray | None:
        """
        :param given: a mask for each env, or one for all. A mask is flat, or has a row for each dimension.
        :param may_be_empty: for all envs or each. An empty mask then allows every action.
        """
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
            raise ValueError(
                f"An action mask must hold only True and False, or 1 and 0, with no VecNormalize on it; got {given!r}"
            )
        allowed = np.empty((n_envs, self.width), bool)
        allowed[:] = mask.reshape(-1, self.width)
        if not (has_any := np.logical_or.reduceat(allowed, self.firsts, 1)).all():
            for env, dimension in np.argwhere(~(has_any | may_be_empty)):
                where = f" in dimension {dimension}" * (len(self.sizes) > 1)
                raise ValueError(f"The action mask of env {env} is empty: it allows no action{where}")
            allowed |= np.repeat(~has_any, self.sizes, 1)
        return allowed

    def _newest_frame(self, space: spaces.Space) -> np.ndarray | None:
        """SB3 stacks frames along the last axis or else the first, and Gymnasium along a new first one."""
        shape = space.shape or ()
        places = np.arange(math.prod(shape)).reshape(shape)
        n_frames, rest = divmod(places.size, self.width)
        if rest or not n_frames or not shape:
            return None
        for axis in (0, -1) if shape[0] == n_frames else (-1, 0):
            if shape[axis] % n_frames == 0:
                frame = np.split(places, n_frames, axis)[-1]
                if len(self.sizes) == 1 or self._is_laid_out(frame, 1):
                    return frame.ravel()
        return None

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
