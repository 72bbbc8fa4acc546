"""ONNX Runtime gives the actions of predict."""

from pathlib import Path

import numpy as np
import onnx
import onnxruntime
import pytest
from gymnasium import spaces
from gymnasium.vector.utils import batch_space
from helpers import ScriptedEnv
from onnxruntime.capi.onnxruntime_pybind11_state import Fail
from stable_baselines3 import A2C
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import (
    DummyVecEnv,
    VecCheckNan,
    VecEnvWrapper,
    VecFrameStack,
    VecMonitor,
    VecNormalize,
)

from sb3_svpg import SVPG, FeedbackSVPG
from sb3_svpg.export import to_onnx

IMAGE = spaces.Box(0, 255, (9, 8, 3), np.uint8)
MIXED = spaces.Dict(
    a=spaces.MultiDiscrete([2, 3], start=[-1, 4]), b=spaces.Box(-np.inf, np.inf, (2,)), c=IMAGE, d=spaces.MultiBinary(2)
)


def session_of(model, folder, **arguments):
    to_onnx(model, folder / "policy.onnx", **arguments)
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads, options.log_severity_level = 1, 4
    return onnxruntime.InferenceSession(folder / "policy.onnx", options)


def exported(model, observations, folder, **arguments):
    session = session_of(model, folder, **arguments)
    arrays = map(observations.get, model.observation_space) if isinstance(observations, dict) else [observations]
    return session.run(None, {end.name: array for end, array in zip(session.get_inputs(), arrays, strict=True)})[0]


def element_types(message):
    """Of every tensor and value in a model, at any depth."""
    for field, value in message.ListFields():
        if field.name in ("elem_type", "data_type"):
            yield value
        elif field.message_type:
            for inner in [value] if hasattr(value, "ListFields") else value:
                yield from element_types(inner)


def has_float64(path):
    return onnx.TensorProto.DOUBLE in element_types(onnx.shape_inference.infer_shapes(onnx.load(path)))


def narrowed(batch):
    if isinstance(batch, dict):
        return {key: narrowed(part) for key, part in batch.items()}
    return batch.astype(np.float32) if batch.dtype == np.float64 else batch


def check(model, observations, folder, shown=None, **arguments):
    expected = model.predict(observations if shown is None else shown, deterministic=True)[0]
    found = exported(model, observations, folder, **arguments)
    assert (found.shape, found.dtype) == (expected.shape, expected.dtype)
    assert len(np.unique(expected, axis=0)) > 1
    np.testing.assert_allclose(found, expected, atol=1e-4)
    assert has_float64(folder / "policy.onnx")
    np.testing.assert_allclose(
        exported(model, narrowed(observations), folder, float64=False, **arguments), expected, atol=1e-4
    )
    assert not has_float64(folder / "policy.onnx")


def sample(space):
    batch = batch_space(space, 60)
    batch.seed(0)
    return batch.sample()


@pytest.mark.parametrize(
    "algorithm, policy, observations, actions, options",
    [
        (SVPG, "RWTAPolicy", spaces.Box(-2, 2, (4,)), spaces.Discrete(4, start=2), {}),
        (SVPG, "RWTAPolicy", spaces.Discrete(9), spaces.MultiDiscrete([2, 3, 3]), {"settling": "sequential"}),
        (
            SVPG,
            "RWTAPolicy",
            MIXED,
            spaces.Box(-1, 2, (2,)),
            {"n_circuits": [2, 3], "hidden_centring": True, "max_iterations": 5},
        ),
        (
            SVPG,
            "RWTAPolicy",
            MIXED,
            spaces.Box(-1, 1, (2,), np.float64),
            {"n_circuits": [3, 2], "settling": "sequential"},
        ),
        (FeedbackSVPG, "RWTAPolicy", spaces.Discrete(4, start=2**40), spaces.Box(-1, 1, (2,), np.float64), {}),
        (SVPG, "RWTAPolicy", spaces.Box(0, 1, ()), spaces.MultiBinary(5), {"n_circuits": 0}),
        (FeedbackSVPG, "RWTAPolicy", spaces.Box(-9, 9, (3,), np.float64), spaces.Box(-1, 3, (2, 2)), {}),
        (FeedbackSVPG, "CnnRWTAPolicy", IMAGE, spaces.Discrete(5), {"convolutions": [[8, 4, 2], [4, 2, 2]]}),
        (FeedbackSVPG, "CnnRWTAPolicy", MIXED, spaces.Box(-1, 1, (1,)), {}),
    ],
)
def test_every_kind_of_model(algorithm, policy, observations, actions, options, tmp_path):
    options = {"init_scale": 2.0, "gentle_start": False, **options}
    model = algorithm(policy, ScriptedEnv(observations, actions), n_steps=16, n_epochs=1, policy_kwargs=options, seed=0)
    check(model.learn(32), sample(observations), tmp_path)
    check(model.policy, sample(model.observation_space), tmp_path)


