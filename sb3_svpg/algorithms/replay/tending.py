"""Every few steps: bring what the updates read up to date with what has been met, and with the automatic settings."""

import math
from typing import Any, NamedTuple

import numpy as np
from stable_baselines3.common.utils import update_learning_rate

from sb3_svpg.algorithms.common.settings import AUTO
from sb3_svpg.algorithms.replay import automatic
from sb3_svpg.algorithms.replay.buffer import Replay
from sb3_svpg.kernels.inputs.drawing import NO_STEP
from sb3_svpg.kernels.learners.replay import SUMS
from sb3_svpg.kernels.neurons.grading import DITHER_SPREAD, FINEST

# What is usual is judged on so many of the newest visits, and the encoder takes in so many values at a time.
_RECENT, _VALUES_PER_PART = 5000, 4_000_000
# One tending moves the values' mean and spread so far to the targets'. The spread is at least this share of the mean.
_RESCALING, _LEAST_SPREAD = 0.2, 0.05
# A critic reads actions in their own spread, unless that is below this.
_LEAST_ACTION_SPREAD = 0.25
# The readings' steadiness is that of so many steps.
_STEADY_OVER = 500


class Outlook(NamedTuple):
    """See :mod:`sb3_svpg.algorithms.replay.automatic`."""

    length: int
    pace: float


def fresh_history() -> dict[str, Any]:
    """Plain numbers, which a model saves.

    ``n_adapted`` is the serial number of the first visit that the encoder has not counted. ``led_from`` is the
    update at which the critics began to lead a trained actor, and ``logged_until`` the last logged step. Since
    updates were last due, it has ``waited`` so many steps or episodes, and kept ``n_new`` steps. It ``has_clue``
    once some step may be worth more than another. Graded actions have the ``last_noise`` of each env.
    """
    counts = "n_steps", "next_tending", "n_adapted", "longest_episode", "updates_owed", "updates_per_step", "n_decayed"
    return dict.fromkeys((*counts, "waited", "n_new"), 0) | {
        "has_terminated": False,
        "has_clue": False,
        "noise_kept": 0.0,
        "last_noise": [],
        "led_from": None,
        "logged_until": None,
        "agreement": 0.5,
        "ages": [],
    }


