"""Loading reads data, and runs a file's code only if it is trusted. The code here would touch a temporary file."""

import base64
import copy
import io
import json
import math
import pickle
import sys
import zipfile
from collections import OrderedDict, deque
from pathlib import Path

import cloudpickle
import gymnasium as gym
import numpy as np
import pytest
import torch as th
from gymnasium import spaces
from gymnasium.utils.env_checker import data_equivalence
from helpers import ScriptedEnv, make_model, rates_of, weights_of
from stable_baselines3 import PPO, TD3, HerReplayBuffer
from stable_baselines3.common.noise import OrnsteinUhlenbeckActionNoise
from stable_baselines3.common.type_aliases import TrainFreq, TrainFrequencyUnit
from stable_baselines3.common.utils import ConstantSchedule, LinearSchedule

from sb3_svpg import SVPG, FeedbackSVPG, OnlineSVPG, RWTAPolicy
from sb3_svpg.baselines import BP, StreamAC
from sb3_svpg.common.saving import Archive, load_model
from sb3_svpg.common.schedules import tabulate
from sb3_svpg.common.unpickling import checked_pickle, unpickled
from sb3_svpg.common.withheld import Withheld
from sb3_svpg.evaluation import saved_statistics
from sb3_svpg.zoo.runs import read_run

SEEN = np.linspace(-1, 1, 12).reshape(3, 4)


class Call:
    def __init__(self, *reduced):
        self.reduced = reduced

    def __reduce__(self):
        return self.reduced


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


MARK = Path("mark")


def mark():
    MARK.touch()


TOUCH = Call(mark, ())


def rewrite(path, members=(), **attributes):
    """Put values into a zip as SB3 pickles them."""
    with zipfile.ZipFile(path) as archive:
        contents = {name: archive.read(name) for name in archive.namelist()} | dict(members)
    pickled = {
        name: {":serialized:": base64.b64encode(cloudpickle.dumps(one)).decode()} for name, one in attributes.items()
    }
    with zipfile.ZipFile(path, "w") as archive:
        for name, data in contents.items():
            archive.writestr(name, json.dumps(json.loads(data) | pickled) if name == "data" else data)


@pytest.mark.parametrize(
    "algorithm, policy",
    [(SVPG, "RWTAPolicy"), (OnlineSVPG, "RWTAPolicy"), (BP, "MlpPolicy"), (StreamAC, "MlpPolicy"), (PPO, "MlpPolicy")],
)
def test_code_in_a_model_runs_only_if_it_is_trusted(algorithm, policy):
    model = algorithm(policy, "CartPole-v1", seed=0)
    model.save("model")
    rewrite("model.zip", note={"kept": 3, "code": TOUCH})
    model.set_parameters("model")
    loaded = load_model(algorithm, "model")
    assert np.array_equal(*(one.predict(SEEN, deterministic=True)[0] for one in (model, loaded)))
    assert loaded.note["kept"] == 3
    with pytest.raises(ValueError, match=r"note\['code'\].*trusted=True"):
        loaded.note["code"]()
    copy.deepcopy(loaded).save("again")
    load_model(algorithm, "again")
    assert not MARK.exists()
    load_model(algorithm, "again", trusted=True)
    assert MARK.exists()


@pytest.mark.parametrize("name", ["policy_class", "observation_space", "policy_kwargs"])
def test_what_a_model_cannot_act_without_is_named(name):
    make_model().save("model")
    rewrite("model.zip", **{name: TOUCH})
    with pytest.raises(ValueError, match=f"{name}.*trusted=True"):
        SVPG.load("model")
    assert not MARK.exists()


def test_code_in_statistics_weights_and_a_policy_does_not_run():
    (model := make_model()).save("model")
    rewrite("model.zip", {"vecnormalize.pkl": pickle.dumps(TOUCH)})
    for read in (SVPG.load, saved_statistics, model.set_parameters):
        with pytest.raises(ValueError, match=r"vecnormalize\.pkl.*trusted=True"):
            read("model.zip")
    model.save("model")
    th.save({"weights": TOUCH}, file := io.BytesIO())
    rewrite("model.zip", {"policy.pth": file.getvalue()})
    with pytest.raises((ValueError, pickle.UnpicklingError)):
        SVPG.load("model")
    model.policy.save("policy")
    saved = th.load("policy", weights_only=False)
    th.save(saved | {"data": saved["data"] | {"optimizer_class": TOUCH}, "note": TOUCH}, "policy")
    assert np.array_equal(
        RWTAPolicy.load("policy").predict(SEEN, deterministic=True)[0], model.predict(SEEN, deterministic=True)[0]
    )
    assert not MARK.exists()


