"""A memory of slow traces (ours). They feed only themselves, so nothing has to be learned through time.

Each trace follows one channel of the observation or of the action, and is one more input of actor and critic.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from sb3_svpg.common.evaluating import evaluation_asking
from sb3_svpg.common.vec_envs import APPLIED_ACTION
from sb3_svpg.kernels.inputs import memory as kernels
from sb3_svpg.kernels.inputs.memory import FIRST_CHANNEL, IS_RUNNING, MOTOR, TRACE
from sb3_svpg.kernels.inputs.scaling import USUAL_SPREAD
from sb3_svpg.policy.applied import checked_action
from sb3_svpg.policy.channels import Channels, channels_of, known_statistics
from sb3_svpg.policy.observations import ObservationEncoder
from sb3_svpg.policy.parts import Part

# The places in the chains that hold the last values of all readings, and of all symbols.
_READING_PLACES, _SYMBOL_PLACES = 16, 256
# A sum forgets a little, so that an episode with no end cannot make it grow without end.
_SUM_STEPS = 10_000
_SYMBOL_SPREAD = 0.43
# The fewest that `_banks` gives to a reading.
TRACES_PER_READING = 6


class _Bank(NamedTuple):
    """Traces that reach the network alike.

    :param traces: of ``TRACE``. A source of 0 is the trace before it.
    :param loudness: 1 is as loud as an observation.
    :param is_level: the traces lie in [0, 1], and need no standardising.
    """

    traces: np.ndarray
    loudness: float
    is_level: bool = False


def _traces(origins: np.ndarray, sources: np.ndarray, *shares: Any) -> np.ndarray:
    """:param shares: ``start``, ``shown``, ``keep`` and ``take``."""
    traces = np.empty(len(origins), TRACE)
    for name, values in zip(TRACE.names or (), (origins, sources, *shares), strict=True):
        traces[name] = values
    return traces


def _leaky(channels: np.ndarray, spans: tuple[int, ...], is_distance: bool) -> np.ndarray:
    """A reading's distance from a trace of itself says how it moves, which the trace alone would hide."""
    origins, takes = np.tile(channels, len(spans)), 1 / np.repeat(spans, len(channels))
    return _traces(origins, origins, is_distance, -int(is_distance), 1 - takes, takes)


