"""The C of a policy gives the actions of predict: on this PC under the sanitizers, and on an emulated Cortex-M4."""

import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from c_cases import (
    BOX,
    CASES,
    CHOICES,
    CONVOLUTIONS,
    IMAGE,
    MASKED,
    READINGS,
    SANITIZED,
    SPIKES,
    board,
    lively,
    observations_of,
    of_case,
    side_by_side,
)
from gymnasium import spaces
from helpers import ScriptedEnv
from stable_baselines3 import A2C
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

from sb3_svpg import SVPG, FeedbackSVPG, OnlineSVPG
from sb3_svpg.export import to_c, to_nir, to_onnx

needs_compilers = pytest.mark.skipif(not (shutil.which("cc") and shutil.which("c++")), reason="needs cc and c++")
needs_board = pytest.mark.skipif(bool(missing := board.missing_tools()), reason=f"needs {', '.join(missing)}")


def check(model, device, observations, integers, **arguments):
    expected, found = side_by_side(model, device, observations, **arguments)
    assert len(np.unique(expected, axis=0)) > 2
    # A spike that rounding gives to another neuron changes what follows.
    n_ties = 2 if model.policy.network.dynamics.coding == "spike" else 0
    assert (abs(found - expected) > (3e-3 if integers else 2e-4)).any(1).sum() <= n_ties


@needs_compilers
@pytest.mark.parametrize("name", CASES)
def test_every_kind_of_model(name, tmp_path):
    model, space, integers = of_case(name)
    needs = to_c(model, tmp_path, integers=integers)
    with board.Board(tmp_path, compiler=SANITIZED) as device:
        check(model, device, observations_of(space, 60), integers)
    assert needs.ram - device.state_bytes == 768 + 7 * (space is MASKED)
    # Clang warns of an inline function that is never called, and so does GCC once it is not inline.
    board.run("c++", *board.STRICT[1:], "-Dinline=", "-S", "-xc++", tmp_path / "policy.c", "-o", tmp_path / "policy.s")


@needs_board
@pytest.mark.parametrize("name", ["pruned convolutions, memory", "integers from bytes"])
def test_on_the_board(name, tmp_path):
    model, space, integers = of_case(name)
    needs = to_c(model, tmp_path, integers=integers)
    with board.Board(tmp_path, compiler=board.CORTEX_M4_WITH_NO_FPU if integers else board.CORTEX_M4) as device:
        check(model, device, observations_of(space, 30), integers)
    assert device.state_bytes + device.stack_bytes <= needs.ram


@needs_board
def test_integers_need_no_floats_and_nothing_is_allocated(tmp_path):
    to_c(of_case("integers, convolutions")[0], tmp_path, integers=True)
    board.run(*board.ARM, "-mcpu=cortex-m0", *board.STRICT, "-c", tmp_path / "policy.c", "-o", tmp_path / "policy.o")
    needed = set(re.findall(r"U (\w+)", board.run("arm-none-eabi-nm", tmp_path / "policy.o")))
    assert "memset" in needed and all(
        re.fullmatch(r"mem(set|cpy)|__aeabi_u?[il](div|divmod|mul)", one) for one in needed
    )


@needs_board
def test_pruned_synapses_cost_no_time_and_little_flash(tmp_path):
    model, costs = lively(FeedbackSVPG, spaces.Box(0, 1, (100,)), BOX, {"n_circuits": 25}), []
    for sparsity in (0.5, 0.9):
        model.compress(sparsity)
        to_c(model, tmp_path)
        with board.Board(tmp_path) as device:
            device.act(np.full(100, 0.3))
        costs.append([device.instructions, int(board.run("arm-none-eabi-size", tmp_path / "remote").split()[6])])
    n_pruned = 0.4 * sum(block.numel() for block in model.policy.network.blocks().values() if block.ndim == 2)
    instructions, flash = np.subtract(*costs) / n_pruned
    assert 4 < instructions < 15 and 4.5 < flash < 5.5


