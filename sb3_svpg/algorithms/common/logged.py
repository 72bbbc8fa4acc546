"""Whole steps from a controller's logs. All are checked before any is used, and a bad one is refused by its row."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from sb3_svpg.algorithms.common.reading import Reader, Step
from sb3_svpg.kernels.learners.modulation import GOES_ON, TERMINATED, TRUNCATED
from sb3_svpg.kernels.learners.online import LARGEST_REWARD
from sb3_svpg.policy import RWTAPolicy
from sb3_svpg.policy.applied import checked_actions

_COLUMNS = "observations", "actions", "rewards", "terminations", "truncations"
_NEXT = "next_observations"
# A memory reads the encoder's statistics, so those take in so many rows at a time.
_ROWS_PER_PART = 64


class Examples(NamedTuple):
    """In order of time. ``values`` are as from ``encoder.flatten``, and ``starts`` says which begin an episode."""

    values: np.ndarray
    actions: np.ndarray
    starts: np.ndarray


class Logs(NamedTuple):
    """:param reached: the values that followed each step, where they are ``known``."""

    examples: Examples
    rewards: np.ndarray
    endings: np.ndarray
    reached: np.ndarray
    known: np.ndarray


def read_examples(policy: RWTAPolicy, observations: Any, actions: Any, episode_starts: Any = None) -> Examples:
    columns = {"observations": observations, "actions": actions}
    if episode_starts is not None:
        columns["episode_starts"] = episode_starts
    elif policy.memory is not None:
        raise ValueError("A policy with a memory needs episode_starts: True for each row that begins an episode")
    n_rows = _common_length(columns)
    starts = _flags("episode_starts", columns.get("episode_starts", np.zeros(n_rows)))
    taken = _by_row("actions", actions, lambda some: checked_actions(policy.action_space, some))
    return Examples(_values(policy, "observations", observations), taken, starts)


def read_logs(policy: RWTAPolicy, logs: Any) -> Logs:
    columns = _of_episodes(logs.iterate_episodes()) if hasattr(logs, "iterate_episodes") else _named(logs)
    _common_length(columns)
    ended, cut = (_flags(name, columns[name]) for name in ("terminations", "truncations"))
    endings = np.select([ended, cut], [TERMINATED, TRUNCATED], GOES_ON).astype(np.uint8)
    examples = read_examples(policy, columns["observations"], columns["actions"], np.r_[True, (ended | cut)[:-1]])
    rewards, values, known = _by_row("rewards", columns["rewards"], _rewards), examples.values, np.ones_like(ended)
    if _NEXT in columns:
        reached = _values(policy, _NEXT, columns[_NEXT])
        as_rows = policy.encoder.as_rows
        breaks = (as_rows(reached[:-1]) != as_rows(values[1:])).any(1) & ~examples.starts[1:]
        if policy.memory is not None and breaks.any():
            raise ValueError(
                f"Row {breaks.argmax()} ends no episode, but the next row does not follow it. A memory needs rows in "
                "order of time"
            )
    else:
        reached, known = np.roll(values, -1, 0), ended | np.r_[~cut[:-1], False]
    if not known.any():
        raise ValueError(f"The logs do not show what followed any of their steps: give {_NEXT}")
    return Logs(examples, rewards, endings, reached, known)


def adapt_to(policy: RWTAPolicy, examples: Examples) -> np.ndarray:
    """Let the encoder take them in. Return the rows to decide on."""
    if policy.memory is None:
        policy.adapt_encoding(examples.values)
        policy.widen_encoding(examples.values)
        return examples.values
    part = []
    for number, (row, _) in enumerate(_perceived(policy, examples, examples.values), 1):
        part.append(row)
        if not number % _ROWS_PER_PART or number == len(examples.values):
            policy.adapt_encoding(np.concatenate(part))
            part = []
    # Its traces are in the readings' spreads, so they change once those have widened.
    policy.widen_encoding(np.concatenate([row for row, _ in _perceived(policy, examples, examples.values)]))
    return np.concatenate([row for row, _ in _perceived(policy, examples, examples.values)])


def steps_of(policy: RWTAPolicy, logs: Logs) -> Iterator[Step]:
    """As from one env. The last step that is known of an episode ends it as a time limit would."""
    endings = np.where((logs.endings == GOES_ON) & ~np.r_[logs.known[1:], False], np.uint8(TRUNCATED), logs.endings)
    for row, (rows, reached) in enumerate(_perceived(policy, logs.examples, logs.reached)):
        if logs.known[row]:
            actions, rewards, ending = (
                column[row : row + 1] for column in (logs.examples.actions, logs.rewards, endings)
            )
            yield Step(rows, None, actions, None, rewards, rewards, ending, reached, None)


def _perceived(policy: RWTAPolicy, examples: Examples, reached: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Each row and what followed it, with the memory that an agent would have had."""
    reader = Reader(policy, 1, None if policy.memory is None else policy.memory.blank(1))
    for row, starts in enumerate(examples.starts.tolist()):
        if starts:
            reader.forget(reader.going_on + TERMINATED)
        rows = reader.perceive(examples.values[row : row + 1])
        reader.remember(examples.actions[row : row + 1])
        yield rows, reader.perceive(reached[row : row + 1])