def _delays(channels: np.ndarray, budget: int, is_distance: bool) -> np.ndarray:
    """A chain for each channel, which holds its last values exactly."""
    length = max(budget // max(len(channels), 1), not is_distance)
    lags = np.arange(length if length > 1 or not is_distance else 0)
    sources = np.outer(channels, lags == 0).ravel()
    return _traces(channels.repeat(len(lags)), sources, is_distance, -int(is_distance), 0, 1)


def _firsts(channels: np.ndarray) -> np.ndarray:
    return _traces(channels, channels, 1, 0, 1, 0)


def _sums(channels: np.ndarray, has_present: bool) -> np.ndarray:
    return _traces(channels, channels, 0, has_present, 1 - 1 / _SUM_STEPS, 1)


def _banks(readings: np.ndarray, symbols: np.ndarray, actions: np.ndarray) -> list[_Bank]:
    """Readings change smoothly, so their recent movement says most. Symbols do not, so their order matters.

    A saved model's weights go with exactly these traces, so a change here needs a migration.
    """
    seldom_needed = [
        _leaky(readings, (16, 64), is_distance=True),
        _delays(readings, _READING_PLACES, is_distance=True),
        _firsts(readings),
        _sums(readings, has_present=True),
        _leaky(symbols, (16,), is_distance=False),
        _leaky(actions, (4, 16), is_distance=False),
        _sums(actions, has_present=False),
    ]
    return [
        _Bank(_leaky(readings, (1, 4), is_distance=True), 1.0),
        _Bank(_leaky(actions, (1,), is_distance=False), 1.0),
        _Bank(_firsts(symbols), 1.0, is_level=True),
        _Bank(_sums(symbols, has_present=True), 1.0),
        _Bank(_delays(symbols, _SYMBOL_PLACES, is_distance=False), 0.5, is_level=True),
        _Bank(np.concatenate(seldom_needed), 0.2),
    ]


class Memory:
    """It holds no state itself. A state is a row of ``size`` float64 numbers for each env, and zeros start an episode.

    Building it adds its traces to the encoder's inputs.
    """

    def __init__(self, encoder: ObservationEncoder, action_space: spaces.Space) -> None:
        self.action_space, action = action_space, Part(action_space, "action")
        self.observed, self.acted = channels_of(encoder), Channels([action])
        self.motors = np.zeros(action.size, MOTOR)
        self.motors["column"] = np.arange(action.size)
        if action.counts is not None:
            self.motors["column"], self.motors["lowest"], self.motors["is_choice"] = action.firsts, action.start, 1
        n_observed, are_symbols = self.observed.count, self.observed.are_symbols
        places = FIRST_CHANNEL + np.arange(n_observed + self.acted.count)
        banks = _banks(places[:n_observed][~are_symbols], places[:n_observed][are_symbols], places[n_observed:])
        banks, first = [bank for bank in banks if len(bank.traces)], FIRST_CHANNEL + len(places)
        self.traces = np.concatenate([bank.traces for bank in banks])
        (chained,) = np.nonzero(self.traces["source"] == 0)
        self.traces["source"][chained] = first + chained - 1
        self.size = first + len(self.traces)
        # Of one decision: each value reaches its channel, and each trace hears its source and, if shown, its origin.
        n_taps = len(self.observed.taps) + len(self.motors)
        self.n_operations = n_taps + np.count_nonzero(self.traces["take"]) + np.count_nonzero(self.traces["shown"])
        encoder.add_inner_parts([_as_part(bank) for bank in banks])
        self._n_calls_without_state = 0

    def blank(self, n_envs: int) -> np.ndarray:
        return np.zeros((n_envs, self.size))

    def perceive(self, encoder: ObservationEncoder, values: np.ndarray, states: np.ndarray) -> np.ndarray:
        """Take in rows from ``encoder.flatten``, and return them with the traces. Doing so twice changes nothing."""
        seen = np.empty((len(values), len(self.traces)))
        self.look(np.asarray(encoder.as_rows(values), np.float64), known_statistics(encoder), states, seen)
        return encoder.with_inner(values, seen)

    def look(self, rows: np.ndarray, statistics: np.ndarray, states: np.ndarray, seen: np.ndarray) -> None:
        """The same for contiguous float64 rows. The traces go into the last columns of ``seen``."""
        if states.shape != (len(rows), self.size):
            raise ValueError(f"The memory's state must have shape {(len(rows), self.size)}; got {states.shape}")
        own = self.observed
        kernels.perceive(seen, states, rows, own.taps, statistics, own.count, self.traces)

    def remember(self, states: np.ndarray, actions: np.ndarray) -> None:
        """Move on, once these actions have been taken on what was perceived last."""
        taken = actions.reshape(len(states), len(self.motors)).astype(np.float64, order="C")
        kernels.remember(states, taken, self.motors, self.acted.taps, self.observed.count, self.traces)

    def amend(self, states: np.ndarray, infos: Sequence[dict[str, Any]]) -> None:
        """Put each ``info["applied_action"]`` in the place of the action that was remembered last."""
        first = self.size - len(self.traces)
        acted = slice(first - self.acted.count, first)
        for env, info in enumerate(infos):
            if (told := info.get(APPLIED_ACTION)) is not None:
                self.remember(anew := self.blank(1), checked_action(self.action_space, told, env))
                change = np.zeros(self.size)
                change[acted] = anew[0, acted] - states[env, acted]
                change[first:] = self.traces["take"] * change[self.traces["source"]]
                states[env] += change

    def resumed(self, state: Any, episode_start: Any, n_envs: int) -> np.ndarray:
        """A copy of the state that a caller of ``predict`` gave, cleared where an episode starts."""
        starts = None if episode_start is None else np.asarray(episode_start).ravel() != 0
        if starts is not None and len(starts) != n_envs:
            raise ValueError(f"episode_start must have one flag for each of {n_envs} env(s); got {episode_start!r}")
        self._n_calls_without_state = self._n_calls_without_state + 1 if state is None and starts is None else 0
        evaluation = evaluation_asking(episode_start)
        if state is None:
            # sb3-contrib's maskable evaluate_policy keeps the state that it gets, and forgets to pass it back.
            state = evaluation.get("state")
        if state is None:
            self._check_fresh_start(starts)
            return self.blank(n_envs)
        is_whole = isinstance(state, tuple | list) and len(state) == 1 and np.shape(state[0]) == (n_envs, self.size)
        if not is_whole:
            shapes = [np.shape(part) for part in state] if isinstance(state, tuple | list) else type(state).__name__
            raise ValueError(
                f"state must be what predict returned: one array of shape {(n_envs, self.size)} in a tuple; "
                f"got {shapes}"
            )
        states = np.array(state[0], np.float64, order="C")
        if not math.isfinite(states.sum()):
            raise ValueError("The state is not finite; start again with state=None")
        self.amend(states, evaluation.get("infos", ()))
        if starts is not None:
            states[starts, IS_RUNNING] = 0
        return states

    def _check_fresh_start(self, starts: np.ndarray | None) -> None:
        advice = "action, state = model.predict(observation, state, episode_start)"
        if self._n_calls_without_state > 1 or not (starts is None or starts.all()):
            raise ValueError(
                "This policy has a memory, and got no state in the middle of an episode, or twice in a row with no "
                f"episode_start=True. Write: {advice}"
            )


def _as_part(bank: _Bank) -> Part:
    size = len(bank.traces)
    if bank.is_level:
        return Part(spaces.MultiBinary(size), "memory", _SYMBOL_SPREAD / bank.loudness)
    return Part(spaces.Box(-np.inf, np.inf, (size,), np.float64), "memory", USUAL_SPREAD / bank.loudness)
