"""Exploration (ours): an agent that finds no reward is paid for reaching what is new to it, until it does."""

from typing import Any

import numpy as np
from gymnasium import spaces

from sb3_svpg.algorithms.common.reading import Step
from sb3_svpg.kernels.compiling.held import bound
from sb3_svpg.kernels.inputs import novelty as kernels
from sb3_svpg.kernels.inputs.novelty import APPETITE, N_TERMS, Circuits, Expectations
from sb3_svpg.kernels.learners.gauge import GAUGE
from sb3_svpg.policy import RWTAPolicy
from sb3_svpg.policy.channels import channels_of, known_statistics

_N_CIRCUITS, _CIRCUIT_SIZE = 16, 8
# A prime, well above the steps of most episodes.
_N_HASHES = 4093
# With more, nearly every observation would have a cell of a grid to itself.
_FEW_CHANNELS = 4


class Curiosity:
    """:param state: all that it has learned, as plain arrays, which it adds to and changes in place."""

    def __init__(self, policy: RWTAPolicy, n_envs: int, state: dict[str, np.ndarray]) -> None:
        self.encoder, self.state, self.n_envs = policy.encoder, state, n_envs
        self.motors, n_weights = _motors(policy)
        if (n_missing := APPETITE.itemsize // np.float64().itemsize - len(known := state.get("appetite", ()))) > 0:
            state["appetite"] = np.append(known, np.zeros(n_missing))
        state.setdefault("expected", np.zeros(n_weights + N_TERMS))
        if len(state.get("ages", ())) != n_envs:
            state["ages"] = np.zeros(n_envs)
            state.pop("visits", None)
        self.appetite = state["appetite"].view(APPETITE)
        gauge = state.setdefault("gauge", np.zeros(1, GAUGE).view(np.float64)).view(GAUGE)
        held = Expectations(self.appetite, gauge, state["ages"], state["expected"], self.motors)
        self._weigh = bound(kernels.weigh, held, np.zeros(0), np.zeros((0, 0)), np.zeros(0), np.zeros(0, np.uint8))
        self._circuits: Circuits | None = None
        # For a single step of each env, whose whole learning takes microseconds.
        self._weight, self._weights = self.appetite["weight"], np.zeros(n_envs)
        self._taken = np.zeros((n_envs, len(self.motors)))
        self._as_given = self._taken.reshape(n_envs, *policy.decoder.shape)

    @property
    def weight(self) -> float:
        """That of the bonus now, in the rewards' unit. It is 0 for an agent that finds reward."""
        return self._weight.item()

    @property
    def is_reward_rare(self) -> bool:
        """Whether the bonus is on; or it has been, and several recent finds each came after a dry spell."""
        own = self.appetite[0]
        return bool(own["weight"] > 0 or (own["n_hungry"] > 0 and own["n_rare"] > 1))

    @property
    def is_searching(self) -> bool:
        """Whether the bonus is on, and has not yet led to any find."""
        return bool(self.weight and not self.appetite["n_found"][0])

    def forget_episodes(self) -> None:
        for name in ("ages", "visits"):
            if name in self.state:
                self.state[name][:] = 0

    def weigh(self, actions: np.ndarray, rewards: np.ndarray, endings: np.ndarray) -> np.ndarray:
        """Take in steps, in order of time and then env. Return the weight of each one's bonus.

        :param rewards: the env's own, as a flat float64 array. ``endings`` is one of bytes.
        """
        weights = np.empty(len(rewards))
        taken = actions.reshape(len(rewards), len(self.motors)).astype(np.float64, order="C")
        self._weigh(weights, taken, rewards, endings)
        return weights

    def weigh_step(self, step: Step) -> None:
        self._as_given[...] = step.actions
        self._weigh(self._weights, self._taken, step.raw_rewards, step.endings)

    def novelty(self, values: np.ndarray, endings: np.ndarray) -> np.ndarray:
        """Of the observation that one step led to in each env, about 0 on average. An episode's last step has none."""
        if self._circuits is None:
            self._circuits = self._grow_circuits()
        out, rows = np.empty(self.n_envs), np.asarray(self.encoder.as_rows(values), np.float64)
        statistics = known_statistics(self.encoder)
        kernels.novelty(out, self.appetite, self._circuits, rows, self._taps, statistics, endings)
        return out

    def _grow_circuits(self) -> Circuits:
        """Only an agent that has been hungry has any."""
        channels, state = channels_of(self.encoder), self.state
        self._taps = channels.taps
        if "weights" not in state:
            shape = channels.count + 1, _N_CIRCUITS, _CIRCUIT_SIZE
            weights = np.random.default_rng(0).standard_normal(shape, np.float32)
            weights[-1] *= channels.count**0.5
            state |= {
                "weights": weights,
                "moments": np.zeros((2, channels.count)),
                "shares": np.zeros(weights.shape[1:]),
            }
        state.setdefault("places", np.zeros(_N_HASHES * (channels.count <= _FEW_CHANNELS)))
        state.setdefault("visits", np.zeros((self.n_envs, _N_HASHES), np.float32))
        return Circuits(*(state[name] for name in Circuits._fields))


def _motors(policy: RWTAPolicy) -> tuple[np.ndarray, int]:
    """The table of :func:`sb3_svpg.kernels.inputs.novelty.weigh`, and the number of its weights."""
    decoder: Any = policy.decoder
    low, high = decoder.low.astype(np.float64), decoder.high.astype(np.float64)
    if isinstance(policy.action_space, spaces.Box):
        return np.stack([N_TERMS * np.arange(len(low)), low, np.where(high > low, high - low, 1)], 1), N_TERMS * len(
            low
        )
    return np.stack([decoder.firsts, low, 0 * low], 1), sum(decoder.sizes)
