"""What a run leaves behind, and what resuming, tuning and ``svpg enjoy`` make of it."""

import os
import pickle
import re
import sys
from pathlib import Path
from types import SimpleNamespace

import gymnasium as gym
import imageio_ffmpeg
import numpy as np
import optuna
import pytest
from gymnasium.envs.classic_control import PendulumEnv
from PIL import Image
from stable_baselines3.common.monitor import load_results

from sb3_svpg import SVPG
from sb3_svpg.cli import main
from sb3_svpg.evaluation import description, episodes, saved_statistics
from sb3_svpg.evaluation.scoring import TEST_SEED, VALIDATION_SEED
from sb3_svpg.zoo import entries, tuning
from sb3_svpg.zoo.recipe import Recipe

RUN = Path("logs/svpg/Pendulum-v1_1")
SEARCH = "--storage sqlite:///trials.db --study-name search"


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("DISPLAY", "WAYLAND_DISPLAY"):
        monkeypatch.delenv(name, raising=False)


@pytest.fixture
def svpg(capsys):
    def run(line, status=0):
        code, output = main(line.split()), capsys.readouterr()
        assert code == status, output.err
        return output.out + output.err

    return run


def config(more="", policy="RWTAPolicy, policy_kwargs: {n_circuits: 2, init_scale: 3.0}"):
    settings = "n_timesteps: 64, n_envs: 2, n_steps: 8, env_kwargs: {max_episode_steps: 10}"
    Path("c.yml").write_text(f"default: {{policy: {policy}, {settings}, {more}}}")
    return "train --env Pendulum-v1 --seed 0 -conf c.yml"


def mean_reward(output):
    return float(re.search(r"(?:Mean reward:|Score: mean_reward) (\S+)", output)[1])


def count_in(model):
    return round(pickle.loads(saved_statistics(model)).obs_rms.count)


@pytest.mark.parametrize(
    "algo, policy", [("svpg", "RWTAPolicy, policy_kwargs: {init_scale: 3.0}"), ("a2c", "MlpPolicy")]
)
def test_enjoy_repeats_the_scores_of_training_with_each_models_own_statistics(algo, policy, svpg, monkeypatch):
    run, falling = Path(f"logs/{algo}/Pendulum-v1_1"), iter([1.0, 0.0, 0.0, 0.0])
    train = config("normalize: true, frame_stack: 2, eval_env_kwargs: {g: 3.0}", policy) + f" --algo {algo}"
    with monkeypatch.context() as patch:
        patch.setattr("sb3_svpg.zoo.manager.validator", lambda *arguments: lambda model: [next(falling)])
        reported = mean_reward(svpg(f"{train} --eval-freq 16 --save-freq 32"))
    assert [count_in(run / f"{name}.zip") for name in ("best_model", "rl_model_32_steps", "Pendulum-v1")] == [
        18,
        34,
        66,
    ]
    enjoyed = svpg(f"enjoy --env Pendulum-v1 --load-best --episodes 100 --n-envs 25 --seed {TEST_SEED}")
    assert mean_reward(enjoyed) == pytest.approx(reported, abs=0.006)

    svpg(f"{train} --eval-episodes 3")
    evaluations = np.load(run.with_name("Pendulum-v1_2") / "evaluations.npz")
    assert evaluations["ep_lengths"].tolist() == [[10] * 3] and evaluations["timesteps"].tolist() == [64]
    svpg(f"enjoy --env Pendulum-v1 -n 35 --seed {VALIDATION_SEED} --reward-log rewards")
    assert load_results("rewards")["r"].tolist() == pytest.approx(evaluations["results"][0])


def test_resuming_keeps_the_runs_env_and_settings(svpg):
    svpg(f"{config('gamma: 0.5')} --eval-freq -1 -params normalize:True frame_stack:2")
    resume = f"--eval-freq -1 -i {RUN}/Pendulum-v1.zip"
    for number, train in enumerate(["train --env Pendulum-v1", config("gamma: 0.5")], 2):
        svpg(f"{train} {resume}")
        path = f"logs/svpg/Pendulum-v1_{number}/Pendulum-v1.zip"
        assert (count_in(path), SVPG.load(path).gamma) == (2 * 66, 0.5)
        output = svpg("enjoy --env Pendulum-v1 -n 10")
        assert "running averages" in output and "Episode Length 10" in output
    svpg(f"{config()} {resume} -params policy_kwargs:dict(coding='spike',spike_steps=5)")
    assert SVPG.load("logs/svpg/Pendulum-v1_4/Pendulum-v1.zip").policy.network.dynamics.coding == "spike"
    for change, name in {
        "policy_kwargs:dict(n_circuits=3)": "n_circuits",
        "normalize:False": "normalize=False",
        "normalize:dict(clip_obs=1)": "clip_obs",
        "frame_stack:3": "frame_stack",
        "policy:'sb3_svpg.baselines.backprop.ReLUPolicy'": "policy RWTAPolicy",
    }.items():
        assert name in svpg(f"{config()} {resume} -params {change}", status=1).splitlines()[-1]


