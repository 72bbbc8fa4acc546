"""A network's top layer: action circuits, or any number of linear outputs."""

from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Linear:
    """Neurons that do not compete, and whose potentials are the result: a value, or one for each choice."""

    n_outputs: int = 1


# Or the number of neurons in each action circuit.
Head = Linear | Sequence[int]


def sizes_of(head: Head) -> tuple[list[int], int]:
    """The neurons of each circuit, and of the whole layer. With no circuit, there is one linear output."""
    if isinstance(head, Linear):
        return [], head.n_outputs
    return [int(size) for size in head], int(sum(head)) or 1
