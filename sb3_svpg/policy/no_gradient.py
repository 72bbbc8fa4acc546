"""Outputs that say why they have no gradient."""

from collections.abc import Callable
from typing import Any

import torch as th

_BACKWARD = (th.Tensor.backward, th.autograd.backward, th.autograd.grad)


class Gradientless(th.Tensor):
    """A plain tensor, as is all that is computed from it, but for the error of a loss with nothing to train.

    It does not require grad, so ``numpy()`` works, and it can be the target of another network's loss.
    """

    @classmethod
    def __torch_function__(cls, func: Callable, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        if func in _BACKWARD:
            losses = [args[0]] if isinstance(args[0], th.Tensor) else args[0]
            if not any(loss.requires_grad for loss in losses):
                raise RuntimeError(
                    "An RWTAPolicy runs outside autograd, so this loss has no gradient. To clone a controller, call "
                    "model.imitate(observations, actions)"
                )
        return super().__torch_function__(func, types, args, kwargs)

    # Torch formats a scalar as a number, copies, and loads a file without running code only for its own class.
    def __format__(self, specification: str) -> str:
        return format(self.as_subclass(th.Tensor), specification)

    def __reduce_ex__(self, protocol: Any) -> Any:
        return self.as_subclass(th.Tensor).__reduce_ex__(protocol)

    def __deepcopy__(self, memo: Any) -> th.Tensor:
        return self.clone()


def gradientless(values: Any, device: th.device) -> th.Tensor:
    tensor = th.as_tensor(values, device=device)
    return tensor.as_subclass(Gradientless) if th.is_grad_enabled() else tensor