def test_code_in_a_runs_settings_runs_only_if_it_is_trusted():
    make_model().save("run/Env")
    Path("run/Env").mkdir()
    Path("run/Env/config.yml").write_text("a: !!python/tuple [1, 2]\nb: !!python/object/apply:os.mkdir [folder]")
    Path("run/Env/config.pkl").write_bytes(pickle.dumps({"c": TOUCH, "d": np.float32(2)}))
    entry = read_run(Path("run/Env.zip"), "Env").entry
    assert (entry["a"], type(entry["b"]), type(entry["c"]), entry["d"]) == ((1, 2), Withheld, Withheld, 2)
    assert not MARK.exists() and not Path("folder").exists()
    read_run(Path("run/Env.zip"), "Env", trusted=True)
    assert MARK.exists() and Path("folder").exists()


@pytest.mark.parametrize(
    "pickled",
    [
        pickle.dumps(Call(getattr, (ConstantSchedule, "__init__"))),
        pickle.dumps(Call(th.storage._load_from_bytes, (pickle.dumps(TOUCH),))),
        pickle.dumps(Call(np.ndarray, ((1,), "O", bytes(8)))),
        pickle.dumps(Call(np._core.numeric._frombuffer, (bytes(8), np.dtype(object), (1,), "C"))),
        pickle.dumps(Call(RWTAPolicy, ())),
        pickle.dumps(spaces.Dict(a=spaces.Discrete(2))).replace(b"Discrete", b"Unknown_"),
        # It sets an attribute of the class itself.
        b"cstable_baselines3.common.utils\nConstantSchedule\n(N}Vval\nI1\nstb.",
        b"cunimported\nPolicy\n.",
    ],
)
@pytest.mark.filterwarnings("ignore:Detected pickle protocol")
def test_the_names_that_are_allowed_open_no_way_to_code(pickled, monkeypatch):
    Path("unimported.py").write_text("open('mark', 'w')")
    monkeypatch.syspath_prepend(".")
    with pytest.raises(ValueError, match="trusted=True"):
        checked_pickle(pickled, "it")
    assert not MARK.exists() and not hasattr(ConstantSchedule, "val")


def test_an_object_cannot_bring_its_own_way_of_being_pickled():
    forged = pickle.dumps(spaces.Discrete(2)).replace(b"_np_random", b"__reduce__")
    assert "__reduce__" not in vars(unpickled(forged, "it")) and unpickled(forged, "it").n == 2


@pytest.mark.parametrize("protocol", [4, 5])
def test_plain_data_comes_back_as_pickle_reads_it(protocol):
    grid, space = (
        np.arange(24.0).reshape(2, 3, 4),
        spaces.Dict(a=spaces.Box(0, 1, (2,)), b=spaces.MultiBinary(3), seed=1),
    )
    arrays = [
        grid,
        grid.T,
        grid[:, ::2],
        grid.transpose(1, 0, 2),
        grid.astype(">f4"),
        np.array(["a", "bc"]),
        np.zeros((0, 2)),
    ]
    arrays += [np.ones(2, [("a", "u1", (3,)), ("b", "f8")]), np.array([[{"a": 1}], [None]]), np.float32(2), np.bool(1)]
    others = [deque([{"r": 1.5}], 7), OrderedDict(b=1, a={2}), Path("logs"), th.optim.RMSprop, np.float32, range(3)]
    others += [TrainFreq(2, TrainFrequencyUnit.EPISODE), HerReplayBuffer, th.device("cpu"), space]
    noise = OrnsteinUhlenbeckActionNoise(np.zeros(2), np.ones(2))
    found = unpickled(pickle.dumps((arrays, others, noise, th.eye(3)[1:]), protocol), "it")
    for one, wanted in zip(found[0], arrays, strict=True):
        assert np.array_equal(one, wanted) and one.dtype.newbyteorder("=") == wanted.dtype.newbyteorder("=")
    assert found[0][0].flags.writeable and found[1] == others and found[1][0].maxlen == 7
    assert data_equivalence(found[1][-1].sample(), space.sample())
    assert vars(found[2]).keys() == vars(noise).keys() and found[2]().shape == (2,)
    assert th.equal(found[3], th.eye(3)[1:])