def tend(model: Any, replay: Replay, outlook: Outlook) -> None:
    """:param replay: the one that holds the newest steps."""
    course, history, policy = model.critic.course[0], model._history, model.policy
    history["next_tending"] = history["n_steps"] + min(max(replay.size() // 50, 20), 200)
    recent = replay.newest(_RECENT)
    recent = recent[replay.visits.outcomes["later"][recent] != NO_STEP]
    experience = max(history["n_steps"], model._steps_before_reset + model.num_timesteps)
    replay.visits.share_of_all[0] = automatic.share_of_old_steps(replay.size_in_use()) * replay.has_gaps
    if history["logged_until"] is not None and not policy.frozen:
        n_since = history["n_steps"] - history["logged_until"]
        policy.encoder.fade_to(automatic.encoder_memory_after_logs(n_since, outlook.pace * course["trust"]))
    _adapt_encoder(policy, replay, history)
    course["bonus"] = 0.0 if model._curiosity is None or not model.exploration else model._curiosity.weight
    outcomes = replay.visits.outcomes[recent]
    sizes = abs(outcomes["reward"] + course["bonus"] * outcomes["novelty"])
    history["has_clue"] |= _has_clue(model, outcomes["reward"])
    _log(model, course)
    _follow_values(model.critic, math.sqrt(np.mean(sizes**2)))
    _choose(model, course, outlook)
    _read_motors(model.critic.scales, policy.decoder, replay.visits.actions[recent])
    if model.critic.n_motors:
        _tend_steering(model, course, outlook.pace, replay, recent[-_STEADY_OVER:])
    else:
        _tend_temperature(model, course, outlook.pace, replay.visits.allowed[recent], sizes.mean())
    _decay(model, course["n_updates"] - history["n_decayed"], outlook.length, experience)
    history["n_decayed"] = float(course["n_updates"])
    for name in SUMS:
        course[name] = 0


def noise_of(model: Any, pace: float) -> float:
    if model.target_entropy == AUTO:
        return automatic.noise(pace)
    return math.exp(min(model.target_entropy / model.critic.n_motors, 2)) / math.sqrt(2 * math.pi * math.e)


def _given(value: Any, chosen: float) -> float:
    return chosen if value == AUTO else value


def _has_clue(model: Any, rewards: np.ndarray) -> bool:
    """A trained actor has one of its own, and one of SB3's buffers may make up rewards."""
    history, bonus = model._history, model.critic.course["bonus"][0]
    is_led = history["led_from"] is not None or model.replay_buffer_class is not None
    return bool(is_led or bonus or history["has_terminated"] or (rewards != rewards[:1]).any())


def _adapt_encoder(policy: Any, replay: Replay, history: dict[str, Any]) -> None:
    stop = int(replay.visits.span[1])
    places, history["n_adapted"] = replay.since(history["n_adapted"]), stop
    n_parts = math.ceil(len(places) * policy.encoder.n_inputs / _VALUES_PER_PART)
    for part in np.array_split(places, n_parts) if n_parts else ():
        policy.adapt_encoding(replay.rows(part))


def _decay(model: Any, n_updates: float, length: int, experience: int) -> None:
    policy, critic = model.policy, model.critic
    for plasticity, optimizer in zip(critic.plasticities, critic.optimizers, strict=True):
        if "critic" not in policy.frozen:
            plasticity.decay(dict.fromkeys(plasticity.into_hidden, automatic.DECAY * n_updates), optimizer)
    amounts = {
        path.name: n_updates * automatic.actor_decay(length, experience, path.source.is_state)
        for path in policy.network.paths
        if path.name not in policy.frozen
    }
    policy.plasticity.decay(amounts, policy.optimizer)


def _follow_values(critic: Any, usual_reward: float) -> None:
    course = critic.course[0]
    mean, spread, count = course["mean"], course["spread"], course["n_targets"]
    if not spread:
        course["spread"] = automatic.N_STEPS * usual_reward or 1
    elif count and (usual_reward or mean):
        shift = course["targets"] / count
        found = spread * math.sqrt(max(course["target_squares"] / count - shift**2, 0))
        found = max(found, _LEAST_SPREAD * abs(mean + spread * shift), usual_reward)
        critic.rescale(mean + _RESCALING * spread * shift, spread + _RESCALING * (found - spread))


def _choose(model: Any, course: Any, outlook: Outlook) -> None:
    history, is_ours = model._history, model.replay_buffer_class is None
    is_only_timed = is_ours and history["longest_episode"] and not (history["has_terminated"] or course["bonus"])
    course["gamma"] = _given(
        model.gamma, automatic.gamma(history["n_steps"], history["longest_episode"], is_only_timed)
    )
    course["n_steps"], course["favours_recent"] = _given(model.n_steps, automatic.N_STEPS), is_ours
    course["tau"], course["target_interval"] = (
        _given(model.tau, automatic.tau(outlook.length)),
        model.target_update_interval,
    )
    course["trust"] = 1 if history["led_from"] is None else automatic.trust(course["n_updates"] - history["led_from"])
    n_products = sum(one.n_products for one in model.critic.twins[0].backend().projections)
    history["updates_per_step"] = automatic.updates_per_step(outlook.length, n_products)
    rates = automatic.rates(outlook.length, outlook.pace)
    if model.learning_rate != AUTO:
        rates = (model.lr_schedule(model._current_progress_remaining),) * 2
    update_learning_rate(model.policy.optimizer, float(rates[0] * course["trust"]))
    for optimizer in model.critic.optimizers:
        update_learning_rate(optimizer, rates[1])


def _read_motors(scales: np.ndarray, decoder: Any, actions: np.ndarray) -> None:
    low, high = decoder.low.astype(np.float64), decoder.high.astype(np.float64)
    scales["middle"], scales["scale"] = (low + high) / 2, 2 / np.where(high > low, high - low, 1)
    scales["gain"] = 1 / np.maximum(actions.std(0) * scales["scale"], _LEAST_ACTION_SPREAD)


def _steadiness(replay: Replay, places: np.ndarray, encoder: Any) -> float:
    """The mean, over the readings that vary, of their correlation with the next step's."""
    places = places[(later := replay.visits.outcomes["later"])[places] > 0]
    pairs = places, (places + later[places]) % replay.buffer_size
    now, then = (replay.readings(own)[:, : encoder.n_observed] for own in pairs)
    if not (varies := (now != now[:1]).any(0)).any():
        return 0.0
    both = np.stack([now[:, varies], then[:, varies]])
    both /= abs(both).max((0, 1))
    return float(1 - np.mean((both[1] - both[0]) ** 2 / both.var((0, 1))) / 2)


def _tend_steering(model: Any, course: Any, pace: float, replay: Replay, newest: np.ndarray) -> None:
    history, grading = model._history, model.policy.grading
    if course["feedback"]:
        history["agreement"] += float(course["agreed_feedback"] / course["feedback"] - history["agreement"]) / 2
    course["pessimism"], course["looseness"] = automatic.PESSIMISM, _given(model.ent_coef, automatic.LOOSENESS)
    course["noise"], course["pull"] = noise_of(model, pace), automatic.pull(history["agreement"])
    may_last = model.target_entropy == AUTO and model.action_noise is None
    if not may_last:
        history["noise_kept"] = 0.0
    elif history["has_clue"]:
        history["noise_kept"] = automatic.noise_kept(_steadiness(replay, newest, model.policy.encoder))
    else:
        course["noise"], history["noise_kept"] = automatic.ROAMING_NOISE, automatic.ROAMING_KEPT
    if not history["has_clue"]:
        # The push is then an accident of the twins' first weights, and would drive the motors to their limits.
        course["pull"] = automatic.MOST_PULL
    if history["logged_until"] is not None:
        course["pull"] += (pull := automatic.pull_after_logs(history["n_steps"] - history["logged_until"]))
        # Noise that lasts would carry a clone out of the states that it knows, and so crash an unstable machine.
        history["noise_kept"] *= max(1 - pull, 0)
    if grading is not None and "bias" not in model.policy.frozen:
        # The best action must be the mean that is being taught. For two neurons it is so at any coarseness, which
        # then makes the policy's own draws as wide as the noise.
        as_noise = min(max(course["noise"] / math.hypot(1, 2 * DITHER_SPREAD), FINEST), 1)
        widths = np.where(np.diff(grading.ends) == 2, as_noise, np.maximum(grading.widths(), course["trust"]))
        grading.widths()[:] = widths * grading.is_graded


def _tend_temperature(model: Any, course: Any, pace: float, allowed: np.ndarray, usual_reward: float) -> None:
    decoder, temperature = model.policy.decoder, course["temperature"] or 0.1
    counts = np.add.reduceat(allowed, decoder.firsts, 1, int) if allowed.size else np.array([decoder.sizes])
    if model.ent_coef != AUTO:
        temperature = model.ent_coef / course["spread"]
    elif course["n_judged"] and (most := np.log(counts).sum(1).mean()):
        lack = (
            _given(model.target_entropy, automatic.entropy_share(pace) * most)
            - course["entropies"] / course["n_judged"]
        )
        temperature *= math.exp(min(max(lack / most, -1), 1) * min(0.02 * course["n_judged"] / model.batch_size, 1))
        temperature = min(max(temperature, automatic.least_temperature(usual_reward) / course["spread"]), 1)
    course["temperature"], course["noise"] = max(temperature, 1e-6), automatic.chance_of_any(pace)


def _log(model: Any, course: Any) -> None:
    """Keep the last stretch's values, under SAC's names where it has any."""
    if not (count := course["n_targets"]):
        return
    is_steered, spread = model.critic.n_motors, course["spread"]
    model._logged = {
        "critic_loss": course["squared_errors"] / count * spread**2,
        "actor_loss": -(course["mean"] + spread * course["targets"] / count),
        "ent_coef": course["looseness"] if is_steered else course["temperature"] * spread,
        "learning_rate": model.critic.optimizers[0].param_groups[0]["lr"],
        "gamma": course["gamma"],
        **({"noise": course["noise"], "twin_agreement": model._history["agreement"]} if is_steered else {}),
        **({} if is_steered else {"action_entropy": course["entropies"] / max(course["n_judged"], 1)}),
    }