def test_a_compressed_model_with_a_tuning_curve(tmp_path):
    options = {"input_contrast": 3, "gentle_start": False}
    model = FeedbackSVPG("RWTAPolicy", ScriptedEnv(IMAGE, spaces.Box(-1, 1, (2,))), seed=0, policy_kwargs=options)
    model.compress(0.5, weight_bits=4)
    check(model, sample(IMAGE), tmp_path)


@pytest.mark.parametrize("coarseness", [1, 0.3, 1e-6])
@pytest.mark.parametrize("dtype", [np.float32, np.int64])
def test_graded_actions_of_any_coarseness(coarseness, dtype, tmp_path):
    actions = spaces.Box(np.array([0, -3, 0], dtype), np.array([2, 90, 50], dtype), dtype=dtype)
    observations, options = spaces.Box(-9, 9, (3,)), {"init_scale": 3.0, "gentle_start": False}
    model = FeedbackSVPG("RWTAPolicy", ScriptedEnv(observations, actions), seed=0, policy_kwargs=options)
    model.policy.grading.widths()[:] *= coarseness
    model.policy.grading.expect_episodes(are_short=coarseness < 1)
    check(model, sample(observations), tmp_path)


def test_a_file_of_format_1(tmp_path):
    model = SVPG.load(Path(__file__).parents[1] / "data" / "format_1.zip")
    check(model, sample(spaces.Box(-2, 2, (4,))), tmp_path)
    assert exported(model, np.zeros((1, 4), np.float32), tmp_path).shape == (1,)


def test_a_vec_normalize_is_included_also_with_no_env(tmp_path):
    env = VecNormalize(make_vec_env("Pendulum-v1"), clip_obs=2.0)
    model = FeedbackSVPG("RWTAPolicy", env, n_steps=64, seed=0).learn(128)
    observations = sample(env.observation_space)
    check(model, observations, tmp_path, env.normalize_obs(observations))
    model.save(tmp_path / "model")
    check(loaded := FeedbackSVPG.load(tmp_path / "model"), observations, tmp_path, env.normalize_obs(observations))
    loaded._vec_normalize_env = None
    with pytest.raises(ValueError, match="VecNormalize that its file lacks"):
        to_onnx(loaded, tmp_path / "bare.onnx")


def test_another_algorithm_is_refused(tmp_path):
    with pytest.raises(ValueError, match="got a A2C"):
        to_onnx(A2C("MlpPolicy", "CartPole-v1"), tmp_path / "policy.onnx")


def lively(env, policy="RWTAPolicy"):
    options = {"init_scale": 2.0, "gentle_start": False}
    return FeedbackSVPG(policy, env, n_steps=16, n_epochs=1, policy_kwargs=options, seed=0).learn(32)


def vectorised(space):
    return DummyVecEnv([lambda: ScriptedEnv(space, spaces.Box(-1, 1, (2,)))] * 2)


@pytest.mark.parametrize(
    "names, output",
    [
        ({"speed": "speed", "a b/é:0": "a b/é:0", "_0": "_0", "_7": "_7"}, "action"),
        ({"action": "action", "action_": "action_"}, "action__"),
        ({"": "observation_", "observation": "observation", "\ud800": "\\ud800"}, "action"),
        ({1: "1_", "1": "1", (2, 3): "(2, 3)"}, "action"),
    ],
)
def test_any_key_gets_a_name_of_its_own(names, output, tmp_path):
    space = spaces.Dict([(key, spaces.Box(-1, 1, (2,))) for key in names])
    check(lively(vectorised(space)), sample(space), tmp_path)
    graph = onnx.load(tmp_path / "policy.onnx").graph
    assert [end.name for end in (*graph.input, *graph.output)] == [*(names[key] for key in space), output]