@needs_compilers
@pytest.mark.parametrize("integers", [False, True])
def test_a_vec_normalize_is_included(integers, tmp_path):
    space = spaces.Box(3, 9, (3,))
    inner = VecNormalize(DummyVecEnv([lambda: ScriptedEnv(space, BOX)]), clip_obs=1.2)
    options = {"init_scale": 2.0, "gentle_start": False, "n_circuits": 4, "weight_bits": 6, **SPIKES}
    options["input_contrast"] = 1.5
    model = FeedbackSVPG("RWTAPolicy", outer := VecNormalize(inner), policy_kwargs=options, seed=0)
    for normaliser, mean, variance in ((inner, 6, 3), (outer, 0.2, 0.5)):
        normaliser.obs_rms.mean[:], normaliser.obs_rms.var[:] = mean, variance
    to_c(model, tmp_path, integers=integers)
    with board.Board(tmp_path, compiler=SANITIZED) as device:
        seen = observations_of(space, 40)
        check(model, device, seen, integers, shown=lambda one: outer.normalize_obs(inner.normalize_obs(one)))


@needs_compilers
@pytest.mark.parametrize("compiler", [SANITIZED, ["cc", "-O2", "-ffast-math"]])
def test_bad_input_is_refused_and_changes_nothing(compiler, tmp_path):
    space = spaces.Dict(a=spaces.Discrete(3, start=1), b=READINGS)
    model = lively(FeedbackSVPG, space, CHOICES, {"memory": True})
    to_c(model, tmp_path)
    with board.Board(tmp_path, compiler=compiler) as device:
        for bad in (
            [0, 0, 0, 0],
            [4, 0, 0, 0],
            [1.5, 0, 0, 0],
            [np.nan, 0, 0, 0],
            [1, 0, np.inf, 0],
            [1, 0, 0, np.nan],
        ):
            with pytest.raises(ValueError, match="BAD_OBSERVATION"):
                device.act(bad)
        with pytest.raises(ValueError, match="EMPTY_MASK"):
            device.act([1, 5, 5, 5], [1, 1, 1, 0, 0, 0, 0])
        check(model, device, observations_of(space, 14), False)
        for size in (3e38, -3e38, 3e38):
            assert device.act([1, size, -size, size], [0, 1, 0, 0, 0, 0, 1]).tolist() == [0, 8]


@needs_compilers
def test_two_policies_share_a_program_in_cpp_and_keys_stay_text(tmp_path):
    keys = ["*/ #error /*", "??/\n\\", "é {{ name }} {% policy_act", "\ud800"]
    space = spaces.Dict([(key, spaces.Box(-1, 1, ())) for key in keys])
    left = lively(FeedbackSVPG, space, BOX, {})
    to_c(left, tmp_path, name="left")
    to_c(lively(OnlineSVPG, READINGS, BOX, {"critic_arch": [8]}), tmp_path, name="Right_2", learn=True)
    (tmp_path / "main.cpp").write_text(
        '#include <stdio.h>\n#include "left.h"\n#include "Right_2.h"\n'
        "static left_state left; static Right_2_state right;\n"
        "int main() { float seen[LEFT_OBSERVATION_SIZE] = {0.5f, 0, 0, 0}, action[RIGHT_2_ACTION_SIZE];\n"
        "Right_2_init(&right, 1); Right_2_act(&right, seen, action);\n"
        "left_init(&left, 0); left_act(&left, seen, action);\n"
        'printf("%f", action[0]); return right.status; }\n'
    )
    board.run("cc", *board.STRICT, "-c", tmp_path / "left.c", "-o", tmp_path / "left.o")
    sources = tmp_path / "left.o", "-xc++", tmp_path / "Right_2.c", tmp_path / "main.cpp"
    board.run("c++", *board.STRICT[1:], *sources, "-o", tmp_path / "both")
    expected = left.predict({key: np.float32(0.5 * (key == keys[0])) for key in keys}, deterministic=True)[0]
    assert float(board.run(tmp_path / "both")) == pytest.approx(expected[0], abs=1e-4)
    assert "{{ name }} {% policy_act" in (tmp_path / "left.h").read_text()


