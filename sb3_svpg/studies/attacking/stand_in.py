"""A small MLP that imitates a model, for attacks that need none of the model's own gradients."""

from typing import Any

import numpy as np
import torch as th
from gymnasium import spaces
from stable_baselines3.common.preprocessing import preprocess_obs
from torch import nn

from sb3_svpg.evaluation.description import EnvDescription
from sb3_svpg.evaluation.scoring import ENVS_AT_ONCE, play
from sb3_svpg.studies.attacking.model_outputs import Outputs, outputs_of
from sb3_svpg.studies.attacking.objectives import Goal
from sb3_svpg.studies.attacking.observations import Seen

_MOST_OBSERVATIONS, _MOST_VALUES = 5_000, 20_000_000
_WIDTH, _BATCH, _LEARNING_RATE = 128, 128, 3e-3
_MOST_UPDATES, _MOST_EPOCHS = 500, 50
# From so many elements on they share one spread, so that a pixel which seldom changes is not magnified.
_FEWEST_PIXELS = 32


class _Watched:
    """It plays as the model does, and keeps what it sees and the model's outputs."""

    def __init__(self, model: Any, goal: Goal) -> None:
        self.model, self.observation_space, self.outputs_of = model, model.observation_space, outputs_of(model, goal)
        self.features: list[th.Tensor] = []
        self.outputs: list[th.Tensor] = []
        self.n_seen = 0

    def predict(self, observation: Any, *args: Any, **kwargs: Any) -> Any:
        is_dict = isinstance(observation, dict)
        seen: Seen = {key: th.tensor(part) for key, part in observation.items()} if is_dict else th.tensor(observation)
        self.features.append(_features(seen, self.observation_space))
        self.outputs.append(self.outputs_of(seen))
        self.n_seen += len(self.outputs[-1])
        return self.model.predict(observation, *args, **kwargs)


def clone(model: Any, env: EnvDescription, goal: Goal, seed: int) -> Outputs:
    """Fit the model's outputs while it plays with no attack: on the training split, if the env has one.

    No label and no reward is read.

    :param env: with the statistics that the model sees it through.
    """
    watched, space = _Watched(model, goal), model.observation_space
    wanted = int(np.clip(_MOST_VALUES // spaces.flatdim(space), 1, _MOST_OBSERVATIONS))
    if env.is_bandit():
        list(play(watched, env.on_split("train"), wanted, seed))
    else:
        list(play(watched, env, ENVS_AT_ONCE, seed, watch=lambda envs: watched.n_seen < wanted))
    features, outputs = th.cat(watched.features), th.cat(watched.outputs)
    mean, variance = features.mean(0), features.var(0, correction=0)
    spread = (variance.mean() if len(variance) >= _FEWEST_PIXELS else variance).sqrt()
    spread = th.where(spread > 1e-6, spread, 1.0)
    with th.random.fork_rng(devices=[]), th.enable_grad():
        th.default_generator.manual_seed(seed)
        network = _fit((features - mean) / spread, outputs, goal)
    return lambda seen: network((_features(seen, space) - mean) / spread)


def _fit(features: th.Tensor, outputs: th.Tensor, goal: Goal) -> nn.Module:
    network = nn.Sequential(nn.Linear(features.shape[1], _WIDTH), nn.SiLU(), nn.Linear(_WIDTH, goal.n_outputs))
    # The decay removes the random first weights from inputs that say nothing, where they would misdirect an attack.
    optimizer = th.optim.Adam(network.parameters(), _LEARNING_RATE, weight_decay=1e-4, fused=True)
    for _ in range(min(_MOST_UPDATES, _MOST_EPOCHS * -(-len(features) // _BATCH))):
        batch = th.randint(len(features), (_BATCH,))
        optimizer.zero_grad()
        goal.mismatch(network(features[batch]), outputs[batch]).backward()
        optimizer.step()
    return network.requires_grad_(False)


def _features(seen: Seen, space: Any) -> th.Tensor:
    if isinstance(seen, dict):
        return th.cat([_features(seen[key], part) for key, part in space.spaces.items()], 1)
    if isinstance(space, spaces.Discrete | spaces.MultiDiscrete):
        seen = (seen - th.as_tensor(space.start)).reshape(len(seen), -1)
        space = spaces.MultiDiscrete(np.ravel(space.n if isinstance(space, spaces.Discrete) else space.nvec))
    return th.as_tensor(preprocess_obs(seen, space)).reshape(len(seen), -1)