class Doubling(VecEnvWrapper):
    def reset(self):
        return self.venv.reset()

    def step_wait(self):
        observations, rewards, dones, infos = self.venv.step_wait()
        return observations, 2 * rewards, dones, infos


def test_wrappers_that_are_known_or_vouched_for_are_passed_over(tmp_path):
    space = spaces.Dict(camera=IMAGE, speed=spaces.Box(3, 9, (3,)))
    inner = VecNormalize(Doubling(vectorised(space)), norm_obs_keys=["speed"])
    model = lively(VecNormalize(VecMonitor(Doubling(VecCheckNan(inner))), norm_obs=False), "CnnRWTAPolicy")
    observations = sample(space)
    check(model, observations, tmp_path, inner.normalize_obs(observations), harmless_wrappers=[Doubling])


def test_two_normalisers_are_both_included(tmp_path):
    class Renamed(VecNormalize):
        pass

    inner = VecNormalize(vectorised(spaces.Box(3, 9, (3,))), clip_obs=0.5)
    outer, observations = Renamed(inner), sample(inner.observation_space)
    check(
        lively(outer),
        observations,
        tmp_path,
        outer.normalize_obs(inner.normalize_obs(observations)),
        harmless_wrappers=[Renamed],
    )


class Squashing(VecNormalize):
    def normalize_obs(self, obs):
        return np.tanh(super().normalize_obs(obs))


@pytest.mark.parametrize(
    "wrap, harmless, words",
    [
        (lambda env: VecFrameStack(env, 2), [VecFrameStack], "VecFrameStack changes"),
        (Doubling, [], r"Doubling may change.*harmless_wrappers=\['Doubling'\]"),
        (lambda env: Squashing(env.venv), [Doubling], "Squashing may change"),
        (Doubling, "Doubling", "a list of classes"),
    ],
)
def test_any_other_wrapper_around_a_normaliser_is_refused_by_name(wrap, harmless, words, tmp_path):
    env = wrap(VecNormalize(vectorised(spaces.Box(3, 9, (3,)))))
    (model := FeedbackSVPG("RWTAPolicy", VecMonitor(env))).save(tmp_path / "model")
    for one in (model, FeedbackSVPG.load(tmp_path / "model", trusted=True)):
        with pytest.raises(ValueError, match=words):
            to_onnx(one, tmp_path / "policy.onnx", harmless_wrappers=harmless)


def test_a_model_that_still_has_pruning_to_do_is_refused(tmp_path):
    model = FeedbackSVPG("RWTAPolicy", ScriptedEnv(), policy_kwargs={"sparsity": 0.5})
    with pytest.raises(ValueError, match=r"compress\(0.5\)"):
        to_onnx(model, tmp_path / "policy.onnx")
    model.compress(0.5)
    to_onnx(model, tmp_path / "policy.onnx")


@pytest.mark.parametrize("settling", ["synchronous", "sequential"])
def test_a_settling_network_stores_each_weight_once(settling, tmp_path):
    options = {"n_circuits": [100, 3], "connections": ("state_hidden", "hidden_action"), "settling": settling}
    model = SVPG("RWTAPolicy", ScriptedEnv(), policy_kwargs=options)
    to_onnx(model, tmp_path / "policy.onnx")
    n_weights = sum(block.numel() for block in model.policy.network.blocks().values())
    assert (tmp_path / "policy.onnx").stat().st_size < 1.25 * 4 * n_weights


def test_float32_keeps_a_small_spread_about_a_large_mean(tmp_path):
    space = spaces.Box(100_000, 100_001, (3,))
    check(lively(vectorised(space)), sample(space), tmp_path)


def test_what_float32_cannot_hold_is_refused(tmp_path):
    model = FeedbackSVPG("RWTAPolicy", ScriptedEnv(actions=spaces.Box(1e60, 2e60, (1,), np.float64)))
    with pytest.raises(ValueError, match="beyond float32"):
        to_onnx(model, tmp_path / "policy.onnx", float64=False)
    model = SVPG("RWTAPolicy", ScriptedEnv(spaces.Box(1e6, 1e6 + 1, (1,), np.float64)))
    with pytest.raises(ValueError, match="too coarse for element 0"):
        to_onnx(model, tmp_path / "policy.onnx", float64=False)


