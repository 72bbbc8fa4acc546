"""Updates from a replay in one call: the twin of :mod:`sb3_svpg.algorithms.replay.plain`."""

import math
from typing import Any, NamedTuple

import numpy as np

from sb3_svpg.kernels.arithmetic.random import DITHER, normal, stream
from sb3_svpg.kernels.compiling.held import read
from sb3_svpg.kernels.compiling.jit import bare_kernel, inner
from sb3_svpg.kernels.compiling.vectors import address, floats
from sb3_svpg.kernels.inputs.drawing import Draw, Visits, draw, sense
from sb3_svpg.kernels.layered import bands
from sb3_svpg.kernels.layered.lanes import BAND, ROW
from sb3_svpg.kernels.layered.steps import Learner, step
from sb3_svpg.kernels.losses.choice_values import Choices, best_value, follow_values, judge_choice
from sb3_svpg.kernels.losses.steering import Motors, read_motors, steer
from sb3_svpg.kernels.losses.value import SquaredError, judge_values
from sb3_svpg.kernels.neurons.circuits import restrict

# What an update reads: see ``algorithms.replay.automatic``. Values are in units of ``spread`` about ``mean``.
_SETTINGS = "seed n_steps gamma bonus favours_recent mean spread pessimism noise pull trust looseness temperature"
_SETTINGS += " tau target_interval"
# What it keeps, and its sums since they were last read.
_KEPT = "n_updates feedback_power"
SUMS = [
    "n_targets",
    "targets",
    "target_squares",
    "squared_errors",
    "n_judged",
    "entropies",
    "agreed_feedback",
    "feedback",
]
COURSE = np.dtype([(name, np.float64) for name in (*_SETTINGS.split(), *_KEPT.split(), *SUMS)])
# A motor's place, from -1 to 1, is ``(action - middle) * scale``. A critic's input is that times ``gain``.
MOTOR = np.dtype([(name, np.float64) for name in ("middle", "scale", "gain")])
# The actor learns on every so many updates, and the noise on a target's action is cut at so many spreads.
ACTOR_INTERVAL, NOISE_LIMIT = 2, 2.0
_POWER_SHARE = 0.01


class Batch(NamedTuple):
    """
    :param now: for each band, a critic's input rows at its first visits; ``later`` has one band's at its last ones.
    :param taken: for each band, the places of the actions that were taken.
    :param values: each twin's, for one band.
    """

    drawn: Draw
    now: np.ndarray
    later: np.ndarray
    taken: np.ndarray
    values: np.ndarray
    order: np.ndarray
    loss: SquaredError


class Agent(NamedTuple):
    """
    :param following: the addresses of each slow block and of the one that it follows, and their size.
    :param norms: of the updates of the twins and of the actor.
    """

    course: np.ndarray
    visits: Visits
    senses: np.ndarray
    contrast: float
    scales: np.ndarray
    actor: Learner
    twins: tuple[Learner, Learner]
    targets: tuple[bands.Band, bands.Band]
    following: np.ndarray
    batch: Batch
    motors: Motors
    choices: Choices
    norms: np.ndarray


@bare_kernel
def update(place: int, kind: Any, n_updates: int) -> bool:
    """The first two arguments hold an :class:`Agent`. Return False at an update that is not finite."""
    agent = read(place, kind)
    course, size = agent.course[0], len(agent.batch.order)
    for number in range(n_updates):
        if not number or not course.n_updates % ACTOR_INTERVAL:
            for band in (agent.actor.band, agent.targets[0], agent.targets[1]):
                bands.load_weights(band)
        draw(agent.batch.drawn, agent.visits, course)
        for first in range(0, size, BAND):
            _take_steps(agent, first, min(BAND, size - first))
            _set_targets(agent, first, min(BAND, size - first))
        for twin in range(2):
            bands.load_weights(agent.twins[twin].band)
            for first in range(0, size, BAND):
                _teach_twin(agent, agent.twins[twin].band, first, min(BAND, size - first))
            if not step(agent.twins[twin], agent.norms[twin]):
                return False
        course.n_updates += 1
        if course.n_updates % ACTOR_INTERVAL:
            continue
        before = course.feedback + course.agreed_feedback
        for first in range(0, size, BAND):
            _teach_actor(agent, first, min(BAND, size - first))
        follow_power(course, (course.feedback + course.agreed_feedback - before) * 2 / (size * len(agent.scales)))
        if not step(agent.actor, agent.norms[2]):
            return False
        _follow(agent.following, np.float32(following_share(course.tau, course.target_interval, course.n_updates)))
    return True


