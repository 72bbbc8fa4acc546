"""What stands in for code that a file holds, and that was not run."""

import io
import pickle
from collections import deque
from dataclasses import dataclass, field
from typing import Any, NoReturn

import torch as th


@dataclass(frozen=True)
class Withheld:
    """It refuses any use by name. Saved again, it keeps the code for a later load that is trusted.

    :param pickled: the whole pickle or policy's file, in which ``keys`` lead to the value.
    """

    what: str
    pickled: bytes = field(default=b"", repr=False)
    keys: tuple[Any, ...] = field(default=(), repr=False)

    def refuse(self) -> NoReturn:
        raise ValueError(
            f"{self.what}, and a file's code runs only if it is loaded with trusted=True (svpg: --trusted). Do that, "
            "or give load a value of your own in custom_objects"
        )

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        self.refuse()

    def __getattr__(self, name: str) -> Any:
        raise AttributeError(f"{vars(self).get('what')}, so its {name} needs a load with trusted=True")


class WithheldOptimizer(Withheld):
    """A policy can be built with it, and act."""

    def __call__(self, parameters: Any, **options: Any) -> th.optim.Optimizer:
        return _IdleOptimizer(parameters, {**options, "withheld": self.what})


class _IdleOptimizer(th.optim.Optimizer):
    def step(self, closure: Any = None) -> NoReturn:
        Withheld(self.defaults["withheld"]).refuse()


def check_present(*values: Any) -> None:
    for value in values:
        if isinstance(value, Withheld):
            value.refuse()


def revived(value: Any) -> Any:
    """Run the code that was withheld anywhere in a value."""
    if isinstance(value, Withheld):
        is_torch_file = value.pickled.startswith(b"PK")
        found = th.load(io.BytesIO(value.pickled), weights_only=False) if is_torch_file else pickle.loads(value.pickled)
        for key in value.keys:
            found = found[key]
        return found
    if isinstance(value, dict | list | deque):
        for key in list(value if isinstance(value, dict) else range(len(value))):
            value[key] = revived(value[key])
    return value
