"""Slow traces that carry an episode's past from one decision to the next (ours).

An env's state is one row: whether its episode is running, its channels, and its traces. The tables index that row.
"""

import numpy as np

from sb3_svpg.kernels.compiling.jit import inner, steady_kernel

IS_RUNNING, FIRST_CHANNEL = 0, 1
# One column of an observation or an action adds ``weight x value`` to its channel, once the value is within its
# limits. ``entry`` is its column in the encoder's statistics, or -1.
TAP = np.dtype(
    [(name, np.intp) for name in ("channel", "entry")] + [(name, np.float64) for name in ("weight", "low", "high")]
)
# At an episode's start a trace is ``start x origin``. The network sees ``trace + shown x origin``. After a decision
# it becomes ``keep x trace + take x source``, where the source comes earlier in the row.
TRACE = np.dtype(
    [(name, np.intp) for name in ("origin", "source")]
    + [(name, np.float64) for name in ("start", "shown", "keep", "take")]
)
# A dimension of the action: its first column, and its lowest value if it has a column for each value.
MOTOR = np.dtype([("column", np.intp), ("is_choice", np.intp), ("lowest", np.float64)])
# A standardised reading is held within so many spreads, or one wild value would fill the slow traces for long.
REACH = 10.0


@inner
def pool(channels: np.ndarray, row: np.ndarray, taps: np.ndarray, statistics: np.ndarray) -> None:
    """Fill the channels from one observation. ``statistics`` has no columns until the encoder has seen any."""
    channels[:] = 0
    for column in range(len(taps)):
        tap = taps[column]
        low, high = tap.low, tap.high
        if 0 <= tap.entry < statistics.shape[1]:
            reach = REACH * np.sqrt(statistics[1, tap.entry])
            low, high = statistics[0, tap.entry] - reach, statistics[0, tap.entry] + reach
        channels[tap.channel] += tap.weight * min(max(np.float64(row[column]), low), high)


@steady_kernel
def perceive(
    seen: np.ndarray,
    states: np.ndarray,
    rows: np.ndarray,
    taps: np.ndarray,
    statistics: np.ndarray,
    n_channels: int,
    traces: np.ndarray,
) -> None:
    """Take in an observation for each state, and put what the network sees of its traces at the end of ``seen``."""
    first, column = states.shape[1] - len(traces), seen.shape[1] - len(traces)
    for env in range(len(states)):
        state = states[env]
        pool(state[FIRST_CHANNEL : FIRST_CHANNEL + n_channels], rows[env], taps, statistics)
        for place in range(len(traces)):
            trace = traces[place]
            if not state[IS_RUNNING]:
                state[first + place] = trace.start * state[trace.origin]
            seen[env, column + place] = state[first + place] + trace.shown * state[trace.origin]


@steady_kernel
def remember(
    states: np.ndarray, actions: np.ndarray, motors: np.ndarray, taps: np.ndarray, n_channels: int, traces: np.ndarray
) -> None:
    """Move the traces on by one decision. The action's channels follow the ``n_channels`` of the observation."""
    first = states.shape[1] - len(traces)
    for env in range(len(states)):
        state = states[env]
        channels = state[FIRST_CHANNEL + n_channels : first]
        channels[:] = 0
        for dimension in range(len(motors)):
            motor, value = motors[dimension], actions[env, dimension]
            tap = taps[motor.column + (np.intp(value - motor.lowest) if motor.is_choice else 0)]
            channels[tap.channel] += tap.weight * (1.0 if motor.is_choice else value)
        for place in range(len(traces) - 1, -1, -1):
            trace = traces[place]
            state[first + place] = trace.keep * state[first + place] + trace.take * state[trace.source]
        state[IS_RUNNING] = 1
