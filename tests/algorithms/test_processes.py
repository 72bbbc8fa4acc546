"""Imports, subprocess envs and forks."""

from helpers import run_python

SCRIPT = """
import multiprocessing, sys
import numpy as np, torch
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import SubprocVecEnv
from sb3_svpg import SVPG

def decide(model, observations, answers):
    answers.put(model.predict(observations, deterministic=True)[0].tolist())

if __name__ == "__main__":
    assert not {"rl_zoo3", "torchvision", "snntorch", "distributed"} & set(sys.modules)
    torch.set_num_threads(2)
    model = SVPG("RWTAPolicy", "CartPole-v1", n_steps=128, policy_kwargs=dict(coding="spike")).learn(128)
    observations, fork = np.random.default_rng(0).normal(size=(200, 4)), multiprocessing.get_context("fork")
    expected, answers = model.predict(observations, deterministic=True)[0].tolist(), fork.Queue()
    fork.Process(target=decide, args=(model, observations, answers), daemon=True).start()
    assert answers.get(timeout=100) == expected
    torch.set_num_threads(1)
    ids = dict(fork="VariableInvertedPendulum-v0", spawn="NoisyMNISTBandit-v0", forkserver="NoisyInvertedPendulum-v0")
    for method, env_id in ids.items():
        weights = []
        for vectorised in (dict(vec_env_cls=SubprocVecEnv, vec_env_kwargs=dict(start_method=method)), {}):
            env = make_vec_env(env_id, 1 if method == "spawn" else 2, **vectorised)
            weights.append(SVPG("RWTAPolicy", env, n_steps=8, seed=0).learn(48).policy.parameters_to_vector())
            env.close()
        assert np.array_equal(*weights)
        print(method)
"""


def test_every_start_method_works_after_the_kernels_have_run(toy_data, tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    assert run_python(tmp_path / "script.py").split() == ["fork", "spawn", "forkserver"]


def test_help_and_the_envs_import_nothing_heavy():
    script = """
import contextlib, sys
import svpg_envs.mnist, svpg_envs.pendulum
assert "sb3_svpg" not in sys.modules
from sb3_svpg.cli import main
for words in (["--help"], ["study", "--help"], ["report", "--help"]):
    with contextlib.suppress(SystemExit):
        main(words)
assert not {"torch", "numba", "stable_baselines3"} & set(sys.modules)
"""
    assert "--scheduler ADDRESS" in run_python("-c", script)


def test_network_needs_no_sb3_and_kernels_run_with_no_cache_folder():
    script = """
import sys, numpy as np
from numba.core import caching
def refuse(locator):
    raise PermissionError
caching._CacheLocator.ensure_cache_path = refuse
import sb3_svpg.network.network
from sb3_svpg.kernels.neurons.circuits import choose_winners
assert "stable_baselines3" not in sys.modules and isinstance(choose_winners._cache, caching.NullCache)
print(choose_winners(np.float32([[0.1, 0.9]]), np.zeros(1, int), np.uint64([0, 2]), True))
"""
    assert run_python("-c", script).strip() == "[[1]]"