def test_an_off_policy_model_and_its_replay_are_data():
    noise = OrnsteinUhlenbeckActionNoise(np.zeros(1), np.ones(1))
    model = TD3("MlpPolicy", "Pendulum-v1", buffer_size=9, action_noise=noise, policy_kwargs={"net_arch": []}).learn(5)
    model.save("model"), model.save_replay_buffer("replay.pkl")
    loaded = load_model(TD3, "model", gym.make("Pendulum-v1"))
    loaded.load_replay_buffer(io.BytesIO(checked_pickle(Path("replay.pkl").read_bytes(), "replay")))
    assert loaded.learn(2, reset_num_timesteps=False).replay_buffer.pos == 7


@pytest.mark.parametrize(
    "schedule",
    [lambda left: 0.1 * left, lambda left: 1e-6 ** (1 - left), lambda left: 1.0 if left > 0.3 else 0.01, math.cos],
    ids=["linear", "exponential", "step", "cosine"],
)
def test_a_schedules_values_stand_for_it(schedule):
    table, points = tabulate(schedule), [0, 1, 0.3 - 1e-7, 0.3 + 1e-7, *np.random.default_rng(0).random(300)]
    np.testing.assert_allclose([table(one) for one in points], [schedule(one) for one in points], rtol=2e-5)


def test_a_model_with_schedules_learns_on_alike_with_no_code():
    schedules = {"learning_rate": lambda left: 0.01 * left**2, "clip_range": lambda left: 0.2 * left}
    (model := make_model(**schedules)).save("model")
    assert model.learning_rate is schedules["learning_rate"]
    archive = Archive("model")
    assert not [name for name in archive.plain if "Withheld" in repr(archive.attribute(name))]
    tabulated, exact = (SVPG.load("model", gym.make("CartPole-v1"), **given).learn(48) for given in ({}, schedules))
    np.testing.assert_allclose(weights_of(tabulated), weights_of(exact), atol=1e-6)
    make_model(learning_rate=LinearSchedule(0.1, 0, 0.5)).save("model")
    assert SVPG.load("model").learning_rate.end_fraction == 0.5


@pytest.mark.parametrize(
    "algorithm, policy", [(FeedbackSVPG, "RWTAPolicy"), (OnlineSVPG, "RWTAPolicy"), (BP, "MlpPolicy")]
)
def test_an_older_files_function_is_asked_for_by_learning(algorithm, policy):
    algorithm(policy, "CartPole-v1", **({} if algorithm is OnlineSVPG else {"n_steps": 8})).save("model")
    rewrite("model.zip", learning_rate=lambda left: 0.01, lr_schedule=lambda left: 0.01)
    env = gym.make("CartPole-v1")
    loaded = algorithm.load("model", env)
    assert loaded.predict(SEEN)[0].shape == (3,)
    with pytest.raises(ValueError, match=r"learning_rate is a pickled function.*trusted=True"):
        loaded.learn(8)
    for way in ({"trusted": True}, {"learning_rate": 0.01}, {"custom_objects": {"learning_rate": 0.01}}):
        assert algorithm.load("model", env, **way).learn(8).lr_schedule(1) == 0.01


def test_a_users_classes_serve_once_the_program_has_them(monkeypatch):
    Path("theirs.py").write_text("import torch\nclass Optimizer(torch.optim.SGD): pass")
    monkeypatch.syspath_prepend(".")
    import theirs

    class Own(RWTAPolicy):
        pass

    options = {"optimizer_class": theirs.Optimizer, "optimizer_kwargs": {"momentum": 0.5}}
    model = SVPG(Own, ScriptedEnv(spaces.Box(-1, 1, (4,))), n_steps=8, policy_kwargs=options).learn(8)
    model.save("model")
    assert type(SVPG.load("model").policy) is Own and type(SVPG.load("model").policy.optimizer) is theirs.Optimizer
    monkeypatch.delitem(sys.modules, "theirs")
    monkeypatch.setattr(theirs.Optimizer, "__module__", "gone")
    loaded = SVPG.load("model", model.get_env())
    assert np.array_equal(rates_of(loaded, SEEN), rates_of(model, SEEN)) and "theirs" not in sys.modules
    loaded.save("again")
    with pytest.raises(ValueError, match=r"optimizer_class.*theirs\.Optimizer.*trusted=True"):
        loaded.learn(8)
    whole = SVPG.load("again", trusted=True).policy.optimizer
    th.testing.assert_close(whole.state_dict()["state"], model.policy.optimizer.state_dict()["state"])
