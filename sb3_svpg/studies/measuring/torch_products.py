"""Every product of activity and weights that a torch policy works out, whichever module or function asks for it."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import torch as th
from torch import nn
from torch.overrides import TorchFunctionMode

_CONVOLUTIONS = {f"conv{kind}{rank}d" for kind in ("", "_transpose") for rank in (1, 2, 3)}
# The place of the activity among the arguments. The matrix follows it.
_MATRIX_PRODUCTS = {"matmul": 0, "__matmul__": 0, "mm": 0, "addmm": 1}
_OTHER_PRODUCTS = {
    *("__rmatmul__", "addbmm", "addmv", "baddbmm", "bilinear", "bmm", "cdist", "dot", "einsum", "embedding", "inner"),
    *("linalg_matmul", "linalg_multi_dot", "mv", "scaled_dot_product_attention", "tensordot"),
}
_GSDE_NOISE = ("exploration_mat", "exploration_matrices")


class Product(NamedTuple):
    """:param meetings: how often events, given in the shape of the inputs, meet a nonzero weight."""

    name: str
    inputs: th.Tensor
    n_outputs: int
    meetings: Callable[[th.Tensor], float]


class _Origin(NamedTuple):
    """:param tensor: held, so that no other gets its id."""

    name: str
    tensor: th.Tensor


class ProductWatch(TorchFunctionMode):
    """Reports each product, and refuses a parameter that meets activity in any other way.

    Weights are the policy's parameters and buffers, and whatever is worked out from them alone, as by a pruning mask.
    """

    def __init__(self, policy: nn.Module, report: Callable[[Product], None]) -> None:
        super().__init__()
        self.policy, self.report, self.parameters = policy, report, dict(policy.named_parameters())
        for name, module in policy.named_modules():
            if isinstance(module, th.jit.ScriptModule) or type(module).__module__.startswith("torch.ao."):
                raise ValueError(f"The operations of {name} ({type(module).__name__}) cannot be seen, nor counted")
        named = (*policy.named_buffers(), *self.parameters.items())
        self.weights = {id(tensor): _Origin(name, tensor) for name, tensor in named}
        # The spread of SB3's Gaussian actions, and all that follows from it, is exploration and no layer.
        self.noise = {id(tensor): tensor for name, tensor in named if name.rpartition(".")[2] == "log_std"}
        for module in policy.modules():
            drawn = [getattr(getattr(module, "action_dist", None), name, None) for name in _GSDE_NOISE]
            self.noise |= {id(one): one for one in _tensors(drawn)}
        self.used: dict[str, th.Tensor] = {}

    def __torch_function__(self, function: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        kwargs = kwargs or {}
        result, given = function(*args, **kwargs), list(_tensors([args, list(kwargs.values())]))
        names = [self.weights[id(one)].name for one in given if id(one) in self.weights]
        learned = {name: self.parameters[name] for name in names if name in self.parameters}
        name, kind = next(iter([*learned, *names]), ""), getattr(function, "__name__", "")
        self.used |= learned
        if any(id(one) in self.noise for one in given):
            self.noise |= {id(one): one for one in _tensors(result)}
        elif names and len(names) == len(given):
            self.weights |= {id(one): _Origin(name, one) for one in _tensors(result)}
        else:
            for one in _tensors(result):
                self.weights.pop(id(one), None)
            if product := self._as_product(function, kind, args, kwargs):
                self.report(Product(name, product[0], result.numel(), product[1]))
            elif learned or kind in _OTHER_PRODUCTS or kind in _MATRIX_PRODUCTS:
                owner = type(self.policy.get_submodule(name.rpartition(".")[0])).__name__
                raise ValueError(
                    f"The operations of {name or 'a product'} (in {owner}, by torch's {kind}) cannot be counted. "
                    "Only those of linear and convolutional layers can"
                )
        return result

    def _as_product(self, function: Any, kind: str, args: Any, kwargs: Any) -> tuple[th.Tensor, Any] | None:
        if kind == "linear" or kind in _CONVOLUTIONS:
            options = dict(zip(("input", "weight", "bias"), args, strict=False)) | kwargs
            inputs, weights, _ = (options.pop(name, None) for name in ("input", "weight", "bias"))
            if kind == "linear":
                return inputs, partial(_dense_meetings, weights.reshape(-1, inputs.shape[-1]).T)
            return inputs, partial(_window_meetings, lambda *both: function(*both, None, *args[3:], **options), weights)
        if kind in _MATRIX_PRODUCTS and len(args) == _MATRIX_PRODUCTS[kind] + 2:
            inputs, weights = args[-2:]
            if id(weights) in self.weights and weights.ndim == 2:
                return inputs, partial(_dense_meetings, weights)
        return None


def _tensors(value: Any) -> Iterator[th.Tensor]:
    if isinstance(value, th.Tensor):
        yield value
    elif isinstance(value, list | tuple):
        for item in value:
            yield from _tensors(item)


def _dense_meetings(weights: th.Tensor, events: th.Tensor) -> float:
    return (events.reshape(-1, len(weights)).sum(0) @ weights.count_nonzero(1).double()).item()


def _window_meetings(convolve: Callable[..., th.Tensor], weights: th.Tensor, events: th.Tensor) -> float:
    is_batch = events.ndim == weights.ndim
    return convolve(events.sum(0, keepdim=True) if is_batch else events, (weights != 0).double()).sum().item()
