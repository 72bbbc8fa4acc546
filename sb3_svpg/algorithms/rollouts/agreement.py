"""How much of a rollout's update is signal: whether its stretches ask the same change of the action synapses (ours)."""

import numpy as np
import torch as th

from sb3_svpg.network.activity import Activity, places
from sb3_svpg.policy import RWTAPolicy

_N_STRETCHES = 16
# In a shorter rollout the stretches are hardly longer than the horizon, and so share their noise.
FEWEST_SAMPLES = 512


def agreement(policy: RWTAPolicy, activity: Activity, advantages: np.ndarray, n_envs: int) -> float:
    """``|Σ u|² / Σ |u|² - 1`` over the stretches' updates u. Noise alone gives 0 on average, however loud it is.

    :param advantages: in order of time and then env, as the activity is.
    """
    network, layout = policy.network, policy.network.layout
    # Neighbouring steps share their luck, so each stretch holds steps that follow each other.
    in_time = np.arange(len(advantages)).reshape(-1, n_envs).T.ravel()
    rows = in_time[: len(in_time) // _N_STRETCHES * _N_STRETCHES].reshape(_N_STRETCHES, -1)
    if layout.hidden:
        sent = activity.rates[rows, layout.hidden[-1].neurons]
        sent -= 1 / layout.circuit_size
    else:
        sent = network.transmitted(activity.inputs).numpy(force=True)[rows]
    changes = -activity.rates[:, layout.n_hidden :]
    changes.ravel()[places(network.chosen(activity) - layout.n_hidden, layout.n_action)] += 1
    policy.plasticity.share(changes)
    centred = advantages - advantages.mean()
    changes *= centred[:, None] / (abs(centred).max() or 1)
    pre, post = (th.from_numpy(side.astype(np.float32, copy=False)) for side in (sent, changes[rows]))
    updates = th.bmm(post.mT, pre).numpy()
    apart = float(np.square(updates).sum())
    return float(np.square(updates.sum(0)).sum()) / apart - 1 if apart else 0.0
