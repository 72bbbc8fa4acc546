"""The baselines on a vector env that is not SB3's own."""

import os

import numpy as np
import pytest
import torch as th
from gymnasium import spaces
from stable_baselines3.common.vec_env import VecEnv

from sb3_svpg.baselines import ANN2SNN, BP, EP, StreamAC


class Simulator(VecEnv):
    """One env, whose episodes time out with no last observation. It may write all observations into one array."""

    def __init__(self, reuses):
        self.reuses, self.seen, self.rng = reuses, np.zeros((1, 2), np.float32), np.random.default_rng(0)
        super().__init__(1, spaces.Box(0, 1, (2,)), spaces.Discrete(2))

    def reset(self):
        self.seen = self.seen if self.reuses else self.seen.copy()
        self.seen[:] = self.rng.random(2)
        return self.seen

    def step_async(self, actions):
        self.action = int(actions[0])

    def step_wait(self):
        label, ends = int(self.seen.argmax()), self.rng.random() < 0.3
        info = {"label": label, "episode": None, "terminal_observation": None, "TimeLimit.truncated": ends}
        return self.reset(), np.float32([self.action == label]), np.array([ends]), [info]

    def get_attr(self, name, indices=None):
        return [None]

    set_attr = env_method = env_is_wrapped = close = None


@pytest.mark.parametrize("algorithm", [EP, StreamAC])
def test_reused_arrays_teach_the_same(algorithm):
    start, fresh, reused = (
        algorithm("MlpPolicy", Simulator(reuses), seed=0).learn(n_steps).policy.state_dict()
        for reuses, n_steps in ((False, 0), (False, 30), (True, 30))
    )
    th.testing.assert_close(reused, fresh, atol=0, rtol=0)
    assert not all(map(th.equal, start.values(), fresh.values()))


def test_each_learns_and_logs_under_its_own_name(tmp_path):
    for algorithm in (ANN2SNN, BP, EP, StreamAC):
        assert algorithm("MlpPolicy", Simulator(True), tensorboard_log=str(tmp_path)).learn(10)._n_updates
    assert sorted(os.listdir(tmp_path)) == ["ANN2SNN_1", "BP_1", "EP_1", "StreamAC_1"]
