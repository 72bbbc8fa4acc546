"""The actions that :class:`sb3_svpg.ReplaySVPG` tries. A course's ``noise`` is 0 until the first update."""

from typing import Any

import numpy as np
from stable_baselines3.common.noise import VectorizedActionNoise

from sb3_svpg.algorithms.replay import automatic, tending
from sb3_svpg.kernels.learners.modulation import GOES_ON
from sb3_svpg.network.activity import Activity


def drawn_choices(model: Any, activity: Activity) -> np.ndarray:
    """By the circuits' rates, and now and then from all the choices that are allowed."""
    decoder, network, chance = model.policy.decoder, model.policy.network, model.critic.course["noise"][0]
    allowed = np.ones((1, network.layout.n_action)) if activity.allowed is None else activity.allowed
    even = allowed / np.add.reduceat(allowed, decoder.firsts, 1, float).repeat(decoder.sizes, 1)
    rates = activity.rates[:, network.layout.n_hidden :]
    rates += chance * (even - rates)
    keys = model._rng.integers(2**32, size=len(rates))
    winners = network.backend().choose(activity.rates, keys, False, network.layout.n_circuits)
    return decoder(winners - network.layout.n_hidden)


def noise(model: Any, n_envs: int) -> np.ndarray:
    """For each env and motor, on a range of -1 to 1."""
    given, n_motors = model.action_noise, model.critic.n_motors
    if given is None:
        first = tending.noise_of(model, 0) if model.policy.encoder.count else automatic.FIRST_NOISE
        return (model.critic.course["noise"][0] or first) * _wandering(model, (n_envs, n_motors))
    if n_envs != getattr(given, "n_envs", 1):
        given = model.action_noise = VectorizedActionNoise(getattr(given, "base_noise", given), n_envs)
    if (drawn := np.asarray(given())).size not in (n_envs, n_envs * n_motors):
        raise ValueError(f"action_noise must give {n_motors} values for each env; got shape {drawn.shape}")
    return drawn.reshape(n_envs, -1)


def _wandering(model: Any, shape: tuple[int, int]) -> np.ndarray:
    """Standard normal if none of it is kept. Noise that lasts moves a machine further, so it is a little smaller."""
    history, kept = model._history, model._history["noise_kept"]
    last = np.array(history["last_noise"])
    drawn = kept * (last if last.shape == shape else 0) + (1 - kept) ** 0.5 * model._rng.standard_normal(shape)
    history["last_noise"] = drawn.tolist()
    return drawn


def restart_noise(given: Any, endings: np.ndarray) -> None:
    if given is not None and len(ended := np.flatnonzero(endings != GOES_ON)):
        given.reset(*([ended.tolist()] if isinstance(given, VectorizedActionNoise) else []))
