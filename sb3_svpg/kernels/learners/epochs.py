"""Minibatch after minibatch in one call, for any network and any loss."""

from typing import Any

import numpy as np

from sb3_svpg.kernels.compiling.jit import bare_steady_kernel
from sb3_svpg.kernels.layered import bands
from sb3_svpg.kernels.layered.lanes import BAND
from sb3_svpg.kernels.layered.steps import Learner, step
from sb3_svpg.kernels.losses import judge


@bare_steady_kernel
def learn(
    loss: Any, learner: Learner, inputs: np.ndarray, order: np.ndarray, bounds: np.ndarray, norms: np.ndarray
) -> None:
    """
    :param inputs: what each sample's inputs transmit.
    :param order: the samples in the order of learning, and ``bounds`` where each minibatch starts and ends in that.
    :param norms: for each block's update in each minibatch. Learning stops at one that is not finite.
    """
    band = learner.band
    for number in range(len(bounds) - 1):
        start, stop = bounds[number], bounds[number + 1]
        bands.load_weights(band)
        for first in range(start, stop, BAND):
            count = min(BAND, stop - first)
            bands.take_inputs(band, inputs, order, first, count)
            bands.pass_up(band, count)
            judge(loss, band.ends, order, first, count)
            bands.pass_down(band, count)
            bands.add_sums(band, count, stop - start)
        if not step(learner, norms[number]):
            return
