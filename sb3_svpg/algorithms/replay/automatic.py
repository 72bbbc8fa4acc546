"""What :class:`sb3_svpg.ReplaySVPG` chooses for itself. It follows from what can be counted, never from a name.

``length`` is the number of steps that the replay will hold when the run ends. ``pace`` falls from 1 to 0 over a run.
"""

import math

# Steps of reward in a target. Further on, they would be those of too old a policy.
N_STEPS = 3
# The weight against a saturated action circuit, beside a push of size 1.
LOOSENESS = 0.005
# How far a target leans from the twins' mean to the lower. An actor of graded actions seeks out their mistakes.
PESSIMISM = 0.5
# The critics' hidden weights shrink by this times the rate on each update, which keeps their feedback smooth.
DECAY = 0.012
# An env's step pushes the weights out of the CPU's cache, and a draw from one of SB3's buffers is slow. So they wait.
UPDATES_IN_A_ROW = 16
# Updates beside a loop come in runs of at most so many, between which new steps join the replay.
UPDATES_BESIDE = 32
# The spread of the first actions of an untrained actor, on a range of -1 to 1.
FIRST_NOISE = 0.5
# Until one step is worth more than another, it roams: the noise, and the share of it that is left after a step.
ROAMING_NOISE, ROAMING_KEPT = 0.8, 0.8
MOST_PULL = 10
# The steps behind a trial of wide action bounds, and behind each later widening. A whole run may have 2,000.
SURVEY_STEPS = 100, 250
# Critics learn from logs as in the middle of a run.
PACE_ON_LOGS = 0.5


def _clip(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)


def learning_starts(length: int, budget: int) -> int:
    return int(min(_clip(length / 20, 100, 5000), budget / 2))


def updates_per_step(length: int, n_products: int) -> float:
    """The shorter a run, the dearer each step. A network for pictures gains less from an update than it costs.

    :param n_products: of one pass through a critic.
    """
    return _clip(math.sqrt(200_000 / length), 1, 8) * _clip(50_000 / n_products, 0.25, 1)


def _haste(length: int) -> float:
    """A short run must get further with each update, and its noise has less time to add up."""
    return _clip((100_000 / length) ** 0.25, 0.7, 2)


def rates(length: int, pace: float) -> tuple[float, float]:
    """The actor's and the critics', for a fan-in of 1. The critics must keep up with the actor."""
    rate = 0.012 * _haste(length) * max(pace, 0.02)
    return rate / 3.5, rate


def actor_decay(length: int, experience: int, is_from_inputs: bool) -> float:
    """As ``DECAY``. In a short run, large weights fit the accidents of a few episodes. A long one needs them.

    :param experience: all its steps. What it learned from those that are not in use could not be learned again.
    """
    shortness = _clip(0.43 * (100_000 / length - 1), 0, 4)
    return (0.01 if is_from_inputs else 0.025) * shortness * min(length / max(experience, 1), 1) ** 2


def share_of_old_steps(n_held: int) -> float:
    """In a new world, they keep what is known of the states that its first steps have not reached."""
    return 0.15 * max(1 - n_held / 4000, 0)


def tau(length: int) -> float:
    return 0.01 * max(_haste(length), 1) ** 2


def pace_in_budget(done: int, budget: int, experience: int) -> float:
    """A call of ``learn`` that is short beside the model's earlier ``experience`` starts lower."""
    return max(math.sqrt(budget / (budget + experience)), 0.25) * max(1 - (done / budget) ** 2, 0)


def pace_without_end(n_steps: int) -> float:
    return max(1 / math.sqrt(1 + n_steps / 10_000), 0.25)


def gamma(n_steps: int, longest_episode: int, is_only_timed: bool) -> float:
    """Values can look only as far ahead as there are steps to learn them from.

    But a long episode lasts long after a mistake. With a short horizon, a cheetah dives forward and stays on its back.

    :param is_only_timed: reward shows the way, and only a time limit has ended an episode. Whoever set that limit
        left room to do the task several times over.
    """
    horizon = min(max(10 + n_steps / 100, longest_episode / 20), longest_episode / 5 if is_only_timed else math.inf)
    return 1 - 1 / _clip(horizon, 10, 100)


def noise(pace: float) -> float:
    """The spread of a graded action, on a range of -1 to 1."""
    return 0.1 + 0.15 * pace


def noise_kept(steadiness: float) -> float:
    """The share of the noise that is left after a step. A slow machine hardly answers to a single step's noise.

    A quick one, such as a running body, is thrown off by noise that lasts.

    :param steadiness: the correlation of a reading with its next value.
    """
    return 0.8 * max(steadiness, 0) ** 4


def entropy_share(pace: float) -> float:
    """That of a choice, as a share of the most that it could have."""
    return 0.15 + 0.25 * pace


def chance_of_any(pace: float) -> float:
    """That of a choice at random. States in which nothing matters can hold all the entropy, and leave others none."""
    return 0.01 + 0.09 * pace


def least_temperature(usual_reward: float) -> float:
    """Values that differ by so little of a reward differ by chance, and are no reason to stop trying."""
    return 0.03 * usual_reward


def pull(agreement: float) -> float:
    """Towards the actions that were taken, beside a push of size 1. Feedback that the twins dispute is mostly noise.

    :param agreement: the correlation of their feedback.
    """
    return min(((1 - agreement) / (2 * max(agreement, 0.01))) ** 2, MOST_PULL)


def trust(n_updates: float) -> float:
    """The share of its rate that a trained actor takes, once its critics have had so many updates on a new replay."""
    return _clip(n_updates / 1000 - 1, 0, 1)


def updates_on_logs(n_steps: int) -> list[int]:
    """In runs, between which the settings are tended."""
    return [100] * int(_clip(n_steps / 200, 10, 200))


def encoder_memory_after_logs(n_steps: int, pace: float) -> float:
    """The rows that the inputs' statistics count, so many steps later. A controller's states are too calm to go by.

    The actor must keep up with them, so they move no faster than it learns.
    """
    return 2000 / max(pace, 0.01) if n_steps <= 5000 else math.inf


def pull_after_logs(n_steps: int) -> float:
    """So many steps later. Logs do not show what other actions would do, and both twins can guess that wrongly."""
    return MOST_PULL * 0.5 ** (n_steps / 250)