@pytest.mark.parametrize("algo, policy", [("svpg", "RWTAPolicy"), ("a2c", "MlpPolicy")])
def test_a_resumed_run_goes_on_with_its_steps_and_its_rate(algo, policy, svpg):
    def load(name):
        model = entries.ALGORITHMS[algo].load(f"logs/{algo}/Pendulum-v1_{name}.zip")
        return model.num_timesteps, model.lr_schedule(model._current_progress_remaining)

    train = config("learning_rate: lin_0.08", policy) + f" --algo {algo} --eval-episodes 1 --save-freq 8"
    svpg(f"{train} --eval-freq -1")
    assert "Stopped" not in svpg(f"{train} -i logs/{algo}/Pendulum-v1_1/rl_model_32_steps.zip -n 32")
    assert load("2/rl_model_56_steps") == load("1/rl_model_56_steps") == (56, pytest.approx(0.02))
    assert np.load(f"logs/{algo}/Pendulum-v1_2/evaluations.npz")["timesteps"].tolist() == [64]
    assert sorted(os.listdir("logs/tensorboard/Pendulum-v1")) == [f"{algo.upper()}_{number}" for number in (1, 2)]


def test_a_run_that_starts_during_anothers_start_has_folders_of_its_own(svpg, monkeypatch):
    train, waiting = config() + " --eval-freq -1 --env Late-v0", ["--seed 2"]

    def make():
        if waiting:
            svpg(f"{train} {waiting.pop()}")
        return PendulumEnv()

    monkeypatch.setitem(gym.registry, "Late-v0", gym.envs.registration.EnvSpec("Late-v0", make))
    svpg(f"{train} --seed 1")
    assert [SVPG.load(f"logs/svpg/Late-v0_{number}/Late-v0.zip").seed for number in (1, 2)] == [1, 2]
    assert sorted(os.listdir("logs/tensorboard/Late-v0")) == ["SVPG_1", "SVPG_2"]
    assert "gamma" in svpg(f"{train} -params gamma:7", status=1) and not Path("logs/svpg/Late-v0_3").exists()
    Path("logs/svpg/Late-v0_3").mkdir()
    assert "Loading logs/svpg/Late-v0_2/" in svpg("enjoy --env Late-v0 -n 1")


@pytest.mark.parametrize("flags", ["--env Own-v0 --gym-packages own_envs", "--env own_envs:Own-v0"])
def test_a_run_remembers_where_its_env_came_from(flags, svpg, monkeypatch):
    def as_in_a_new_process(line):
        output = svpg(line)
        del gym.registry["Own-v0"], sys.modules["own_envs"]
        return output

    Path("own_envs.py").write_text(
        f"import gymnasium\ngymnasium.register('Own-v0', '{PendulumEnv.__module__}:PendulumEnv')"
    )
    monkeypatch.syspath_prepend(Path.cwd())
    as_in_a_new_process(f"{config()} --eval-freq -1 {flags}")
    as_in_a_new_process("train --env Own-v0 --eval-freq -1 -i logs/svpg/Own-v0_1/Own-v0.zip")
    assert "1 Episodes" in as_in_a_new_process("enjoy --env Own-v0 -n 10")


@pytest.mark.filterwarnings("ignore:.*no time limit")
def test_every_command_ends_on_an_env_with_no_time_limit(svpg, monkeypatch):
    monkeypatch.setattr(episodes, "LONGEST_EPISODE", 7)
    monkeypatch.setitem(gym.registry, "Endless-v0", gym.envs.registration.EnvSpec("Endless-v0", PendulumEnv))
    train = "train --env Endless-v0 -n 16 -params n_envs:1 n_steps:8 --eval-episodes 2"
    assert "Score: mean_reward" in svpg(train)
    assert np.load("logs/svpg/Endless-v0_1/evaluations.npz")["ep_lengths"].tolist() == [[7, 7]]
    assert "Best trial" in svpg(f"{train} --optimize --n-trials 1 --no-optim-plots")
    assert "Mean episode length: 7.00" in svpg("enjoy --env Endless-v0 --episodes 2")