@pytest.mark.parametrize(
    "algorithm, observations, actions, options, arguments, message",
    [
        (SVPG, READINGS, BOX, {"coding": "spike"}, {}, "settling='upward'.*coding='rate'"),
        (FeedbackSVPG, READINGS, BOX, {"spike_timing": "random", **SPIKES}, {}, "spike_timing='even'"),
        (FeedbackSVPG, READINGS, BOX, {"firing_rate": 0.5, **SPIKES}, {}, "firing_rate=1"),
        (FeedbackSVPG, READINGS, BOX, {}, {"integers": True}, "weight_bits of at most 8; got None"),
        (FeedbackSVPG, READINGS, BOX, {"weight_bits": 8, "spike_steps": 30_000}, {"integers": True}, "too few bits"),
        (FeedbackSVPG, READINGS, BOX, {"weight_bits": 4, "memory": True}, {"integers": True}, "memory=True"),
        (SVPG, spaces.Box(4e4, 4.1e4, (1,)), BOX, {}, {"integers": True}, "'observation' in fixed point"),
        (SVPG, spaces.Box(0, 1e-5, (1,)), BOX, {}, {"integers": True}, "varies too little"),
        (FeedbackSVPG, spaces.Discrete(2, start=2**30), BOX, {}, {}, "cannot hold the choice"),
        (FeedbackSVPG, READINGS, spaces.Discrete(2, start=2**30), {}, {}, "cannot hold the action"),
        (FeedbackSVPG, READINGS, spaces.Box(1e60, 2e60, (1,), np.float64), {}, {}, "beyond a float"),
        (FeedbackSVPG, READINGS, BOX, {}, {"name": "a-b"}, "name must be"),
        (FeedbackSVPG, READINGS, BOX, {}, {"name": "math"}, "math.h"),
        (FeedbackSVPG, READINGS, BOX, {}, {"name": "Signal"}, "signal.h of standard C"),
        (FeedbackSVPG, READINGS, BOX, {}, {"name": "unistd"}, "unistd.h of POSIX"),
        (FeedbackSVPG, READINGS, BOX, {}, {"name": "sem"}, "names that the C library has"),
        (FeedbackSVPG, READINGS, BOX, {}, {"name": "policy_tables"}, "another export's tables"),
        (SVPG, spaces.Box(1e6, 1e6 + 1, (1,), np.float64), BOX, {}, {}, "too coarse for element 0.*offset"),
        (SVPG, spaces.Box(2**30, 2**30 + 9, (1,), np.int64), BOX, {}, {}, "too coarse"),
        (FeedbackSVPG, READINGS, BOX, {}, {"max_ram": 800}, "max_ram is 800.*n_circuits"),
        (FeedbackSVPG, READINGS, BOX, {}, {"max_ram": "2 kB"}, "max_ram, in bytes,"),
        (OnlineSVPG, READINGS, BOX, {}, {"learn": True, "max_ram": 9000}, "'symmetric'.*saves.*critic_arch"),
        (FeedbackSVPG, READINGS, BOX, {}, {"learn": "yes"}, "learn"),
        (FeedbackSVPG, READINGS, BOX, {}, {"learn": True}, "needs an OnlineSVPG"),
        (OnlineSVPG, READINGS, BOX, {}, {"learn": True, "integers": True}, "do not go together"),
        (OnlineSVPG, READINGS, BOX, {"weight_bits": 8}, {"learn": True}, "weight_bits"),
        (OnlineSVPG, READINGS, BOX, SPIKES, {"learn": True}, "coding='spike'"),
        (OnlineSVPG, IMAGE, BOX, CONVOLUTIONS, {"learn": True}, "convolutions"),
        (OnlineSVPG, IMAGE, BOX, {}, {"learn": True}, r"freeze\('encoder'\)"),
    ],
)
def test_what_it_cannot_take_is_refused_by_name(
    algorithm, observations, actions, options, arguments, message, tmp_path
):
    with pytest.raises(ValueError, match=message):
        to_c(lively(algorithm, observations, actions, options), tmp_path, **arguments)
    assert not list(tmp_path.iterdir())


