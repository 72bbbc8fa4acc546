"""The score of a model. Validation, tests, tuning, sweeps and ``svpg enjoy`` all play their episodes here."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass
from typing import Any

import gymnasium as gym
import numpy as np
from stable_baselines3.common.type_aliases import PolicyPredictor
from stable_baselines3.common.vec_env import VecEnv, VecTransposeImage, unwrap_vec_normalize
from svpg_envs.bandit import ClassificationBandit
from svpg_envs.vec_env import SCORING_BATCH, BanditVecEnv, can_batch, dealing_order, right_answers

from sb3_svpg.common.checks import check_integer
from sb3_svpg.common.vec_envs import seed_if_possible
from sb3_svpg.evaluation import episodes
from sb3_svpg.evaluation.checkpoints import current_statistics
from sb3_svpg.evaluation.description import EnvDescription, EnvSource, describe, side_by_side
from sb3_svpg.evaluation.episodes import Episode, OneEpisode
from sb3_svpg.evaluation.masks import OfferedMasks

# Far from any env's training seed, and from each other.
VALIDATION_SEED, TEST_SEED = 1_000_000_000, 2_000_000_000
DEFAULT_EPISODES, ENVS_AT_ONCE = 100, 25
# Episodes that last until they are cut are long, so by default fewer tell as much.
_MOST_CUT = 20

Watcher = Callable[[VecEnv], bool]


@dataclass(frozen=True)
class Score:
    episodes: Sequence[Episode]
    is_accuracy: bool = False

    @property
    def name(self) -> str:
        return "accuracy" if self.is_accuracy else "mean_reward"

    @property
    def value(self) -> float:
        """The accuracy on a classification bandit, and the mean return elsewhere."""
        values = [episode.success if self.is_accuracy else episode.reward for episode in self.episodes]
        return float(np.mean(np.array(values, float)))


def score(
    model: PolicyPredictor,
    env: EnvSource | VecEnv,
    n_episodes: int | None = None,
    seed: int = 0,
    n_envs: int = ENVS_AT_ONCE,
) -> Score:
    """Play seeded episodes. Returns are the env's own, before the description's wrappers change them.

    :param env: a description, an env id, or a function that makes an env. Or a ``VecEnv``, such as a simulator's
        own: its envs share the episodes evenly, and it gets the seed if it takes one.
    :param n_episodes: by default 100, or a bandit's whole split. No example comes twice.
    :param seed: episode i is reset with ``seed + i``.
    :param n_envs: episodes that are played side by side.
    """
    if isinstance(env, VecEnv):
        return Score(_play_in_vector_env(model, env, n_episodes, seed))
    return Score(list(play(model, env, n_episodes, seed, n_envs)), describe(env).is_bandit())


def play(
    model: PolicyPredictor,
    env: EnvSource,
    n_episodes: int | None = None,
    seed: int = 0,
    n_envs: int = ENVS_AT_ONCE,
    watch: Watcher | None = None,
) -> Iterator[Episode]:
    """The episodes of :func:`score`, as they end. ``watch`` sees the envs before each step, and stops play by False."""
    if n_episodes is not None:
        check_integer("n_episodes", n_episodes, 1)
    check_integer("n_envs", n_envs, 1)
    description, examples = describe(env), None
    if isinstance(bare := description.make_bare(), VecEnv):
        with closing(bare):
            yield from _play_in_vector_env(model, bare, n_episodes, seed, description)
        return
    with description.wrap(bare) as first:
        if isinstance(bandit := first.unwrapped, ClassificationBandit):
            examples = dealing_order(len(bandit.labels), seed)[:n_episodes].tolist()
            if watch is None and can_batch(first) and not first.has_wrapper_attr("action_masks"):
                yield from _answer_in_batches(model, description, first, len(examples), seed)
                return
    is_default, n_cut = n_episodes is None, 0
    n_episodes = len(examples) if examples else n_episodes or DEFAULT_EPISODES
    with ExitStack() as opened:
        players = [opened.enter_context(OneEpisode(description)) for _ in range(min(n_envs, n_episodes))]
        for start in range(0, n_episodes, len(players)):
            players = players[: n_episodes - start]
            for number, player in enumerate(players, start):
                player.assign(seed + number, examples[number] if examples else None)
            if not _play_round(model, description, players, watch):
                return
            yield from (player.tally.so_far for player in players)
            n_cut += sum(player.was_cut for player in players)
            if is_default and n_cut >= _MOST_CUT:
                break
    _tell_of_cuts(n_cut)


def _tell_of_cuts(n_cut: int) -> None:
    if n_cut:
        warnings.warn(
            f"The env has no time limit, so {n_cut} episodes were scored on their first {episodes.LONGEST_EPISODE:,} "
            "steps. For another length, give it max_episode_steps",
            stacklevel=3,
        )


def first_observations(model: PolicyPredictor, env: EnvSource, count: int) -> Any:
    """A batch of what the model sees first, in the episodes of seeds 0 to ``count - 1``."""
    description, rows = describe(env), []
    player = OneEpisode(description)
    with closing(_as_seen_by(model, description, side_by_side([player]))) as envs:
        for seed in range(count):
            player.assign(seed)
            rows.append(envs.reset())
    if isinstance(rows[0], dict):
        return {key: np.concatenate([row[key] for row in rows]) for key in rows[0]}  # type: ignore[call-overload]
    return np.concatenate(rows)  # type: ignore[arg-type]


def _play_in_vector_env(
    model: PolicyPredictor, envs: VecEnv, n_episodes: int | None, seed: int, description: EnvDescription | None = None
) -> list[Episode]:
    check_integer("n_episodes", n_episodes := DEFAULT_EPISODES if n_episodes is None else n_episodes, 1)
    description = description or describe(lambda: envs)  # type: ignore[arg-type, return-value]
    if description.wrappers:
        raise ValueError("The description's wrappers each need a Gymnasium env, and its source makes a VecEnv")
    seed_if_possible(envs, seed)
    if (normaliser := unwrap_vec_normalize(envs)) is None:
        envs = _as_seen_by(model, description, envs)
    seen: Any = envs.reset()
    state, starts, masks = None, np.ones(envs.num_envs, bool), OfferedMasks(model, envs)
    # Taking the first to end would favour short episodes.
    n_left, found = (n_episodes + np.arange(envs.num_envs)) // envs.num_envs, []
    returns, lengths, n_cut = np.zeros(envs.num_envs), np.zeros(envs.num_envs, int), 0
    while n_left.any():
        actions, state = model.predict(seen, state, starts, description.deterministic, **masks.option())
        seen, rewards, dones, infos = envs.step(actions)
        returns += rewards if normaliser is None else normaliser.get_original_reward()
        starts, lengths = np.array(dones, bool), lengths + 1
        masks.follow(starts, infos, state)
        for env in np.flatnonzero((starts | (lengths >= episodes.LONGEST_EPISODE)) & (n_left > 0)):
            found.append(Episode(float(returns[env]), int(lengths[env]), infos[env].get("is_success")))
            n_left[env] -= 1
            returns[env] = lengths[env] = 0
            n_cut += not starts[env]
    _tell_of_cuts(n_cut)
    return found


def _answer_in_batches(
    model: PolicyPredictor, description: EnvDescription, bandit: gym.Env, n_examples: int, seed: int
) -> list[Episode]:
    envs = _as_seen_by(model, description, BanditVecEnv(bandit, SCORING_BATCH))
    answers = right_answers(model, envs, n_examples, seed, description.deterministic)
    return [Episode(1.0 if right else -1.0, 1, right) for right in answers]


def _play_round(
    model: PolicyPredictor, description: EnvDescription, players: list[OneEpisode], watch: Watcher | None
) -> bool:
    envs = _as_seen_by(model, description, side_by_side(players))
    seen: Any = envs.reset()
    starts, state, actions = np.ones(len(players), bool), None, None
    masks = OfferedMasks(model, envs)
    while running := [place for place, player in enumerate(players) if not player.tally.is_over]:
        if watch is not None and not watch(envs):
            return False
        if actions is None or len(running) == len(players):
            actions, state = model.predict(seen, state, starts, description.deterministic, **masks.option())
        elif state is not None:
            # A recurrent state needs all its rows. A running one stands in for each whose mask may be empty by now.
            rows = [running[0] if player.tally.is_over else place for place, player in enumerate(players)]
            actions, state = model.predict(
                _rows(seen, rows), state, starts, description.deterministic, **masks.option(rows)
            )
        else:
            # Decisions on spikes are dear, so episodes that are over get none.
            some, option = _rows(seen, running), masks.option(running)
            actions[running] = model.predict(some, None, starts[running], description.deterministic, **option)[0]
        seen, _, starts, infos = envs.step(actions.copy())
        masks.follow(starts, infos, state)
    return True


def _rows(seen: Any, rows: list[int]) -> Any:
    return {key: part[rows] for key, part in seen.items()} if isinstance(seen, dict) else seen[rows]


def _as_seen_by(model: Any, description: EnvDescription, envs: VecEnv) -> VecEnv:
    statistics = description.statistics or current_statistics(model)
    if statistics is None and description.normalize is not None:
        raise ValueError("The env has `normalize`, but the model has no VecNormalize; use with_statistics() on the env")
    envs = description.with_statistics(statistics).wrap_vector(envs, training=False)
    # SB3 puts the channels of an image first when it is given an env.
    wanted, given = getattr(model, "observation_space", envs.observation_space), envs.observation_space
    return VecTransposeImage(envs) if _is_transposed(wanted, given) else envs


def _is_transposed(wanted: gym.Space, given: gym.Space) -> bool:
    if isinstance(wanted, gym.spaces.Dict) and isinstance(given, gym.spaces.Dict):
        return any(_is_transposed(wanted[key], given[key]) for key in wanted if key in given.spaces)
    shape = given.shape or ()
    return given.dtype == np.uint8 and len(shape) == 3 and shape != wanted.shape == (shape[2], *shape[:2])