@pytest.mark.parametrize(
    "policy, observations, actions, float64",
    [
        ("RWTAPolicy", spaces.Box(-np.inf, np.inf, (3,)), spaces.Box(-1, 2, (2,)), False),
        ("CnnRWTAPolicy", spaces.Dict(state=IMAGE, b=spaces.Discrete(70)), spaces.MultiDiscrete([2, 3]), True),
    ],
)
def test_a_memory_is_state_in_and_state_out(policy, observations, actions, float64, tmp_path):
    options = {"memory": True, "init_scale": 2.0, "gentle_start": False, "n_circuits": 3}
    model = FeedbackSVPG(policy, ScriptedEnv(observations, actions), n_steps=16, policy_kwargs=options, seed=0).learn(
        16
    )
    session, batch = session_of(model, tmp_path, float64=float64), batch_space(observations, 4)
    name, state, taken = session.get_inputs()[-1].name, None, []
    assert name == ("state_" if float64 else "state") and session.get_outputs()[1].name == "next_state"
    theirs = np.zeros((4, model.policy.memory.size), np.float64 if float64 else np.float32)
    batch.seed(0)
    for step in range(12):
        seen, starts = batch.sample(), (step == 0) | (np.arange(4) == step - 4)
        seen = seen if isinstance(seen, dict) else {"observation": seen * (1000 if step == 9 else 1)}
        expected, state = model.predict(seen.get("observation", seen), state, starts, deterministic=True)
        theirs[starts] = 0
        found, theirs = session.run(None, {**seen, name: theirs})
        np.testing.assert_allclose(found, expected, atol=1e-3)
        np.testing.assert_allclose(theirs, state[0], rtol=1e-4, atol=1e-3)
        taken.append(found)
    assert len(np.unique(taken)) > 2


@pytest.mark.parametrize("key", [None, "action_mask"])
def test_a_forbidden_action_never_comes_out(key, tmp_path):
    space = spaces.Dict(x=spaces.Box(-1, 1, (3,)), **({key: spaces.MultiBinary((2, 7))} if key else {}))
    options = {"init_scale": 3.0, "gentle_start": False}
    model = FeedbackSVPG("RWTAPolicy", ScriptedEnv(space, spaces.MultiDiscrete([3, 4])), policy_kwargs=options, seed=0)
    seen, allowed = sample(space), np.random.default_rng(0).random((60, 7)) < 0.4
    allowed[:, [2, 5]] = True
    if key:
        seen[key][:, -1] = allowed
    else:
        model.policy.masks.expect()
    session, given = session_of(model, tmp_path), seen if key else {**seen, "action_masks": allowed}
    expected = model.predict(seen, deterministic=True, action_masks=None if key else allowed)[0]
    assert np.array_equal(session.run(None, given)[0], expected) and len(np.unique(expected, axis=0)) > 3
    given[key or "action_masks"][7, ..., 3:] = 0
    with pytest.raises(Fail, match="An action mask is empty"):
        session.run(None, given)


@pytest.mark.parametrize(
    "algorithm, actions, float64", [(SVPG, spaces.MultiBinary(2), True), (FeedbackSVPG, spaces.Box(-1, 1, (2,)), False)]
)
def test_a_run_fails_on_what_predict_refuses(algorithm, actions, float64, tmp_path):
    model = algorithm("RWTAPolicy", ScriptedEnv(MIXED, actions), policy_kwargs={"memory": True, "n_circuits": 2})
    session, good = session_of(model, tmp_path, float64=float64), sample(MIXED)
    good["state"] = np.zeros((60, model.policy.memory.size), np.float64 if float64 else np.float32)
    assert len(session.run(None, good)[0]) == 60
    faults = [("b", value, "'b' is not finite") for value in (np.nan, np.inf, -np.inf)]
    for name, value, words in [*faults, ("a", 3, "'a' is none of its choices"), ("state", np.nan, "state is not")]:
        bad = good[name].copy()
        bad[5, 1] = value
        with pytest.raises(Fail, match=words):
            session.run(None, good | {name: bad})


def test_threshold_neurons_on_rates(tmp_path):
    options = {"neurons": "threshold", "init_scale": 3.0, "gentle_start": False}
    model = FeedbackSVPG("CnnRWTAPolicy", ScriptedEnv(MIXED, spaces.Box(-1, 1, (2,))), seed=0, policy_kwargs=options)
    check(model, sample(MIXED), tmp_path)