def test_code_in_a_runs_settings_runs_only_if_it_is_trusted(svpg):
    svpg(config("normalize: true") + " --eval-freq -1")
    settings = RUN / "Pendulum-v1" / "config.yml"
    settings.write_text(settings.read_text().replace("- true", "- os.mkdir('ran') or {}"))
    resume = f"--eval-freq -1 -i {RUN}/Pendulum-v1.zip"
    for line in ("enjoy --env Pendulum-v1", f"train --env Pendulum-v1 {resume}", f"{config()} {resume}"):
        assert "--trusted" in svpg(line, status=1) and not Path("ran").exists()
    assert "1 Episodes" in svpg("enjoy --env Pendulum-v1 -n 10 --trusted") and Path("ran").exists()


def test_a_run_whose_reader_has_gone_is_still_saved(monkeypatch):
    reading, writing = os.pipe()
    os.close(reading)
    with open(writing, "w", buffering=1) as closed, monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", closed)
        assert main(f"{config()} --eval-freq -1 --verbose 1".split()) == 0
    assert SVPG.load(RUN / "Pendulum-v1.zip").num_timesteps == 64


@pytest.mark.parametrize(
    "algo, drawn, falls",
    [("feedback_svpg", "n_epochs", True), ("online_svpg", "gae_lambda", False), ("sac", "tau", False)],
)
def test_the_search_space_goes_by_how_a_class_learns(algo, drawn, falls):
    trial = optuna.create_study(sampler=optuna.samplers.RandomSampler(0)).ask()
    entry = {"policy": "MlpPolicy" if algo == "sac" else "RWTAPolicy", "n_timesteps": 1}
    recipe = Recipe(algo, "Pendulum-v1", entry | tuning.sample(entry, trial, algo))
    entries.check_entry(recipe.entry, algo)
    model = recipe.make_model(recipe.make_envs(1, 0))
    assert getattr(model, drawn) == recipe.entry[drawn] and callable(model.learning_rate) == falls


def test_a_baselines_changed_network_is_refused_and_a_bare_model_resumes(svpg):
    train = config(policy="MlpPolicy") + " --eval-freq -1"
    svpg(f"{train} --algo bp")
    resume = f"{train} -i logs/bp/Pendulum-v1_1/Pendulum-v1.zip"
    assert "net_arch" in svpg(f"{resume} -params policy_kwargs:dict(net_arch=[3])", status=1).splitlines()[-1]
    assert "no saved VecNormalize" in svpg(f"{resume} -params normalize:True", status=1)
    SVPG("RWTAPolicy", "CartPole-v1", policy_kwargs={"n_circuits": 3}).save("mine")
    svpg("train -i mine.zip -n 8 --eval-freq -1")
    assert SVPG.load("logs/svpg/CartPole-v1_1/CartPole-v1.zip").policy_kwargs["n_circuits"] == 3


def test_a_config_names_its_own_algorithm(svpg, monkeypatch):
    class Variant(SVPG):
        def __init__(self, *args, learning_rate="auto", **kwargs):
            super().__init__(*args, learning_rate=0.125 if learning_rate == "auto" else learning_rate, **kwargs)

    for table in (entries.ALGORITHMS, entries.OUR_ALGORITHMS):
        monkeypatch.setitem(table, "variant", Variant)
    train = config("algo: variant, learning_rate: auto")
    svpg(train)
    assert SVPG.load("logs/variant/Pendulum-v1_1/best_model").learning_rate == 0.125
    assert "Loading logs/variant/" in svpg("enjoy --env Pendulum-v1 -n 10")
    assert re.search("algo: variant.*algo svpg", svpg(f"{train} --algo svpg", status=1))
    assert "nothing_set.yml" in svpg("train --algo variant -n 8 --eval-freq -1")


def test_a_python_config_with_a_lambda_is_tuned_trained_and_enjoyed(svpg):
    Path("c.py").write_text(
        "hyperparams = {'default': dict(policy='RWTAPolicy', n_timesteps=64, clip_range=lambda left: 0.2 * left,"
        "env_wrapper={'gymnasium.wrappers.TransformReward': {'func': lambda reward: reward / 2}})}"
    )
    train = "train --env ParityBandit-v0 --env-kwargs n_bits:3 -conf c.py"
    svpg(f"{train} --optimize --n-trials 1 --no-optim-plots --optimization-log-path trials {SEARCH}")
    (trial,) = optuna.load_study(study_name="search", storage="sqlite:///trials.db").trials
    evaluations = np.load("trials/trial_0/evaluations.npz")
    assert trial.value == evaluations["successes"][-1, 0] and trial.value * 8 in range(9)
    svpg(f"{train} --trial-id 0 {SEARCH}")
    assert "--trusted" in svpg("enjoy --env ParityBandit-v0", status=1)
    assert "8 Episodes" in svpg("enjoy --env ParityBandit-v0 --trusted")
    assert "no trial 5" in svpg(f"{train} --trial-id 5 {SEARCH}", status=1)