@inner
def follow_power(course: Any, power: float) -> None:
    """The usual square of the twins' summed feedback. Until there is one, the actor gets no push."""
    course["feedback_power"] += (_POWER_SHARE if course["feedback_power"] else 1.0) * (power - course["feedback_power"])


@inner
def following_share(tau: float, interval: float, n_updates: float) -> float:
    """The targets move by τ every so many updates. Those moves are gathered, and made when the actor learns."""
    return 1 - (1 - tau) ** (n_updates // interval - (n_updates - ACTOR_INTERVAL) // interval)


@inner
def _follow(following: np.ndarray, share: Any) -> None:
    for block in range(len(following)):
        slow, quick = floats(following[block, 0]), floats(following[block, 1])
        for index in range(following[block, 2]):
            slow[index] += share * (quick[index] - slow[index])


@inner
def _respond(band: bands.Band, rows: np.ndarray, n_rows: int, count: int) -> None:
    to, own = floats(band.ends.inputs), floats(address(rows))
    for index in range(n_rows * ROW):
        to[index] = own[index]
    bands.pass_up(band, count)


@inner
def _take_steps(agent: Agent, first: int, count: int) -> None:
    """Read a band's visits from the replay."""
    batch, visits, choices, n_inputs = agent.batch, agent.visits, agent.choices, len(agent.senses)
    now, taken, places = batch.now[first // BAND], batch.taken[first // BAND], batch.drawn.firsts[first : first + count]
    sense(address(now), visits, places, agent.senses, agent.contrast)
    sense(address(batch.later), visits, batch.drawn.lasts[first : first + count], agent.senses, agent.contrast)
    for circuit in range(len(agent.scales)):
        motor, (low, stop) = agent.scales[circuit], choices.action_ends[circuit : circuit + 2]
        for lane in range(count):
            taken[circuit, lane] = place = (visits.actions[places[lane], circuit] - motor.middle) * motor.scale
            if len(now) > n_inputs:
                now[n_inputs + circuit, lane] = motor.gain * place
            else:
                choices.taken[first + lane, circuit] = low + int((place + 1) / 2 * (stop - low - 1) + 0.5)
    for lane in range(count if len(now) == n_inputs else 0):
        for neuron in range(choices.allowed.shape[1]):
            choices.allowed[first + lane, neuron] = not visits.allowed.shape[1] or visits.allowed[places[lane], neuron]
            choices.advantages[first + lane, neuron] = 0


@inner
def _try_actions(agent: Agent, rows: np.ndarray, first: int, count: int, noise: float) -> None:
    """Put the actor's actions, with noise, among a critic's inputs."""
    course, n_inputs, n_motors = agent.course[0], len(agent.senses), len(agent.scales)
    seed = stream(np.int64(course.seed + course.n_updates), DITHER, 0)
    read_motors(agent.motors, agent.actor.band.ends, count)
    for circuit in range(n_motors):
        for lane in range(count):
            drawn = min(max(normal(seed, (first + lane) * n_motors + circuit), -NOISE_LIMIT), NOISE_LIMIT)
            place = min(max(agent.motors.means[circuit, lane] + noise * drawn, -1.0), 1.0)
            rows[n_inputs + circuit, lane] = agent.scales[circuit].gain * place


@inner
def _set_targets(agent: Agent, first: int, count: int) -> None:
    """``y = the rewards + discount x Q'(s', π(s'))``, where Q' leans towards the lower of the slow twins."""
    course, batch, actor, bounds = agent.course[0], agent.batch, agent.actor.band, agent.choices.action_ends
    _respond(actor, batch.later, len(agent.senses), count)
    is_steered = agent.twins[0].band.n_steered > 0
    if is_steered:
        _try_actions(agent, batch.later, first, count, course.noise)
    for lane in range(count if agent.visits.allowed.shape[1] else 0):
        restrict(actor.ends.outputs[lane], agent.visits.allowed[batch.drawn.lasts[first + lane]], bounds)
    for twin in range(2):
        _respond(agent.targets[twin], batch.later, len(batch.later), count)
        for lane in range(count):
            outputs = agent.targets[twin].ends.outputs[lane]
            batch.values[twin, lane] = (
                outputs[0] if is_steered else best_value(outputs, actor.ends.outputs[lane], bounds)
            )
    for lane in range(count):
        one, other = batch.values[0, lane], batch.values[1, lane]
        value = course.mean + course.spread * (one + other - course.pessimism * abs(one - other)) / 2
        target = batch.drawn.rewards[first + lane] + batch.drawn.discounts[first + lane] * value
        batch.loss.targets[first + lane, 0] = standard = (target - course.mean) / course.spread
        course.targets, course.target_squares = course.targets + standard, course.target_squares + standard * standard
    course.n_targets += count


@inner
def _teach_twin(agent: Agent, twin: bands.Band, first: int, count: int) -> None:
    batch, loss = agent.batch, agent.batch.loss
    _respond(twin, batch.now[first // BAND], len(batch.later), count)
    if twin.n_steered:
        judge_values(loss, twin.ends, batch.order, first, count)
    for row in range(first, first + count):
        if not twin.n_steered:
            loss.squares[row] = judge_choice(agent.choices, twin.ends, row - first, row, loss.targets[row, 0]) ** 2
        agent.course[0].squared_errors += loss.squares[row] / 2
    bands.pass_down(twin, count)
    bands.add_sums(twin, count, len(batch.order))


@inner
def _teach_actor(agent: Agent, first: int, count: int) -> None:
    course, actor, choices = agent.course[0], agent.actor.band, agent.choices
    _respond(actor, agent.batch.now[first // BAND], len(agent.senses), count)
    if agent.twins[0].band.n_steered:
        _hear_twins(agent, first, count)
        steer(agent.motors, actor.ends, count, course.looseness)
    else:
        for lane in range(count):
            restrict(actor.ends.outputs[lane], choices.allowed[first + lane], choices.action_ends)
            entropy = follow_values(choices, actor.ends, lane, first + lane, course.temperature, 1 - course.trust)
            course.entropies += entropy
    course.n_judged += count
    bands.pass_down(actor, count)
    bands.add_sums(actor, count, len(agent.batch.order))


@inner
def _hear_twins(agent: Agent, first: int, count: int) -> None:
    """``push = trust x the twins' feedback at the actions, over its usual size + pull x (taken - m)``."""
    course, motors, now = agent.course[0], agent.motors, agent.batch.now[first // BAND]
    _try_actions(agent, now, first, count, np.float64(0))
    for twin in range(2):
        band = agent.twins[twin].band
        _respond(band, now, len(now), count)
        for lane in range(count):
            band.ends.changes[lane, 0] = 1
        bands.pass_down(band, count)
        bands.pass_to_inputs(band, count)
        for circuit in range(band.n_steered):
            for lane in range(count):
                heard = agent.scales[circuit].gain * floats(band.ends.received)[circuit * ROW + lane]
                other = motors.pushes[circuit, lane] if twin else 0.0
                course.agreed_feedback += heard * other
                course.feedback += heard * heard / 2
                motors.pushes[circuit, lane] = heard + other
    weight = course.trust / math.sqrt(course.feedback_power) if course.feedback_power > 0 else 0.0
    taken = agent.batch.taken[first // BAND]
    for circuit in range(len(agent.scales)):
        for lane in range(count):
            pull = course.pull * (taken[circuit, lane] - motors.means[circuit, lane])
            motors.pushes[circuit, lane] = weight * motors.pushes[circuit, lane] + pull
