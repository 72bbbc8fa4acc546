"""When updates are due, how many, and how far the run has come."""

from typing import Any

from stable_baselines3.common.type_aliases import TrainFrequencyUnit

from sb3_svpg.algorithms.common import survey
from sb3_svpg.algorithms.common.settings import AUTO
from sb3_svpg.algorithms.replay import automatic, borrowing, worlds
from sb3_svpg.algorithms.replay.tending import Outlook
from sb3_svpg.kernels.learners.modulation import GOES_ON, IDLE, TERMINATED

# A loop of the user's own has no known end, so it is taken to be half over, and at least so long.
_SHORTEST_LOOP = 3000


def count_step(model: Any, endings: list[int]) -> None:
    """One that each env has really taken."""
    history, by_steps = model._history, model.train_freq.unit == TrainFrequencyUnit.STEP
    history["waited"] += by_steps
    for ending in endings:
        history["n_new"] += ending != IDLE
        if ending not in (IDLE, GOES_ON):
            model._episode_num, history["waited"] = model._episode_num + 1, history["waited"] + (not by_steps)


def note_episodes(history: dict[str, Any], ages: list[int], endings: list[int]) -> None:
    """Of a step that is taken or logged. ``ages`` are those of the episodes, and change in place."""
    ages[:] = ages if len(ages) == len(endings) else [0] * len(endings)
    for env, ending in enumerate(endings):
        if ending == IDLE:
            continue
        ages[env], history["n_steps"] = ages[env] + 1, history["n_steps"] + 1
        if ending != GOES_ON:
            history["longest_episode"], ages[env] = max(history["longest_episode"], ages[env]), 0
            history["has_terminated"] |= ending == TERMINATED


def is_due(model: Any) -> bool:
    return model._history["waited"] >= model.train_freq.frequency


def owe_updates(model: Any) -> None:
    """For the steps since they were last due."""
    history = model._history
    n_new, history["waited"], history["n_new"] = history["n_new"], 0, 0
    if not _has_gathered(model):
        return
    if not history["updates_per_step"]:
        model.train(0)
    chosen = {AUTO: n_new * history["updates_per_step"], -1: n_new}
    history["updates_owed"] += chosen.get(model.gradient_steps, model.gradient_steps)


def take_owed(model: Any) -> int:
    """The updates to make now."""
    may_wait = has_budget(model) and model.num_timesteps < model._total_timesteps
    may_wait = may_wait and (model.gradient_steps == AUTO or model.replay_buffer is not model._replay)
    count = int(model._history["updates_owed"])
    if count < (automatic.UPDATES_IN_A_ROW if may_wait else 1) or not _has_gathered(model):
        return 0
    count = min(count, automatic.UPDATES_BESIDE) if model.background else count
    model._history["updates_owed"] -= count
    return count


def has_budget(model: Any) -> bool:
    return model._own_reader is None and model._total_timesteps >= max(model.num_timesteps, 1)


def outlook(model: Any) -> Outlook:
    """A new world is learned as a short run is; but gently, if the replay lacks the steps behind what is known."""
    held, age, n_steps = _n_held(model), worlds.age(model), model._history["n_steps"]
    endless, lost = max(2 * held, _SHORTEST_LOOP), 0 if model._replay.full else max(n_steps - model._replay.size(), 0)
    if not has_budget(model):
        return Outlook(endless, automatic.pace_without_end(n_steps if age is None else age + lost))
    first, left = model._num_timesteps_at_start, model._total_timesteps - model.num_timesteps
    budget = max(model._total_timesteps - first, 1)
    if age is None:
        return Outlook(held + left, automatic.pace_in_budget(budget - left, budget, model._steps_before_reset + first))
    done = min(age, budget - left)
    return Outlook(min(held + left, endless), automatic.pace_in_budget(done, max(done + left, 1), age - done + lost))


def _n_held(model: Any) -> int:
    buffer = model.replay_buffer
    return min(buffer.size(), buffer.size_in_use()) if buffer is model._replay else buffer.size() * buffer.n_envs


def _has_gathered(model: Any) -> bool:
    if model._updates is not None:
        return True
    needed, buffer, length = model.learning_starts, model.replay_buffer, outlook(model).length
    if worlds.age(model) is not None:
        needed = automatic.learning_starts(0, length)
    elif needed == AUTO:
        experience = model._steps_before_reset + model._total_timesteps if has_budget(model) else length
        # What it learned while its actions' reach still leaps would have to be learned again.
        is_early = survey.is_trying(model.policy)
        needed = length // 2 if is_early else automatic.learning_starts(max(length, experience), length)
    is_enough = _n_held(model) > min(needed, buffer.buffer_size // 2 - 1) and model._replay.has_step_in_use()
    return is_enough and (buffer is model._replay or borrowing.can_draw(buffer))