def test_the_zoos_own_algorithms_train_tune_and_play(svpg):
    small = "--env Pendulum-v1 --env-kwargs max_episode_steps:5 -n 16 --eval-episodes 2"
    svpg(f"train --algo td3 {small} -params learning_starts:20 buffer_size:50 --save-replay-buffer")
    svpg("train --env Pendulum-v1 -i logs/td3/Pendulum-v1_1/Pendulum-v1.zip --save-replay-buffer")
    assert pickle.loads(Path("logs/td3/Pendulum-v1_2/replay_buffer.pkl").read_bytes()).pos == 32
    assert "2 Episodes" in svpg("enjoy --env Pendulum-v1 -n 10")
    svpg(f"train --algo dqn -n 16 --eval-episodes 2 --optimize --n-trials 1 --no-optim-plots {SEARCH}")
    assert optuna.load_study(study_name="search", storage="sqlite:///trials.db").best_value >= 8


def test_a_run_with_our_replay_goes_on_with_it(svpg):
    small = "--env Pendulum-v1 --env-kwargs max_episode_steps:5 -n 16 --eval-episodes 2"
    svpg(f"train --algo replay_svpg {small} --save-replay-buffer")
    svpg("train --env Pendulum-v1 -i logs/replay_svpg/Pendulum-v1_1/Pendulum-v1.zip --save-replay-buffer")
    outcomes = np.load("logs/replay_svpg/Pendulum-v1_2/replay_buffer.pkl")["outcomes"]
    assert np.count_nonzero(outcomes["later"]) == 32


def test_only_training_runs_in_subprocesses(svpg, toy_data, monkeypatch):
    started = []

    def counted(makers):
        started.append(len(makers))
        return description.DummyVecEnv(makers)

    monkeypatch.setattr(description, "SubprocVecEnv", counted)
    svpg("train --env MNISTBandit-v0 --vec-env subproc -n 4 -params n_envs:2")
    assert started == [2]


def test_an_agent_is_recorded(svpg):
    env = "--env DiscreteInvertedPendulum-v0"
    svpg(f"train {env} -n 8 --eval-freq -1")
    svpg(f"enjoy {env} -n 6 --record films/agent.gif")
    with Image.open("films/agent.gif") as film:
        assert film.n_frames > 3 and film.size == (480, 480) and film.info["duration"] % 40 == 0
    svpg(f"enjoy {env} -n 6 --record agent.mp4")
    assert imageio_ffmpeg.count_frames_and_secs("agent.mp4")[0] == 6
    assert "'.gif', '.mp4'" in svpg(f"enjoy {env} --record agent.txt", status=1)


def test_tracking_gets_the_runs_settings(svpg, monkeypatch):
    calls = []
    tracker = SimpleNamespace(config=SimpleNamespace(setdefaults=calls.append))
    monkeypatch.setitem(sys.modules, "wandb", SimpleNamespace(init=lambda **given: calls.append(given) or tracker))
    svpg(f"{config()} --eval-freq -1 --track --wandb-group mine")
    assert calls[0]["group"] == "mine" and calls[1]["saved_hyperparams"]["n_steps"] == 8
    assert any(Path("runs", calls[0]["name"]).rglob("events.out.*"))


@pytest.mark.parametrize(
    "line, message",
    [
        ("train --env CartPol-v1", "Did you mean: `CartPole`"),
        ("train --algo svgp", "algo must be one of"),
        ("train --env-kwargs split:test", "--env-kwargs split: 'test' is not valid Python"),
        ("train -params gamma=0.5", "takes NAME:VALUE"),
        ("train -params env_wrapper:'gymnasium.Nothing'", "env_wrapper must name classes"),
        ("train --trial-id 0", "needs --storage"),
        ("train --algo bp --env DiscreteInvertedPendulum-v0 --optimize", "no search space for bp"),
        ("train --eval-episodes 0 --n-trials 3", "(?s)--n-trials has no effect without --optimize.*--eval-episodes"),
        ("enjoy --load-best --load-last-checkpoint", "do not go together"),
    ],
)
def test_bad_flags_are_named(line, message, svpg):
    assert re.search(message, svpg(line, status=1))
    assert not Path("logs").exists()
