"""The attacks on one model in one env, each as a list of tries, and the score that they leave."""

import math
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import torch as th
from stable_baselines3.common.vec_env import VecEnv
from svpg_envs.bandit import ClassificationBandit

from sb3_svpg.common.checks import check_integer
from sb3_svpg.evaluation.checkpoints import current_statistics
from sb3_svpg.evaluation.description import EnvDescription, side_by_side
from sb3_svpg.evaluation.masks import OfferedMasks
from sb3_svpg.evaluation.scoring import VALIDATION_SEED, score
from sb3_svpg.policy import RWTAPolicy
from sb3_svpg.studies.attacking.attacked_env import AttackedEnv
from sb3_svpg.studies.attacking.corner_search import Searcher, grids_of
from sb3_svpg.studies.attacking.gradient_attacks import Climber
from sb3_svpg.studies.attacking.model_outputs import outputs_of, predicted, twin_of
from sb3_svpg.studies.attacking.objectives import FarAction, goal_for
from sb3_svpg.studies.attacking.observations import Columns, Scene, View
from sb3_svpg.studies.attacking.stand_in import clone
from sb3_svpg.studies.models import has_memory

Try = Callable[[Scene, np.random.Generator], th.Tensor]


@dataclass(frozen=True)
class Budget:
    n_steps: int
    n_runs: int
    n_queries: int

    def __post_init__(self) -> None:
        for name, count in vars(self).items():
            check_integer(name, count, 1)


# An episode of control needs an attack on each of its steps, but has far fewer elements to move.
BANDIT_BUDGET, CONTROL_BUDGET = Budget(20, 2, 300), Budget(5, 2, 32)


