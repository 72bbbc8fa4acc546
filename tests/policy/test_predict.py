"""What ``predict`` takes, and what it refuses."""

import numpy as np
import pandas as pd
import pytest
import torch as th
from gymnasium import spaces
from helpers import ScriptedEnv, make_model, rates_of
from scipy import sparse
from svpg_envs import ArrayBandit, BanditVecEnv, accuracy

from sb3_svpg import FeedbackSVPG, RWTAPolicy

RNG = np.random.default_rng(0)
FRAME = pd.DataFrame(
    {"size": RNG.uniform(1, 9, 300), "price": RNG.uniform(100, 900, 300), "red": RNG.random(300) < 0.5}
)
LABELS = FRAME["size"] > 5
REORDERED = FRAME[["red", "size", "price"]]
READINGS = RNG.normal(size=(400, 4))
BYTES = RNG.integers(256, size=(400, 6, 6), dtype=np.uint8)


def decisions(model, given):
    return model.predict(given, deterministic=True)[0].tolist()


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    path = tmp_path_factory.mktemp("table") / "model"
    FeedbackSVPG("RWTAPolicy", BanditVecEnv(ArrayBandit(FRAME, LABELS)), seed=0).learn(4000).save(path)
    return FeedbackSVPG.load(path)


@pytest.mark.parametrize(
    "wrap",
    [
        lambda rows: FRAME,
        lambda rows: REORDERED,
        lambda rows: FRAME.convert_dtypes(),
        lambda rows: FRAME.to_numpy(),
        pd.DataFrame,
        np.ndarray.tolist,
        sparse.csr_matrix,
        lambda rows: th.tensor(rows, requires_grad=True),
        lambda rows: list(th.tensor(rows)),
        lambda rows: pd.Series(list(rows)),
    ],
)
def test_predict_takes_what_training_takes(model, wrap):
    rows = FRAME.to_numpy(float)
    assert decisions(model, wrap(rows)) == decisions(model, rows)


def test_columns_are_matched_by_name_or_refused(model, tmp_path):
    model.policy.save(tmp_path / "policy")
    policy = RWTAPolicy.load(tmp_path / "policy")
    assert [decisions(policy, REORDERED.iloc[row]) for row in range(20)] == decisions(model, FRAME[:20])
    assert accuracy(model, ArrayBandit(REORDERED, LABELS)) == accuracy(model, ArrayBandit(FRAME, LABELS)) > 0.9
    renamed = FRAME.rename(columns={"price": "cost"})
    for use in (model.predict, lambda frame: accuracy(model, ArrayBandit(frame, LABELS))):
        with pytest.raises(ValueError, match=r"Missing: \['price'\]; unknown: \['cost'\]"):
            use(renamed)
    with pytest.raises(ValueError, match=r"columns \('red', 'size'"):
        model.set_env(BanditVecEnv(ArrayBandit(REORDERED, LABELS)))


def test_one_column_is_a_batch_as_it_is_in_training():
    model = FeedbackSVPG("RWTAPolicy", ArrayBandit(FRAME["size"], LABELS), seed=0)
    assert decisions(model, FRAME["size"]) == decisions(model, FRAME[["size"]].to_numpy())


def policy_after(learned, policy="RWTAPolicy"):
    space = ArrayBandit(learned, np.arange(len(learned)) % 2).observation_space
    policy = FeedbackSVPG(policy, ScriptedEnv(space), policy_kwargs={"n_circuits": 2}).policy
    policy.adapt_encoding(policy.encoder.flatten(learned)[0])
    return policy


@pytest.mark.parametrize("policy", ["RWTAPolicy", "CnnRWTAPolicy"])
@pytest.mark.parametrize("learned, given", [(BYTES, BYTES / 255), (BYTES % 3, BYTES % 3 / 255), (BYTES / 255, BYTES)])
def test_a_picture_in_another_unit_is_refused(learned, given, policy):
    for observation in (given[0], given[:50]):
        with pytest.raises(ValueError, match="in the unit and scale"):
            policy_after(learned, policy).predict(observation)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "learned, given",
    [
        (READINGS, READINGS / 1000),
        (READINGS, np.where(READINGS > 0.5, -9999, READINGS)),
        (BYTES, BYTES * 0.0),
        (BYTES, BYTES % 2 * 1.0),
        (BYTES % 3, BYTES + np.float32(0.1)),
        (BYTES / 255, RNG.normal(BYTES / 255)),
    ],
    ids=["settled", "sentinels", "blank", "dim", "bright", "noise"],
)
def test_odd_inputs_that_may_be_in_the_same_unit_pass(learned, given):
    assert policy_after(learned).predict(given)[0].shape == (400,)


def test_a_reading_is_clipped_near_its_bounds_and_refused_far_from_them():
    model = make_model(ScriptedEnv(), init_scale=1.0)
    assert np.array_equal(rates_of(model, [-2, 3]), rates_of(model, [0, 1]))
    with pytest.raises(ValueError, match="element 1 is 255, far outside its bounds of 0 to 1"):
        model.predict([0.5, 255])


def test_a_value_that_is_not_finite_is_refused_in_a_single_observation():
    policy = FeedbackSVPG("RWTAPolicy", ScriptedEnv(spaces.Box(-np.inf, np.inf, (2,)))).policy
    assert policy.predict(np.float32([3e38, 1]))[0] in (0, 1)
    with pytest.raises(ValueError, match="element 1 of env 0 is nan"):
        policy.predict(np.float32([0, np.nan]))
