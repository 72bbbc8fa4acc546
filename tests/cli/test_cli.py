"""``svpg train`` and ``svpg enjoy`` through the real rl-zoo3, and the yaml that people type."""

import codecs
import re
import signal
from importlib.util import find_spec
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from svpg_envs.vec_env import BanditVecEnv, accuracy

from sb3_svpg import SVPG
from sb3_svpg.cli import main
from sb3_svpg.zoo.config_files import read_yaml
from sb3_svpg.zoo.entries import ALGORITHMS, choose_entry
from sb3_svpg.zoo.shipped import shipped_files
from sb3_svpg.zoo.validation import SaveEvery

CONFIG = """# réglages
CartPole-v1:
  policy: RWTAPolicy
  n_timesteps: 256
  n_envs: 2
  n_steps: 32
  learning_rate: 0.001
  policy_kwargs: {n_circuits: 2, rate_noise: 0.02}
"""
SHIPPED = list(shipped_files().values())


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("DISPLAY", "WAYLAND_DISPLAY"):
        monkeypatch.delenv(name, raising=False)


def train(*words, config=None):
    if config is not None:
        Path("config.yml").write_text(config)
        words = ("-conf", "config.yml", *words)
    return main(["train", "--seed", "0", *map(str, words)])


def test_train_resume_and_enjoy_on_the_pendulum(capsys):
    env, run = ("--env", "DiscreteInvertedPendulum-v0"), Path("logs/svpg/DiscreteInvertedPendulum-v0_1")
    assert train(*env, "-n", 1024, "--eval-freq", 256) == 0
    output = capsys.readouterr().out
    assert re.search(r"Score: mean_reward [\d.]+ over 100 new episodes", output)
    assert any(Path(re.search(r"--logdir (\S+)", output)[1]).rglob("events.out.*"))
    evaluations = np.load(run / "evaluations.npz")
    means = evaluations["results"].mean(1)
    assert evaluations["results"].shape == (4, 20)
    assert SVPG.load(run / "best_model").num_timesteps == evaluations["timesteps"][means == means.max()][-1]
    assert train(*env, "-n", 256, "--eval-freq", -1, "-i", run / f"{env[1]}.zip", "-params", "gamma:0.5") == 0
    resumed = SVPG.load(f"logs/svpg/{env[1]}_2/{env[1]}")
    assert (resumed.gamma, resumed._n_updates) == (0.5, 20)
    assert main(["enjoy", *env, "-n", "300", "--exp-id", "1", "--load-best"]) == 0
    assert "Mean reward" in capsys.readouterr().out


def test_mnist_uses_the_batched_env_and_whole_held_out_splits(toy_data, capsys, monkeypatch):
    stepped, step = [], BanditVecEnv.step_wait
    monkeypatch.setattr(BanditVecEnv, "step_wait", lambda env: (stepped.append(env.num_envs), step(env))[1])
    assert train("--env", "MNISTBandit-v0", "-n", 500) == 0
    assert stepped.count(100) == 5
    best = SVPG.load("logs/svpg/MNISTBandit-v0_1/best_model")
    validation, test = (accuracy(best, gym.make("MNISTBandit-v0", split=split)) for split in ("validation", "test"))
    assert np.load("logs/svpg/MNISTBandit-v0_1/evaluations.npz")["results"].tolist() == [[validation]]
    assert f"accuracy {test:.5g} over the test split" in capsys.readouterr().out


def test_config_env_kwargs_reach_evaluation_and_normalisation_works(monkeypatch, capsys):
    from svpg_envs.pendulum import SizedPendulum

    sizes, reset = set(), SizedPendulum.reset_model
    monkeypatch.setattr(
        SizedPendulum, "reset_model", lambda env: (sizes.add((env.length, env.thickness)), reset(env))[1]
    )
    config = (
        CONFIG.replace("CartPole-v1", "default")
        + "  env_kwargs: {length: 0.7}\n  normalize: true\n  clip_range: null\n"
    )
    env = ("--env", "VariableInvertedPendulum-v0")
    assert train(*env, "--env-kwargs", "thickness:0.1", config=config) == 0
    assert main(["enjoy", *env, "-n", "50"]) == 0
    assert sizes == {(0.7, 0.1)}
    assert "Loading running average" in capsys.readouterr().out


@pytest.mark.parametrize(
    "path, env_id",
    [(path, name) for path in SHIPPED for name in read_yaml(path) if "Inverted" not in name or "Discrete" in name],
    ids=lambda value: getattr(value, "stem", value),
)
def test_shipped_configs_train(path, env_id, toy_data):
    if env_id.startswith("MinAtar") and not find_spec("minatar"):
        pytest.skip("minatar is optional")
    algo = path.stem.partition("_")[0]
    algo = "ppo" if path.stem == "bp_tuned" and "Pendulum" in env_id else algo if algo in ALGORITHMS else "svpg"
    algo = choose_entry(read_yaml(path), env_id, path).get("algo", algo)
    env_id = "MountainCar-v0" if env_id == "default" else env_id
    is_long = env_id.startswith(("Doom", "MinAtar")) or path.stem in ("feedback_svpg", "suite_ppo")
    short = ("--hyperparams", "n_steps:16", "n_epochs:1") if is_long else ()
    assert train("--algo", algo, "--env", env_id, "-conf", path.stem, "-n", 100, "--eval-freq", -1, *short) == 0
    assert ALGORITHMS[algo].load(f"logs/{algo}/{env_id}_1/{env_id}.zip")._n_updates >= 1