class Attacker:
    """:param budget: the fields of a :class:`Budget` that are not to have their defaults."""

    def __init__(self, model: Any, env: EnvDescription, seed: int, stand_in: Any, budget: dict[str, int]) -> None:
        _check_attackable("model", model)
        self.model, self.seed, self.goal = model, seed, goal_for(model.action_space)
        self.env = env.with_statistics(env.statistics or current_statistics(model))
        with closing(_before_normalisation(env)) as envs:
            bare, space = envs.get_attr("unwrapped")[0], envs.observation_space
            envs.reset()
            policy = getattr(model, "policy", None)
            # An attack that aimed at a forbidden action would make the model look robust.
            if OfferedMasks(model, envs).option() or (isinstance(policy, RWTAPolicy) and policy.masks.key):
                raise ValueError("An attack takes no model that acts under action masks")
        self.is_bandit = isinstance(bare, ClassificationBandit)
        if self.is_bandit and model.action_space != bare.action_space:
            raise ValueError(f"The model answers in {model.action_space}, and the labels are in {bare.action_space}")
        self.budget = replace(BANDIT_BUDGET if self.is_bandit else CONTROL_BUDGET, **budget)
        self.columns = Columns(space, 255 if self.is_bandit else 1)
        self.view = View(self.columns, model.observation_space, self.env.statistics)
        self.outputs, twin = outputs_of(model, self.goal), twin_of(model, self.goal)
        self.white_box = None if twin is None else Climber(twin, self.view, self.goal)
        grids = grids_of(self.columns, bare.images.shape[1:] if self.is_bandit else ())
        self.searcher = Searcher(self.outputs, self.view, self.goal, grids, self.is_wrong if self.is_bandit else None)
        self.given_stand_in = None if stand_in is None else self._climber_on(stand_in, env)

    def check_level(self, level: float) -> None:
        if level and not any(self.columns.radius(part, level) for part in self.columns.boxes.values()):
            raise ValueError(f"A level of {level} cannot move the whole numbers of {self.columns.space}")

    def score(self, attack: str, level: float, n_episodes: int | None) -> float:
        if attack != "worst":
            return self._play(self.tries(attack), level, n_episodes).value
        # The cheapest come first, since on a bandit each gets only the examples that are still right.
        names = ("fgsm", "transfer", "pgd", "search") if self.white_box else ("transfer", "search")
        attacks = [self.tries(name) for name in names]
        if self.is_bandit or not level:
            return self._play([one for tries in attacks for one in tries], level, n_episodes).value
        plays = [self._play(tries, level, n_episodes) for tries in ([], *attacks)]
        return float(np.min([[episode.reward for episode in one.episodes] for one in plays], 0).mean())

    def tries(self, attack: str) -> list[Callable[[Scene, int], th.Tensor]]:
        """Each takes a scene and the episode's step, and gives a point in the box for each row."""
        budget, tries = self.budget, list[Try]()
        if attack == "search":
            tries = [partial(self.searcher.search, n_queries=budget.n_queries)]
        elif (climber := self._stand_in if attack == "transfer" else self.white_box) is None:
            raise ValueError(f"{attack} needs a gradient, and {_no_twin(self.model)}. Use 'transfer' or 'search'")
        elif attack == "fgsm":
            tries = [partial(climber.fgsm, run=run) for run in range(2 if isinstance(self.goal, FarAction) else 1)]
        else:
            tries = [partial(climber.pgd, run=run, n_steps=budget.n_steps) for run in range(budget.n_runs)]
        # A try has the same draws alone as within `worst`, which is therefore never the higher.
        return [partial(_seeded, one, (self.seed, number)) for number, one in enumerate(tries)]

    def is_wrong(self, scene: Scene, points: th.Tensor) -> th.Tensor:
        return predicted(self.model, self.view(points, scene.past)) != scene.kept[:, 0]

    def _play(self, tries: list[Any], level: float, n_episodes: int | None) -> Any:
        if not (tries and level):
            return score(self.model, self.env, n_episodes, self.seed)
        attack = partial(self._attack, tries, level)
        wrapper = partial(AttackedEnv, columns=self.columns, attack=attack, env=self.env, n_examples=n_episodes)
        attacked = replace(self.env, vec_wrappers=(*self.env.vec_wrappers, wrapper))
        return score(self.model, attacked, n_episodes, self.seed)

    def _attack(
        self, tries: list[Any], level: float, frames: th.Tensor, past: th.Tensor, labels: th.Tensor | None, step: int
    ) -> th.Tensor:
        clean = frames[:, -1]
        outputs = self.outputs(self.view(clean, frames[:, :-1]))
        kept = self.goal.decision(outputs) if labels is None else labels[:, None]
        scene, worst = Scene(clean, *self.columns.around(clean, level), past, outputs, kept), clean.clone()
        if labels is not None:
            is_right = ~self.is_wrong(scene, clean)
            for one in tries:
                if is_right.any():
                    standing = scene.rows(is_right)
                    worst[is_right] = points = one(standing, step)
                    is_right[is_right.clone()] = ~self.is_wrong(standing, points)
            return worst
        most = th.full((len(clean),), -math.inf)
        for one in tries:
            points = one(scene, step)
            change = self.goal.change(self.outputs(self.view(points, past)), kept)
            worst, most = th.where((change > most)[:, None], points, worst), th.maximum(change, most)
        return worst

    @cached_property
    def _stand_in(self) -> Climber:
        if self.given_stand_in is not None:
            return self.given_stand_in
        # Other episodes than those that are scored.
        imitation = clone(self.model, self.env, self.goal, self.seed + VALIDATION_SEED // 2)
        return Climber(imitation, self.view, self.goal)

    def _climber_on(self, stand_in: Any, env: EnvDescription) -> Climber:
        _check_attackable("stand_in", stand_in)
        own, theirs = ((_shapes(one.observation_space), one.action_space) for one in (self.model, stand_in))
        if own != theirs:
            raise ValueError(f"stand_in must have the model's observation shape and actions, {own}; got {theirs}")
        if (twin := twin_of(stand_in, self.goal)) is None:
            raise ValueError(f"stand_in needs a gradient, and {_no_twin(stand_in)}")
        view = View(self.columns, stand_in.observation_space, current_statistics(stand_in) or env.statistics)
        return Climber(twin, view, self.goal)


def _seeded(one: Try, seeds: tuple[int, int], scene: Scene, step: int) -> th.Tensor:
    return one(scene, np.random.default_rng([*seeds, step]))


def _before_normalisation(env: EnvDescription) -> VecEnv:
    plain = replace(env, normalize=None, statistics=None, frame_stack=None)
    return plain.wrap_vector(side_by_side([env.wrap(env.make_bare())]), training=False)


def _check_attackable(name: str, model: Any) -> None:
    if not (hasattr(model, "observation_space") and hasattr(model, "action_space") and hasattr(model, "predict")):
        raise ValueError(f"{name} must have predict, observation_space and action_space; got a {type(model).__name__}")
    if has_memory(policy := getattr(model, "policy", None)):
        raise ValueError(f"An attack takes no {name} with a memory; got a {type(policy).__name__} that has one")


def _no_twin(model: Any) -> str:
    return f"none is known for a {type(getattr(model, 'policy', model)).__name__}"


def _shapes(space: Any) -> Any:
    return {key: part.shape for key, part in space.spaces.items()} if space.shape is None else space.shape
