"""A bandit made from the user's own arrays."""

import pickle

import numpy as np
import pandas as pd
import pytest
import torch as th
from gymnasium.spaces import Box
from gymnasium.utils.env_checker import check_env
from svpg_envs import ArrayBandit, BanditVecEnv, ObservationNoise, accuracy

from sb3_svpg import SVPG

ROWS = [[0.5, -2.0], [3.0, 1.0], [0.0, 0.25]]
LABELS = [0, 1, 0]


def shown(env):
    return np.array([env.reset(options={"index": index})[0] for index in range(len(env.labels))])


@pytest.mark.parametrize(
    "examples",
    [
        ROWS,
        np.asfortranarray(ROWS),
        np.array(ROWS, ">f4"),
        pd.DataFrame(ROWS, index=[2, 0, 1]),
        pd.DataFrame(ROWS, dtype="Float64"),
        pd.Series([np.array(row) for row in ROWS], index=[5, 6, 7]),
        th.tensor(ROWS, requires_grad=True),
        th.tensor(ROWS, dtype=th.bfloat16),
        th.tensor(ROWS).to_sparse(),
        list(th.tensor(ROWS, requires_grad=True)),
    ],
)
def test_examples_come_in_any_container(examples):
    assert shown(ArrayBandit(examples, LABELS)).tolist() == ROWS


def test_a_frame_may_mix_types_of_numbers():
    frame = pd.DataFrame({"age": [30, 41], "member": [True, False], "rate": [0.5, 1e-9]})
    assert shown(ArrayBandit(frame, ["a", "b"])).tolist() == [[30, 1, 0.5], [41, 0, 1e-9]]


@pytest.mark.filterwarnings("ignore:.*(infinity|not having a spec)")
@pytest.mark.parametrize(
    "examples, space",
    [
        (np.arange(120, dtype=np.uint8).reshape(2, 3, 4, 5), Box(0, 255, (3, 4, 5), np.uint8)),
        (np.arange(120, dtype=np.uint8).reshape(2, 4, 5, 3), Box(0, 255, (4, 5, 3), np.uint8)),
        (np.linspace(0, 1, 40, dtype=np.float32).reshape(2, 4, 5), Box(0, 1, (4, 5))),
        (np.linspace(-3, 1, 80, dtype=np.float32).reshape(2, 2, 4, 5), Box(-np.inf, np.inf, (2, 4, 5))),
        (np.array([[True, False], [False, False]]), Box(0, 1, (2,))),
        (np.array([[1e12 + 1, 1e-60], [1e12, 1e60]]), Box(-np.inf, np.inf, (2,), np.float64)),
        (np.array([2**24 + 1, 7]), Box(-np.inf, np.inf, (1,), np.float64)),
    ],
)
def test_the_space_is_true_and_no_value_changes(examples, space):
    env = ArrayBandit(examples, [0, 1], render_mode="rgb_array")
    assert env.observation_space == space
    assert shown(env).ravel().tolist() == examples.ravel().tolist()
    check_env(env, skip_render_check=True)
    batched = BanditVecEnv(env, 2)
    assert batched.reset().shape == (2, *space.shape)
    env.reset(options={"index": batched.indices[0]})
    frame = env.render()
    assert frame.dtype == np.uint8 and frame.shape[2] == 3 and np.array_equal(frame, batched.get_images()[0])


@pytest.mark.parametrize(
    "labels, classes",
    [
        ([70, -1, 70], [-1, 70]),
        (np.array([[7.0], [3.0], [7.0]]), [3, 7]),
        (th.tensor([7, 3, 7]), [3, 7]),
        (list(th.tensor([7, 3, 7])), [3, 7]),
        ([True, False, True], [False, True]),
        (["dog", "cat", "dog"], ["cat", "dog"]),
        (pd.Series(["dog", "cat", "dog"], index=[2, 0, 1]), ["cat", "dog"]),
        (pd.Series(["dog", "cat", "dog"], dtype="category"), ["cat", "dog"]),
        (pd.DataFrame({"kind": ["dog", "cat", "dog"]}), ["cat", "dog"]),
    ],
)
def test_an_action_leads_back_to_its_label(labels, classes):
    env, rewards = ArrayBandit(ROWS, labels), []
    assert env.classes.tolist() == classes and env.action_space.n == 2
    for index in range(3):
        env.reset(options={"index": index})
        rewards.append(env.step(1)[1])
    assert rewards == [1, -1, 1]