def test_optimize_keeps_the_configs_other_policy_options():
    search = ("--storage", "sqlite:///trials.db", "--study-name", "search", "--eval-episodes", 2)
    assert train("--optimize", "--n-trials", 2, "--no-optim-plots", *search, config=CONFIG) == 0
    import optuna

    trials = optuna.load_study(study_name="search", storage="sqlite:///trials.db").trials
    assert [trial.state.name for trial in trials] == ["COMPLETE"] * 2
    assert train("--trial-id", 0, *search, config=CONFIG) == 0
    options = SVPG.load("logs/svpg/CartPole-v1_2/CartPole-v1").policy_kwargs
    assert (options["rate_noise"], options["input_gain"]) == (0.02, trials[0].params["input_gain"])


def test_ctrl_c_keeps_the_runs_progress(capsys, monkeypatch):
    monkeypatch.setattr(SaveEvery, "stepped", lambda saver: saver.n_calls == 256 and signal.raise_signal(signal.SIGINT))
    # A process in the background ignores the signal.
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        assert train("-n", 10_000_000, "--save-freq", 1, config=CONFIG) == 0
    finally:
        signal.signal(signal.SIGINT, handler)
    output = capsys.readouterr().out
    path, n_left = re.search(r"To go on, add: -i (\S+) -n (\d+)", output).groups()
    assert 10_000_000 - int(n_left) == SVPG.load(path).num_timesteps >= 512


@pytest.mark.parametrize(
    "raw",
    [
        CONFIG.replace("0.001", "1e-3").replace("0.02", "2E-2").replace("256", "2.56e2").encode(),
        CONFIG.replace("256", "2_56").encode(),
        codecs.BOM_UTF8 + CONFIG.encode(),
        CONFIG.replace("\n", "\r\n").encode(),
        CONFIG.encode("utf-16"),
        codecs.BOM_UTF16_BE + CONFIG.encode("utf-16-be"),
    ],
    ids=["scientific", "underscore", "bom", "crlf", "utf-16", "utf-16-be"],
)
def test_yaml_variants_read_as_the_clean_file(raw):
    Path("clean.yml").write_bytes(CONFIG.encode())
    Path("variant.yml").write_bytes(raw)
    assert repr(read_yaml(Path("variant.yml"))) == repr(read_yaml(Path("clean.yml")))


@pytest.mark.parametrize(
    "raw, message",
    [
        (CONFIG.replace("n_steps", "n_step").encode(), "'n_step'. Did you mean 'n_steps'"),
        (CONFIG.replace("n_circuits", "ncircuits").encode(), "Did you mean 'n_circuits'"),
        (CONFIG.replace("0.001", "0,001").encode(), "learning_rate must be a number.*'0,001'"),
        (CONFIG.replace("256", "100,000").encode(), "n_timesteps must be an integer.*'100,000'"),
        (CONFIG.replace("  n_envs", "\tn_envs").encode(), "(?s)not valid yaml.*line 5"),
        ((CONFIG + "  n_steps: 8\n").encode(), "'n_steps' is given twice"),
        (CONFIG.replace("CartPole", "cartpole").encode(), "an entry 'cartpole-v1'"),
        (CONFIG.replace("v1", "v0").encode(), "no settings for CartPole-v1"),
        (CONFIG.encode("cp1252"), "position 3; save it as UTF-8"),
        (CONFIG.encode("utf-32"), "save it as UTF-8"),
        (CONFIG.replace("  n_steps", "\xa0\xa0n_steps").encode(), "(?s)no-break.*line 6"),
        (CONFIG.replace(": 0.02", ": \xa00.02").encode(), "(?s)no-break.*line 8"),
        (b"", "must hold a mapping"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_yaml_gets_a_message_and_no_run(raw, message, capsys):
    Path("config.yml").write_bytes(raw)
    assert train("-conf", "config.yml") == 1
    assert re.search(message, capsys.readouterr().err)
    assert not Path("logs").exists()


def test_missing_things_are_named(capsys):
    assert train("-conf", "spike_dxp") == train("-i", "nowhere.zip") == main(["enjoy"]) == main(["report", "."]) == 1
    errors = capsys.readouterr().err
    assert all(text in errors for text in ("spike_dexp", "nowhere.zip", "No svpg runs in logs", "has no study.json"))
