"""The squared error of linear outputs."""

from typing import NamedTuple

import numpy as np

from sb3_svpg.kernels.compiling.jit import implements
from sb3_svpg.kernels.layered.bands import Ends
from sb3_svpg.kernels.losses import judge


class SquaredError(NamedTuple):
    """
    :param targets: a row for each sample.
    :param squares: gets each sample's squared error, in the order of learning.
    """

    targets: np.ndarray
    squares: np.ndarray


@implements(judge, SquaredError)
def judge_values(loss: SquaredError, ends: Ends, order: np.ndarray, first: int, count: int) -> None:
    """``m Δ = target - output``, where m is the largest of the errors."""
    for sample in range(count):
        targets, changes, largest, square = (
            loss.targets[order[first + sample]],
            ends.changes[sample],
            np.float32(0),
            0.0,
        )
        for output in range(len(targets)):
            changes[output] = error = targets[output] - ends.outputs[sample, output]
            largest, square = largest if abs(error) <= abs(largest) else error, square + error * error
        for output in range(len(targets) if largest else 0):
            changes[output] /= largest
        ends.modulators[sample], loss.squares[first + sample] = largest, square
