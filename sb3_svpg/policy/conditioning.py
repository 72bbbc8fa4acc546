"""Keeping what the state neurons transmit near mean 0 and spread 1 (ours)."""

import numpy as np
import torch as th

from sb3_svpg.network.network import RWTANetwork

# That of the rates of a standardised input, which the gains assume until they have seen any.
USUAL_SPREAD = 0.21
# Of a group's highest rate, so that a nearly constant input is not magnified without limit.
_LEAST_SPREAD = 0.02


def follow_mean(network: RWTANetwork, rates: np.ndarray, share: float) -> None:
    """Move the centre towards a batch that is ``share`` of all the observations so far."""
    network.input_centre.lerp_(th.from_numpy(rates.mean(0)).to(network.input_centre), share)


def follow_spread(network: RWTANetwork, rates: np.ndarray, share: float, groups: np.ndarray) -> None:
    """Likewise for each input's gain: one over the spread that it shares with its group.

    :param groups: the first input of each group.
    """
    sizes = np.diff(groups, append=rates.shape[1])
    offsets, gains = rates - network.input_centre.numpy(force=True), network.input_gains.numpy(force=True)
    latest = np.add.reduceat(np.einsum("ij,ij->j", offsets, offsets), groups, dtype=np.float64) / sizes / len(rates)
    least = _LEAST_SPREAD * np.maximum.reduceat(rates.max(0), groups).astype(np.float64)
    variances = (1 - share) / np.square(gains[groups], dtype=np.float64) + share * np.maximum(latest, least**2)
    spreads = np.where(variances > 1e-60, np.sqrt(variances), USUAL_SPREAD)
    network.input_gains.copy_(th.from_numpy((1 / spreads).repeat(sizes).astype(np.float32)))