def test_held_out_data_keeps_the_actions_of_the_training_data():
    train = ArrayBandit(ROWS, ["c", "a", "b"])
    assert ArrayBandit(ROWS[:1], ["c"], train.classes).labels.tolist() == [2]
    assert ArrayBandit(ROWS, ["c", "a", "b"], classes=["c", "b", "a"]).labels.tolist() == [0, 2, 1]


def test_the_env_and_the_caller_share_no_memory():
    examples, labels, classes = np.array(ROWS), np.array(LABELS), np.array([0, 1])
    env = ArrayBandit(examples, labels, classes)
    env.reset(options={"index": 0})[0][:] = 9
    assert examples.tolist() == ROWS
    examples[:], labels[:], classes[:] = 5, 5, 5
    for same in (env, pickle.loads(pickle.dumps(env))):
        assert (shown(same).tolist(), same.labels.tolist(), same.classes.tolist()) == (ROWS, LABELS, [0, 1])


def test_batched_noise_keeps_to_the_envs_own_bounds():
    env = ObservationNoise(ArrayBandit([[-50.0], [50.0]], [0, 1]), "uniform", 0.5)
    sizes = abs(BanditVecEnv(env, 20).reset())
    assert 0 < abs(sizes - 50).max() <= 0.5


@pytest.mark.parametrize(
    "arguments, message",
    [
        (([[0.0], [np.nan]], [0, 1]), "example 1 has a NaN"),
        (([[np.inf], [0.0]], [0, 1]), "example 0 has a NaN or an infinity"),
        (([[0, 1], [2, None]], [0, 1]), "example 1 has None"),
        ((pd.DataFrame({"a": [1, None], "b": [1, 2]}, dtype="Int64"), [0, 1]), "example 1 has"),
        ((pd.DataFrame({"a": [1, 2], "b": ["3", "4"]}), [0, 1]), "only real numbers; example 0 has '3'"),
        ((np.array([1j, 2]), [0, 1]), "only real numbers"),
        ((np.ma.masked_equal([1, 2], 2), [0, 1]), "examples has masked values"),
        (([[1, 2], [3]], [0, 1]), "examples must all have the same shape"),
        (("data.csv", [0, 1]), "examples must be an array.*got 'data.csv'"),
        (([], []), "examples is empty"),
        ((np.zeros((2, 0)), [0, 1]), "examples is empty"),
        ((ROWS, [0, 1]), "3 examples, but 2 labels"),
        ((ROWS, [4, 4, 4]), r"labels must have at least two classes; got only \[4\]"),
        ((ROWS, np.eye(3)), "one-hot labels"),
        ((ROWS, np.eye(3).tolist()), "one-hot labels"),
        ((ROWS, list(th.eye(3))), "one-hot labels"),
        ((ROWS, [0, 1, np.nan]), r"labels\[2\] is nan"),
        ((ROWS, ["a", np.nan, "b"]), r"labels\[1\] is nan"),
        ((ROWS, pd.Series(["a", None, "b"], dtype="string")), r"labels\[1\] is <NA>"),
        ((ROWS, ["1", 1, "b"]), r"all strings; labels\[1\] is 1"),
        ((ROWS, [0, 0.37, 1]), r"whole numbers.*labels\[1\] is 0.37"),
        ((ROWS, [0, 1, 2], [0, 1]), r"labels has 2, which is not among the classes \[0, 1\]"),
        ((ROWS, LABELS, [0, 1, 1]), "classes must list each label once"),
    ],
)
def test_bad_input_is_refused_by_name(arguments, message):
    with pytest.raises(ValueError, match=message):
        ArrayBandit(*arguments)


@pytest.mark.parametrize("kind", ["features", "images"])
def test_a_model_learns_the_labels_of_new_examples(kind):
    rng = np.random.default_rng(0)
    hidden = rng.integers(3, size=400)
    examples = 5000 + 300 * (np.eye(3)[hidden] + rng.normal(0, 0.1, (400, 3)))
    if kind == "images":
        examples = (200 * np.eye(3)[hidden, None, None] + rng.integers(50, size=(400, 4, 5, 3))).astype(np.uint8)
    labels = np.array(["red", "green", "blue"])[hidden]
    train = ArrayBandit(examples[:300], labels[:300])
    model = SVPG("RWTAPolicy", BanditVecEnv(train, 50), n_steps=1, estimator="reinforce", seed=0).learn(10_000)
    assert accuracy(model, ArrayBandit(examples[300:], labels[300:], train.classes)) > 0.95
    assert (train.classes[model.predict(examples[300:], deterministic=True)[0]] == labels[300:]).mean() > 0.95
