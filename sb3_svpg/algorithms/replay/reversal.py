"""A motor that runs in reverse leaves the world as it was. All that was learned holds, once it is mirrored (ours)."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import torch as th

from sb3_svpg.algorithms.replay import forecast
from sb3_svpg.network.circuitry import FEEDBACK, KEPT, RESIDUAL

# By how much mirroring a motor must lower both kinds of misfit. A dead motor fits as badly either way.
_LEAST_GAINS = np.array([0.15, 0.5])
# A reason to turn a motor round is so many usual errors in familiar states, or so large a change of a motor's effect
# where most states are familiar. Strange ones give none: a body on its back is moved the other way by sound motors.
_FAR, _CHANGED = 1.5, 0.7
# A poor forecast often fits a little better the wrong way round. A true reversal leaves at most this of the reason.
_LEFT = 1 / 3


def reversed_motors(model: Any, old: forecast.Forecast, samples: forecast.Samples) -> list[int]:
    """Those that make these steps fit the old forecast. A memory holds past actions, which cannot be mirrored."""
    if (policy := model.policy).memory is not None or policy.frozen:
        return []
    unmirrored = forecast.evidence(old, samples)
    is_far, is_changed = unmirrored.error >= _FAR, unmirrored.is_familiar and unmirrored.motors.max() >= _CHANGED
    if not (is_far or is_changed):
        return []
    found: list[int] = []
    middles, least = _middles(policy.decoder), forecast.misfit(old, samples)
    for motor in range(model.critic.n_motors):
        causes, before = (_mirrored(part, [motor], middles) for part in samples[:2])
        misfit = forecast.misfit(old, tried := samples._replace(causes=causes, before=before))
        if (least - misfit > _LEAST_GAINS).all():
            found, samples, least = [*found, motor], tried, misfit
    if not found:
        return []
    left = forecast.evidence(old, samples)
    is_near = is_far and left.error < max(_LEFT * unmirrored.error, 1)
    is_as_forecast = is_changed and left.error < 1 and left.motors.max() < _LEFT * unmirrored.motors.max()
    return found if is_near or is_as_forecast else []


def mirror(model: Any, motors: list[int]) -> None:
    """In the steps in use, in the actor's action circuits, and at the critics' inputs."""
    replay, actor, ends = model._replay, model.policy.network, model.policy.decoder.ends
    places = replay.newest(replay.buffer_size)
    replay.visits.actions[places] = _mirrored(replay.visits.actions[places], motors, _middles(model.policy.decoder))
    into_actions = [path.name for path in actor.paths if path.target == actor.layout.output]
    for tensor in (*_of_synapses(actor, into_actions), actor.bias.data[actor.layout.n_hidden :]):
        for motor in motors:
            tensor[..., ends[motor] : ends[motor + 1]] = tensor[..., ends[motor] : ends[motor + 1]].flip(-1)
    for twin in (*model.critic.twins, *model.critic.slow_twins):
        from_inputs = [path.name for path in twin.paths if path.source.is_state and twin.carries_feedback(path)]
        for tensor in _of_synapses(twin, from_inputs):
            tensor[-model.critic.n_motors :][motors] *= -1


def _middles(decoder: Any) -> np.ndarray:
    return np.ravel(decoder.low.astype(np.float64) + decoder.high) / 2


def _mirrored(rows: np.ndarray, motors: list[int], middles: np.ndarray) -> np.ndarray:
    """A copy of rows that end with an action."""
    columns, rows = np.subtract(motors, len(middles)), rows.copy()
    rows[:, columns] = 2 * middles[motors] - rows[:, columns]
    return rows


def _of_synapses(network: Any, projections: list[str]) -> Iterator[th.Tensor]:
    """Their weights, and all else that is kept for each of their synapses."""
    state = network.state_dict()
    names = (prefix + name for name in projections for prefix in ("", KEPT, FEEDBACK, RESIDUAL))
    return (state[name] for name in names if name in state)
