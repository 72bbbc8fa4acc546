"""Teaching an actor another's actions, by the local rule (ours)."""

import numpy as np
import torch as th
from stable_baselines3.common.utils import update_learning_rate

from sb3_svpg.algorithms.common import logged
from sb3_svpg.network.activity import Activity
from sb3_svpg.network.synapses.plasticity import Plasticity
from sb3_svpg.policy import RWTAPolicy
from sb3_svpg.policy.actions import ActionDecoder

# The rate is for a fan-in of 1, and falls to 0. It makes at least so many updates, and so many passes.
_RATE, _BATCH, _FEWEST_UPDATES, _PASSES = 0.05, 128, 2000, 5
# Very wide actions reach this much further than the examples do.
_ROOM = 1.25


def imitate(policy: RWTAPolicy, examples: logged.Examples, n_updates: int | None = None) -> None:
    """``Δ = wanted - q``. A value between two neurons' is shared by those two, so that their mean is that value."""
    network, decoder = policy.network, policy.decoder
    reach_for(policy, examples.actions)
    rows, places = logged.adapt_to(policy, examples), _places(decoder, examples.actions)
    ranks = np.concatenate([np.arange(size) for size in decoder.sizes])
    plasticity, optimizer = Plasticity(network), th.optim.Adam(network.parameters())
    n_updates = n_updates or max(_FEWEST_UPDATES, _PASSES * len(rows) // _BATCH)
    for update in range(n_updates):
        batch, keys = policy.rng.integers(len(rows), size=_BATCH), policy.draw_keys(_BATCH)
        inputs, against = policy.encoder.rates(rows[batch]), np.full(_BATCH, -1.0)
        if network.is_upward:
            activity = network.respond(inputs, keys)
            wanted = (1 - abs(places[batch].repeat(decoder.sizes, 1) - ranks)).clip(0)
            changes = wanted - activity.rates[:, network.layout.n_hidden :]
            descent = network.output_update(activity, changes, against / _BATCH)
        else:
            # A settling network is nudged by a winner alone, so one of the two is drawn.
            drawn = (places[batch] + policy.rng.random(places[batch].shape)).astype(np.int64)
            winners = np.minimum(drawn + decoder.firsts, decoder.ends[1:] - 1) + network.layout.n_hidden
            descent = network.local_update(
                network.replay(Activity.to_replay(inputs, keys, winners)), against, "feedback"
            )
        update_learning_rate(optimizer, _RATE * (1 - update / n_updates))
        plasticity.apply(descent, optimizer, None, True, policy.frozen)
        if not (n_updates - 1 - update) % 50:
            policy.prune_gradually((update + 1) / n_updates)


def reach_for(policy: RWTAPolicy, actions: np.ndarray) -> None:
    """A controller shows how much of very wide bounds the task needs, so no trials are made."""
    if policy.decoder.is_narrowed and (grading := policy.grading) is not None:
        reach, needed = grading.reach.numpy(), abs(actions.reshape(len(actions), -1) - policy.decoder.rest).max(0)
        if (is_short := (reach > 0) & (needed > reach)).any():
            grading.set_reach(np.where(is_short, _ROOM * needed, reach))
        grading.is_surveyed[0] = 1


def _places(decoder: ActionDecoder, actions: np.ndarray) -> np.ndarray:
    """Of each action in its circuit, where the neurons are at 0, 1, 2 and so on."""
    pairs = zip(actions.reshape(len(actions), -1).T, np.split(decoder.values, decoder.firsts[1:]), strict=True)
    return np.stack([np.interp(own, values, np.arange(len(values))) for own, values in pairs], 1)