def _named(logs: Any) -> dict[str, Any]:
    if not hasattr(logs, "keys"):
        raise ValueError(f"logs must be a Minari dataset, or a mapping of {', '.join(_COLUMNS)}; got a {type(logs)}")
    names = list(logs.keys())
    is_misspelt = _NEXT not in names and any(str(name).lower().startswith("next") for name in names)
    if missing := [name for name in _COLUMNS if name not in names] + [_NEXT] * is_misspelt:
        raise ValueError(f"The logs lack {', '.join(missing)}; they have {names}")
    return {name: logs[name] for name in (*_COLUMNS, _NEXT) if name in names}


def _of_episodes(episodes: Any) -> dict[str, Any]:
    """Minari's episode has one more observation than it has steps, and need not say that it was cut short."""
    parts = []
    for episode in episodes:
        own = {name: getattr(episode, name) for name in _COLUMNS}
        own[_NEXT], own["observations"] = (_part(episode.observations, rows) for rows in (slice(1, None), slice(-1)))
        parts.append(own | {"truncations": np.r_[episode.truncations[:-1], True]})
    return _joined(parts) if parts else dict.fromkeys(_COLUMNS, ())


def _joined(parts: list[Any]) -> Any:
    if isinstance(parts[0], Mapping):
        return {key: _joined([part[key] for part in parts]) for key in parts[0]}
    return np.concatenate(parts)


def _part(column: Any, rows: slice) -> Any:
    if isinstance(column, Mapping):
        return {key: _part(part, rows) for key, part in column.items()}
    return getattr(column, "iloc", column)[rows]


def _lengths(name: str, column: Any) -> dict[str, int]:
    if isinstance(column, Mapping):
        return {own: n for key, part in column.items() for own, n in _lengths(f"{name}[{key!r}]", part).items()}
    if not hasattr(column, "__len__") or getattr(column, "ndim", 1) == 0:
        raise ValueError(f"{name} must be an array, a list or a data frame, with a row for each step; got {column!r}")
    return {name: len(column)}


def _common_length(columns: dict[str, Any]) -> int:
    lengths = {own: n for name, column in columns.items() for own, n in _lengths(name, column).items()}
    if (shortest := min(lengths.values())) < max(lengths.values()):
        raise ValueError(f"The rows do not line up, from row {shortest} on. Their numbers are {lengths}")
    if not shortest:
        raise ValueError("There are no rows to learn from")
    return shortest


def _by_row(name: str, column: Any, read: Callable[[Any], np.ndarray]) -> np.ndarray:
    """``read`` takes any run of rows. If it refuses them, halving finds the first that is to blame."""

    def attempt(first: int, stop: int) -> np.ndarray:
        try:
            if len(rows := read(_as_array(_part(column, slice(first, stop))))) != stop - first:
                raise ValueError("it must hold one step's values")
        except (ValueError, TypeError) as error:
            if stop - first == 1:
                raise ValueError(f"Row {first} of {name}: {str(error).replace(' of env 0', '')}") from None
            # The halves may each be right, though they could not be stacked.
            return np.concatenate([attempt(first, (first + stop) // 2), attempt((first + stop) // 2, stop)])
        return rows

    return attempt(0, _common_length({name: column}))


def _as_array(rows: Any) -> Any:
    """A data frame stays one, since the encoder may know its columns' names."""
    if isinstance(rows, Mapping):
        return {key: _as_array(part) for key, part in rows.items()}
    if hasattr(rows, "columns") or (isinstance(rows, np.ndarray) and rows.dtype.kind != "O"):
        return rows
    if isinstance((rows := list(rows))[0], Mapping):
        return _as_array({key: [row.get(key) for row in rows] for key in rows[0]})
    return np.array(rows)


def _values(policy: RWTAPolicy, name: str, column: Any) -> np.ndarray:
    def read(some: Any) -> np.ndarray:
        values = policy.encoder.flatten(some)[0]
        # This refuses what is far outside its bounds.
        policy.encoder.rates(policy.perceive(some))
        return values

    return _by_row(name, column, read)


def _rewards(some: Any) -> np.ndarray:
    if not (abs(rewards := np.array(some, np.float64).ravel()) < LARGEST_REWARD).all():
        raise ValueError(f"{rewards[0]} is not finite, or is beyond {LARGEST_REWARD:g}")
    return rewards


def _flags(name: str, column: Any) -> np.ndarray:
    def read(some: Any) -> np.ndarray:
        if not np.isin(flags := np.ravel(some), (0, 1)).all():
            raise ValueError(f"{flags[0]!r} is neither True nor False")
        return flags.astype(bool)

    return _by_row(name, column, read)
