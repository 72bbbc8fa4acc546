"""A classification bandit that steps a whole batch at once, and the exact accuracy of a model on one."""

import time
from collections.abc import Callable, Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.type_aliases import PolicyPredictor
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from svpg_envs.array_input import column_order
from svpg_envs.bandit import ClassificationBandit, picture
from svpg_envs.wrappers import RandomObservation

SCORING_BATCH = 500
_TRANSPARENT_WRAPPERS = (gym.wrappers.OrderEnforcing, gym.wrappers.PassiveEnvChecker, Monitor)


def _noises(env: gym.Env) -> list[Callable[..., np.ndarray]] | None:
    """The noises and shifts around a bandit, innermost first; None for any other env or wrapper."""
    noises: list[Callable[..., np.ndarray]] = []
    while isinstance(env, (RandomObservation, *_TRANSPARENT_WRAPPERS)):
        if isinstance(env, RandomObservation):
            noises.insert(0, env.disturb)
        env = env.env
    return noises if isinstance(env, ClassificationBandit) else None


def can_batch(env: gym.Env) -> bool:
    """Whether :class:`BanditVecEnv` does all that this env and its wrappers do."""
    return _noises(env) is not None


class BanditVecEnv(VecEnv):
    """``n_envs`` copies of a classification bandit, such as ``MNISTBandit-v0``, with episode statistics.

    Examples are dealt from a shuffled deck, so each comes once before any comes again. ``reset`` starts a new deck.

    :param env: an env id, made with ``env_kwargs``, or an env.
    """

    def __init__(self, env: str | gym.Env = "MNISTBandit-v0", n_envs: int = 100, **env_kwargs: Any) -> None:
        if n_envs < 1:
            raise ValueError(f"n_envs must be at least 1; got {n_envs!r}")
        if env_kwargs and not isinstance(env, str):
            raise ValueError(f"{list(env_kwargs)} can go only with an env id, and this env is made already")
        self.template = gym.make(env, **env_kwargs) if isinstance(env, str) else env
        noises, bandit = _noises(self.template), self.template.unwrapped
        if noises is None or not isinstance(bandit, ClassificationBandit):
            raise ValueError(
                "Only a classification bandit, bare or with ObservationNoise, RandomShift or RandomWarp, can be "
                f"batched; got {env}"
            )
        self.noises, self.bandit = noises, bandit
        self.deck_rng, self.noise_rng = np.random.default_rng().spawn(2)
        self.started = time.time()
        super().__init__(n_envs, bandit.observation_space, bandit.action_space)

    def reset(self) -> np.ndarray:
        if self._seeds[0] is not None:
            self.deck_rng, self.noise_rng = np.random.default_rng(self._seeds[0]).spawn(2)
        self._reset_seeds()
        self.deck = np.empty(0, np.int64)
        return self._deal()

    def step_async(self, actions: np.ndarray) -> None:
        self.actions = np.reshape(actions, self.num_envs)
        if not 0 <= self.actions.min() <= self.actions.max() < self.bandit.n_classes:
            raise ValueError(f"actions must be from 0 to {self.bandit.n_classes - 1}; got {actions!r}")

    def step_wait(self) -> VecEnvStepReturn:
        labels = self.bandit.labels[self.indices]
        right = self.actions == labels
        elapsed = round(time.time() - self.started, 6)
        infos = [
            {
                "label": label,
                "is_success": success,
                "episode": {"r": 1.0 if success else -1.0, "l": 1, "t": elapsed},
                "terminal_observation": shown,
                "TimeLimit.truncated": False,
            }
            for label, success, shown in zip(labels.tolist(), right.tolist(), self.shown, strict=True)
        ]
        return self._deal(), 2 * right.astype(np.float32) - 1, np.ones(self.num_envs, bool), infos

    def _deal(self) -> np.ndarray:
        while len(self.deck) < self.num_envs:
            self.deck = np.concatenate([self.deck, self.deck_rng.permutation(len(self.bandit.labels))])
        self.indices, self.deck = self.deck[: self.num_envs], self.deck[self.num_envs :]
        self.shown = self.bandit.observe(self.indices)
        for noise in self.noises:
            self.shown = noise(self.shown, self.noise_rng)
        return self.shown

    def get_images(self) -> Sequence[np.ndarray]:
        return [picture(shown.reshape(self.bandit.images.shape[1:])) for shown in self.shown]

    def close(self) -> None:
        self.template.close()

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return [self.template.get_wrapper_attr(attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        if len(set(self._get_indices(indices))) != self.num_envs:
            raise ValueError(f"The envs of a BanditVecEnv share their attributes; got indices={indices!r}")
        self.template.set_wrapper_attr(attr_name, value)

    def env_method(self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any) -> list[Any]:
        return [method(*args, **kwargs) for method in self.get_attr(method_name, indices)]

    def env_is_wrapped(self, wrapper_class: type[gym.Wrapper], indices: VecEnvIndices = None) -> list[bool]:
        return [wrapper_class is Monitor for _ in self._get_indices(indices)]


def dealing_order(n_examples: int, seed: int) -> np.ndarray:
    """The first deck of a :class:`BanditVecEnv` with this seed."""
    return np.random.default_rng(seed).spawn(1)[0].permutation(n_examples)


def right_answers(
    model: PolicyPredictor, batches: VecEnv, n_examples: int, seed: int, deterministic: bool = True
) -> list[bool]:
    """Whether the model is right on each of the first examples that a :class:`BanditVecEnv`, wrapped or not, deals."""
    wanted, given = (getattr(getattr(one, "observation_space", None), "columns", None) for one in (model, batches))
    order = column_order(wanted, given) if wanted and given else None
    batches.seed(seed)
    shown: Any = batches.reset()
    right: list[bool] = []
    for n_left in range(n_examples, 0, -batches.num_envs):
        some = {key: part[:n_left] for key, part in shown.items()} if isinstance(shown, dict) else shown[:n_left]
        starts = np.ones(min(n_left, batches.num_envs), bool)
        answers = model.predict(some if order is None else some[:, order], None, starts, deterministic)[0]
        shown, _, _, infos = batches.step(np.resize(answers, (batches.num_envs, *answers.shape[1:])))
        right += [info["is_success"] for info in infos[:n_left]]
    return right


def accuracy(model: PolicyPredictor, env: gym.Env, n_examples: int | None = None, seed: int = 0) -> float:
    """The share of right deterministic answers on a bandit's whole split, each example once.

    :param n_examples: use only so many, chosen by the seed.
    :param seed: of the order and of the env's noise.
    """
    batches = BanditVecEnv(env, SCORING_BATCH)
    if (answers := getattr(model, "action_space", env.action_space)) != env.action_space:
        raise ValueError(
            f"The model answers in {answers} and the env takes {env.action_space}: give both the same classes"
        )
    n_available = len(batches.bandit.labels)
    n_examples = n_available if n_examples is None else min(n_examples, n_available)
    if n_examples < 1:
        raise ValueError(f"n_examples must be at least 1; got {n_examples!r}")
    return sum(right_answers(model, batches, n_examples, seed)) / n_examples
