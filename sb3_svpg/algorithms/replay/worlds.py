"""Noticing that the world has changed, and going back to one that is known (ours).

Each world has a forecast of its steps, and the weights that served in it. Every window of steps adds to a suspicion or
takes from it (a CUSUM test). When that is high enough, the model leaves the world, and the replay sets its steps aside.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import torch as th

from sb3_svpg.algorithms.replay import forecast, reversal
from sb3_svpg.algorithms.replay.buffer import NO_WORLD

WINDOW, _FEWEST_JUDGED = 100, 30
# A window adds the doublings of the error in familiar states, and each motor's change, less what ordinary ones show.
_ORDINARY_DOUBLINGS, _ORDINARY_CHANGE = 0.3, 0.2
# While the actor is leaving random play or a controller's ways, they show so many more doublings.
# That fades over so many episodes, within these bounds of steps.
_EARLY_DOUBLINGS, _EARLY_EPISODES, _EARLY_STEPS = 1.3, 5, (2000, 5000)
# Doublings beyond so many count twice. One window adds at most so much, since an event may be new in a familiar state.
_GROSS_DOUBLINGS, _MOST_OF_ERRORS = 2.0, 3.0
# What is usual is a mean over so many windows.
_USUAL_OVER = 100
# Suspicion below the first of these is none, and from the second on it is an alarm.
_CALM, _ALARM = 1.0, 5.0
# The forecast is made again after so many steps, from so many samples.
_REFIT, _N_SAMPLES, _FEWEST_SAMPLES = 500, 2000, 200
# A world is on trial for so many steps. So many calm windows in a row then show that the alarm was false.
_TRIAL, _CALM_WINDOWS = 2000, 3
_MOST_WORLDS, MOST_INPUTS = 8, 256


def fresh_worlds() -> dict[str, Any]:
    """Plain data, which a model saves. Times are counts of steps, but those ``_until`` are visits' serial numbers.

    ``known`` has the worlds from the one that was left longest ago to the present one. ``unit`` is the product of the
    factors by which the rewards' unit has changed, and ``after`` is how the last world was left. The suspicion is
    ``of_errors`` plus the highest ``of_motors``, and ``usual_change`` is what a window has lately shown of each motor.
    """
    counts = "n_changes", "next_window", "judged_until", "calm_until", "n_calm", "n_judged"
    sums = dict.fromkeys(("of_errors", "of_motors", "usual_change"), 0.0)
    return dict.fromkeys(counts, 0) | sums | {"known": [_new_world(0, None)], "unit": 1.0, "after": None}


def age(model: Any) -> int | None:
    """The steps that it has taken in the present world; None if that is its first."""
    begun = model._worlds["known"][-1]["begun"]
    return None if begun is None else model._history["n_steps"] - begun


def suspicion(worlds: dict[str, Any]) -> float:
    return float(worlds["of_errors"] + np.max(worlds["of_motors"]))


def watch(model: Any) -> None:
    """Call this after each step that is not from a log."""
    worlds, now = model._worlds, model._history["n_steps"]
    if now < worlds["next_window"]:
        return
    worlds["next_window"], known, replay = now + WINDOW, worlds["known"], model._replay
    # A step with another's action takes two visits.
    stop = int(replay.visits.span[1])
    n_visits, worlds["judged_until"] = min(max(stop - worlds["judged_until"], WINDOW), 2 * WINDOW), stop
    if not _can_watch(model) or len((samples := _newest(model, n_visits)).causes) < _FEWEST_JUDGED:
        return
    if worlds["after"] and now - known[-2]["left"] <= _REFIT and _is_recognised(model):
        return
    if worlds["after"] == "alarm" and (age(model) or 0) < _TRIAL:
        found = forecast.evidence(known[-2]["forecast"], samples)
        is_calm = found.is_familiar and found.error < 1 and found.motors.max() < _ORDINARY_CHANGE / 2
        worlds["n_calm"] = (worlds["n_calm"] + 1) * is_calm
        if worlds["n_calm"] >= _CALM_WINDOWS and suspicion(worlds) < _CALM:
            return _return_to(model, known[-2], [])
    if (latest := known[-1]["latest"]) is not None:
        _add_up(worlds, forecast.evidence(latest, samples), *_ripeness(model))
    if suspicion(worlds) < _CALM:
        worlds["calm_until"] = stop
        return
    two_windows = _newest(model, 2 * n_visits)
    if suspicion(worlds) >= _ALARM or reversal.reversed_motors(model, known[-1]["forecast"], two_windows):
        _raise_alarm(model, n_visits)


def tell(model: Any) -> None:
    """The world changes with the next step."""
    if model._replay.size_in_use() or model._worlds["after"] != "told":
        model._worlds["known"][-1]["weights"] = _weights(model)
        _leave(model, "told", *[int(model._replay.visits.span[1])] * 2)
        _say(model, "was told that its world has changed, and sets the old steps aside")


def refit(model: Any) -> Callable[[], None] | None:
    """If the present world's forecast is due, the work of making it, which may run in another thread."""
    worlds, now, replay = model._worlds, model._history["n_steps"], model._replay
    world = worlds["known"][-1]
    if now < world["fitted"] + _REFIT or not _can_watch(model):
        return None
    # Recent steps count for more, as they do in the critics' lessons. The last window has not been judged yet.
    world["fitted"], count = now, replay.size_in_use() - WINDOW
    shares = np.arange(_N_SAMPLES) / _N_SAMPLES
    ages = np.arange(count) if count <= _N_SAMPLES else np.unique(shares**2 * count // 1)
    samples = _samples(model, replay.at_ages(WINDOW + ages.astype(np.int64)))
    if len(samples.causes) < _FEWEST_SAMPLES:
        return None
    names = ["latest"]
    if suspicion(worlds) < _CALM or world["forecast"] is None:
        world["weights"], names = _weights(model), ["latest", "forecast"]
    return lambda: world.update(dict.fromkeys(names, forecast.fit(samples)))


def forget_forecast(model: Any) -> None:
    """After logs, which do not show what other actions would do."""
    model._worlds["known"][-1].update(forecast=None, latest=None, fitted=model._history["n_steps"])
    model._worlds.update(of_errors=0.0, of_motors=0.0, n_judged=0)


def _new_world(number: int, begun: int | None) -> dict[str, Any]:
    """``forecast`` and ``weights`` are from the last calm. By an alarm, the ``latest`` has learned of the change."""
    times = {"begun": begun, "fitted": begun or 0, "left": 0, "returned": -math.inf}
    return {"number": number, **times, "latest": None, "forecast": None, "weights": None}


def _can_watch(model: Any) -> bool:
    policy = model.policy
    n_inputs = policy.encoder.n_inputs + (model.critic.n_motors or policy.network.layout.n_action)
    return model.watch_changes and model.replay_buffer is model._replay and n_inputs <= MOST_INPUTS


def _ripeness(model: Any) -> tuple[float, float]:
    """From 0 to 1: that of the actor's ways, and that of the forecast, which may have logs behind it."""
    longest = max(model._history["longest_episode"], *model._history["ages"], 0)
    enough = np.clip(_EARLY_EPISODES * longest, *_EARLY_STEPS)
    return min(model._worlds["n_judged"] * WINDOW / enough, 1), min(model._replay.size_in_use() / enough, 1)


def _weighed(found: forecast.Evidence, of_actor: float = 1, of_forecast: float = 1) -> tuple[float, np.ndarray]:
    """To an actor with new ways a motor may seem dead, as at a joint's limit. Only a poor forecast finds it reversed.

    :param of_actor: with ``of_forecast``, their ripeness.
    """
    doublings, ordinary = math.log2(max(found.error, 0.5)), _ORDINARY_DOUBLINGS + (1 - of_actor) * _EARLY_DOUBLINGS
    of_errors = math.sqrt(found.familiar) * (doublings - ordinary + max(doublings - _GROSS_DOUBLINGS, 0))
    of_motors = np.where(found.motors > 1, of_forecast, of_actor) * np.minimum(found.motors, 2) - _ORDINARY_CHANGE
    return min(of_errors, _MOST_OF_ERRORS), of_motors


def _add_up(worlds: dict[str, Any], found: forecast.Evidence, *ripeness: float) -> None:
    """Motors that are always changing, as where each episode draws its own load, are part of the world."""
    of_errors, of_motors = _weighed(found, *ripeness)
    worlds["of_errors"] = max(worlds["of_errors"] + of_errors, 0.0)
    worlds["of_motors"] = np.maximum(worlds["of_motors"] + of_motors - 2 * worlds["usual_change"], 0.0)
    worlds["n_judged"] += 1
    share = 1 / min(worlds["n_judged"] + 10, _USUAL_OVER)
    worlds["usual_change"] += share * (found.motors.clip(max=1) - worlds["usual_change"])


def _raise_alarm(model: Any, window: int) -> None:
    """The change came within a window of the last calm. Those steps belong to neither world."""
    calm_until, stop = model._worlds["calm_until"], int(model._replay.visits.span[1])
    first_new = max(min(calm_until + window, stop - window), 0)
    _leave(model, "alarm", min(calm_until, first_new) - window, first_new)
    if not _is_recognised(model):
        _say(model, "finds that its world has changed, and sets the old steps aside")


def _leave(model: Any, how: str, first_doubtful: int, first_new: int) -> None:
    worlds, history, replay = model._worlds, model._history, model._replay
    worlds["n_changes"] += 1
    old, now = worlds["known"][-1], history["n_steps"]
    old["left"], new = now, _new_world(worlds["n_changes"], now - int(replay.visits.span[1] - first_new))
    worlds.update(known=[*worlds["known"], new][-_MOST_WORLDS:], after=how, n_calm=0, of_errors=0.0, of_motors=0.0)
    worlds["next_window"], worlds["calm_until"] = now + WINDOW, int(replay.visits.span[1])
    replay.rename_world(old["number"])
    replay.begin_world(NO_WORLD, first_doubtful)
    replay.begin_world(new["number"], first_new)
    history.update(logged_until=None, next_tending=0, updates_per_step=0, agreement=0.5)
    model._updates = None
    model._let_critics_lead()


def _is_recognised(model: Any) -> bool:
    """Go back to a known world that the new one's steps fit, and fit better than the one that was just left.

    Failing that, go back to the last one that they fit with some motors reversed.
    """
    if len((samples := _newest(model, _REFIT)).causes) < _FEWEST_JUDGED:
        return False
    known, now = model._worlds["known"], model._history["n_steps"]
    candidates = [world for world in known[:-1] if world["forecast"] is not None]
    best, least = None, min(_CALM / 2, _against(known[-2], samples) - _CALM / 2)
    for world in candidates:
        # Two wrong worlds would otherwise take turns for ever.
        was_just_refuted = world["left"] - world["returned"] < _TRIAL / 2 > now - world["left"]
        if not was_just_refuted and (against := _against(world, samples)) < least:
            best, least = world, against
    motors: list[int] = []
    for world in candidates[::-1]:
        if best is None and (motors := reversal.reversed_motors(model, world["forecast"], samples)):
            best = world
    if best is not None:
        _return_to(model, best, motors)
    return best is not None


def _against(world: dict[str, Any], samples: forecast.Samples) -> float:
    if world["forecast"] is None:
        return math.inf
    of_errors, of_motors = _weighed(forecast.evidence(world["forecast"], samples))
    return max(of_errors, 0) + max(of_motors.max(), 0)


def _return_to(model: Any, world: dict[str, Any], reversed_motors: list[int]) -> None:
    """The present world was none of its own. Its steps join the known one's."""
    worlds, history, replay, present = model._worlds, model._history, model._replay, model._worlds["known"][-1]
    replay.rename_world(present["number"])
    replay.begin_world(world["number"], int(replay.visits.span[1]))
    if not model.policy.frozen:
        _take_weights(model, world["weights"])
    if reversed_motors:
        reversal.mirror(model, reversed_motors)
    replay.rename_world(world["number"], present["number"])
    worlds["known"] = [*(other for other in worlds["known"][:-1] if other is not world), world]
    worlds.update(after=None, of_errors=0.0, of_motors=0.0, calm_until=int(replay.visits.span[1]))
    if world["begun"] is not None:
        world["begun"] += history["n_steps"] - world["left"]
    world.update(returned=history["n_steps"], fitted=-_REFIT, latest=world["forecast"])
    history.update(next_tending=0, updates_per_step=0, led_from=None)
    model._updates = None
    if reversed_motors:
        world.update(forecast=None, latest=None)
        _say(model, f"finds that motors {reversed_motors} run in reverse, and mirrors all that it has learned of them")
    else:
        _say(model, "is back in a world that it knows, and takes up that one's steps and weights")


def _weights(model: Any) -> dict[str, Any]:
    parts = {"policy": model.policy.state_dict(), "critic": model.critic.state_dict()}
    arrays = {
        part: {name: tensor.numpy(force=True).copy() for name, tensor in own.items() if not name.startswith("critic.")}
        for part, own in parts.items()
    }
    return arrays | {"unit": model._worlds["unit"]}


def _take_weights(model: Any, weights: dict[str, Any]) -> None:
    policy, course = model.policy, model.critic.course.copy()
    is_pruned = not policy.has_pruning_left()
    others = {name: tensor for name, tensor in policy.state_dict().items() if name.startswith("critic.")}
    parts = {part: {name: th.tensor(own) for name, own in weights[part].items()} for part in ("policy", "critic")}
    policy.load_state_dict(parts["policy"] | others)
    model.critic.load_state_dict(parts["critic"])
    if is_pruned and policy.options["sparsity"]:
        policy.compress(policy.options["sparsity"])
    for name in ("seed", "n_updates"):
        model.critic.course[name] = course[name]
    model.critic.scale_values(model._worlds["unit"] / weights["unit"])
    # The wild steps that raised the alarm would jolt the inputs' statistics, which came back with the weights.
    model._history["n_adapted"] = int(model._replay.visits.span[1])


def _newest(model: Any, count: int) -> forecast.Samples:
    # The last two visits of each env do not yet have all that follows them.
    return _samples(model, model._replay.newest(count + 2 * len(model._history["ages"])))


def _samples(model: Any, places: np.ndarray) -> forecast.Samples:
    """Of the steps that follow those at these places."""
    replay, decoder, n_observed = model._replay, model.policy.decoder, model.policy.encoder.n_observed
    chain = replay.two_steps_from(places)
    earlier, present, reached = (replay.readings(own) for own in chain)
    actions = [replay.visits.actions[own] for own in chain[:2]]
    if not model.critic.n_motors:
        neurons = np.eye(decoder.ends[-1])
        actions = [neurons[decoder.ranks(own) + decoder.firsts].sum(1) for own in actions]
    rewards = replay.visits.outcomes["reward"][chain[1]] / model._worlds["unit"]
    return forecast.Samples(
        np.hstack([present, actions[1]]),
        np.hstack([(present - earlier)[:, :n_observed], actions[0]]),
        np.column_stack([(reached - present)[:, :n_observed], rewards]),
        present.shape[1] + (np.arange(model.critic.n_motors + 1) if model.critic.n_motors else decoder.ends),
    )


def _say(model: Any, what: str) -> None:
    if model.verbose:
        print(f"Step {model.num_timesteps:,}: the agent {what}")