def test_another_algorithm_is_refused(tmp_path):
    with pytest.raises(ValueError, match="got a A2C"):
        to_c(A2C("MlpPolicy", "CartPole-v1"), tmp_path)


def test_only_its_own_files_are_replaced(tmp_path):
    model = lively(FeedbackSVPG, READINGS, BOX, {})
    to_c(model, tmp_path)
    to_c(model.policy, tmp_path)
    (tmp_path / "policy.c").write_text("mine")
    (tmp_path / "policy.h").unlink()
    with pytest.raises(FileExistsError, match=r"policy\.c"):
        to_c(model, tmp_path)
    assert (tmp_path / "policy.c").read_text() == "mine" and not (tmp_path / "policy.h").exists()


@pytest.mark.parametrize("export, target, n_good", [(to_c, "", 2), (to_onnx, "a.onnx", 0), (to_nir, "a.nir", 0)])
def test_a_full_disk_leaves_the_old_export_whole(export, target, n_good, tmp_path, monkeypatch):
    old, new = (lively(FeedbackSVPG, READINGS, BOX, {"neurons": "threshold", "n_circuits": n}) for n in (2, 3))
    export(old, tmp_path / target)
    before, room = {path: path.read_bytes() for path in tmp_path.iterdir()}, iter(range(n_good))

    def sync(descriptor):
        if next(room, None) is None:
            raise OSError("No space left on device")

    monkeypatch.setattr("os.fsync", sync)
    with pytest.raises(OSError, match="No space"):
        export(new, tmp_path / target)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


@needs_compilers
def test_it_does_not_compile_from_mixed_files_or_with_a_short_double(tmp_path):
    for seed in (0, 1):
        to_c(lively(OnlineSVPG, READINGS, BOX, {"critic_arch": [4]}, seed), tmp_path / str(seed), learn=True)
    command = "cc", "-fsyntax-only", tmp_path / "0" / "policy.c"
    with pytest.raises(RuntimeError, match="needs a double of 64 bits"):
        board.run(*command, "-U__DBL_MANT_DIG__", "-D__DBL_MANT_DIG__=24")
    shutil.copy(tmp_path / "1" / "policy_tables.h", tmp_path / "0")
    with pytest.raises(RuntimeError, match="not from one export"):
        board.run(*command)


def test_no_name_can_clash_with_one_of_the_code_itself():
    folder = Path(to_c.__code__.co_filename).parent
    code = "".join(path.read_text() for path in (folder / "templates").iterdir())
    words = set(re.findall(r"\w+", re.sub(r"/\*.*?\*/|{%.*?%}", "", code, flags=re.DOTALL)))
    ours = {one for one in words if one.lower().startswith("policy_")}
    assert "policy_state" in ours
    assert not [one for one in words - ours if one.endswith(tuple(own[len("policy") :] for own in ours))]


@needs_compilers
def test_a_policy_that_learned_with_masks_does_not_act_without(tmp_path):
    model = lively(FeedbackSVPG, READINGS, CHOICES, {})
    model.policy.masks.expect()
    to_c(model, tmp_path)
    with board.Board(tmp_path, compiler=["cc"]) as device:
        assert device.act([0, 0, 0], [0, 1, 0, 0, 0, 0, 1], best=True).tolist() == [0, 8]
        with pytest.raises(ValueError, match="NO_MASK"):
            device.act([0, 0, 0])


@pytest.mark.parametrize("export", [to_c, to_onnx, to_nir])
@pytest.mark.parametrize("weight", [np.nan, 3e38])
def test_weights_that_give_no_meaningful_action_are_refused(export, weight, tmp_path):
    model = lively(FeedbackSVPG, READINGS, BOX, {"neurons": "threshold"})
    model.policy.network.state_hidden[1, 2] = weight
    with pytest.raises(ValueError, match="weights are not finite, or large enough to overflow"):
        export(model, tmp_path / "out")
