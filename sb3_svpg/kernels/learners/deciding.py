"""A few decisions in one call, from their observations to their actions."""

from typing import Any, NamedTuple

import numpy as np

from sb3_svpg.kernels.arithmetic.random import CHOICE, stream, uniform
from sb3_svpg.kernels.compiling.held import read
from sb3_svpg.kernels.compiling.jit import bare_kernel, inner
from sb3_svpg.kernels.compiling.vectors import FLOAT_BYTES, address, floats
from sb3_svpg.kernels.inputs.scaling import Encoding, encode
from sb3_svpg.kernels.layered.single import Net, pass_up, tune
from sb3_svpg.kernels.neurons.circuits import most_active, pick
from sb3_svpg.kernels.neurons.grading import best_place, dither, drawn_place


class Readout(NamedTuple):
    """
    :param values: of the action neurons.
    :param ends: the first of each circuit among those, and then their number.
    :param coarseness: of each circuit, and ``spacing`` of its values. They are empty unless actions are graded.
    """

    values: np.ndarray
    ends: np.ndarray
    coarseness: np.ndarray
    spacing: np.ndarray
    valley_depth: np.ndarray
    is_whole: bool


class Decider(NamedTuple):
    encoding: Encoding
    contrast: float
    net: Net
    readout: Readout


@inner
def choose(readout: Readout, rates: np.ndarray, key: int, winners: np.ndarray, actions: np.ndarray) -> None:
    """Each action circuit's winner, counted over all neurons, and its action. A negative key takes the best."""
    ends, n_hidden = readout.ends, len(rates) - len(readout.values)
    odds, seed = floats(address(rates) + n_hidden * FLOAT_BYTES), stream(key, CHOICE, 0)
    for circuit in range(len(winners)):
        first, stop = np.uint64(ends[circuit]), np.uint64(ends[circuit + 1])
        winner = most_active(odds, first, stop) if key < 0 else pick(odds, first, stop, uniform(seed, circuit))
        winners[circuit], actions[circuit] = n_hidden + np.intp(winner), readout.values[winner]
        if len(readout.coarseness):
            own, width = rates[n_hidden + ends[circuit] : n_hidden + ends[circuit + 1]], readout.coarseness[circuit]
            place = float(winner - first)
            if key < 0:
                place = best_place(own, width, readout.valley_depth[0])
            elif width:
                place = drawn_place(own, np.intp(winner - first), width, dither(key, circuit))  # type: ignore[arg-type]
            low, high = readout.values[first], readout.values[ends[circuit + 1] - 1]
            action = min(max(low + place * readout.spacing[circuit], low), high)
            actions[circuit] = np.rint(action) if readout.is_whole else action


@bare_kernel
def decide(
    place: int, kind: Any, rows: np.ndarray, keys: np.ndarray, is_best: bool, out: tuple[np.ndarray, ...]
) -> int:
    """Decide on each row, with a held :class:`Decider`. Return how many values were far out of range.

    :param out: for the input rates, the rates, the winners and the actions; and room for two of the widest layer.
    """
    decider, (inputs, rates, winners, actions, room), n_far = read(place, kind), out, 0
    for row in range(len(rows)):
        n_far += encode(decider.encoding, rows[row], inputs[row])
        tune(room[0], inputs[row], decider.contrast)
        pass_up(decider.net, address(room[0]), address(rates[row]), address(room[1]))
        choose(decider.readout, rates[row], -1 if is_best else keys[row], winners[row], actions[row])
    return n_far
