"""What a device has learned survives a restart and the way to the PC, and what is damaged is refused at both ends."""

import copy
import ctypes
import zlib
from pathlib import Path

import numpy as np
import pytest
from c_cases import BOX, READINGS, board, lively, observations_of
from gymnasium import spaces
from test_c import needs_board, needs_compilers
from test_c_learning import SMALL, arrays

from sb3_svpg import OnlineSVPG
from sb3_svpg.export import from_c, to_c
from sb3_svpg.export.c.record import learned_of

OK, BAD_REWARD, BAD_WEIGHTS, BAD_RECORD = 0, 3, 6, 7
# The status, the seed and the seal come before state.learned.
LEARNED = 24
pytestmark = needs_compilers


class Device:
    """The state is a buffer here, so that a test can damage it. The compiler may assume that no NaN exists."""

    def __init__(self, model, folder):
        self.state, self.size = np.zeros(to_c(model, folder, learn=True).ram, np.uint8), learned_of(model).nbytes
        board.run("cc", "-O2", "-ffast-math", "-fPIC", "-c", folder / "policy.c", "-o", folder / "policy.o")
        # Linking with that flag would switch off subnormal numbers in this whole process.
        board.run("cc", "-shared", folder / "policy.o", "-lm", "-o", folder / "policy.so")
        self.library = ctypes.CDLL(folder / "policy.so")
        self.library.policy_save.restype = ctypes.c_void_p
        self.learned, self.action = self.state[LEARNED : LEARNED + self.size], np.zeros(2, np.float32)
        self.call("init", 0)

    def call(self, name, *arguments):
        getattr(self.library, f"policy_{name}")(self.state.ctypes, *arguments)
        return self.state[0]

    def act(self, seen=(1, 2, 3), name="act"):
        self.action[:], seen = 77, np.float32(seen)
        return self.call(name, seen.ctypes, self.action.ctypes)

    def observe(self, reward=1.0):
        seen = np.float32([1, 0, 1])
        return self.call("observe", seen.ctypes, ctypes.c_float(reward), 0, 0)

    def live(self):
        for seen in observations_of(READINGS, 30):
            assert self.act(seen) == self.observe(seen[0]) == OK
        return self.save()

    def save(self):
        return ctypes.string_at(self.library.policy_save(self.state.ctypes), self.size + 16)


def small(seed=0, observations=READINGS, actions=BOX, **options):
    return lively(OnlineSVPG, observations, actions, SMALL | options, seed)


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    device = Device(model := small(), tmp_path_factory.mktemp("device"))
    return model, device, device.live()


def test_a_record_comes_back_on_the_device_and_in_any_copy_of_the_model(exported, tmp_path):
    model, device, record = exported
    device.call("init", 0)
    assert device.call("restore", record) == OK and device.save() == record
    assert int.from_bytes(record[4:8], "little") == zlib.crc32(record[8:])
    later, older = device.live(), copy.deepcopy(model).learn(20)
    model.save(tmp_path / "model")
    (tmp_path / "record").write_bytes(later)
    assert device.act(name="act_best") == OK
    for one in (older, OnlineSVPG.load(tmp_path / "model", seed=5)):
        from_c(one, record)
        from_c(one, tmp_path / "record")
        np.testing.assert_allclose(one.predict([1, 2, 3], deterministic=True)[0], device.action, atol=1e-5)
        assert one.num_timesteps == 60


def test_a_torn_erased_or_foreign_record_is_refused_at_both_ends(exported, tmp_path):
    model, device, record = exported
    flipped = [record[:i] + bytes([record[i] ^ 4]) + record[i + 1 :] for i in (*range(24), 500, len(record) - 1)]
    erased = [record[:n].ljust(len(record), filler) for n in (0, 16, 700) for filler in (b"\xff", b"\0")]
    foreign = Device(small(seed=1), tmp_path).live()
    device.call("init", 0)
    state, before = device.state.copy(), arrays(model)
    for bad in (*flipped, *erased, foreign):
        assert device.call("restore", bad) == BAD_RECORD and np.array_equal(device.state[4:], state[4:])
        with pytest.raises(ValueError, match="another model" if bad is foreign else "torn, erased"):
            from_c(model, bad)
    for bad, words in ((record[:-16], "not the state.learned"), (record[:-1], "bytes; got"), (b"", "bytes; got")):
        with pytest.raises(ValueError, match=words):
            from_c(model, bad)
    assert all(np.array_equal(own, before[name]) for name, own in arrays(model).items())
    from_c(read := copy.deepcopy(model), foreign[16:])
    assert not np.array_equal(arrays(read)["actor_weights"], before["actor_weights"])


@pytest.mark.parametrize(
    "changes, words",
    [
        ({"input_contrast": 2}, "input_contrast"),
        ({"neurons": "threshold"}, "neurons"),
        ({"input_gain": 3.0}, "input_gain"),
        ({"actions": spaces.Box(-9, 9, (2,))}, "other spaces"),
        ({"sparsity": 0.5}, "pruned"),
    ],
)
def test_weights_that_would_mean_something_else_are_refused(changes, words, exported):
    with pytest.raises(ValueError, match=words):
        from_c(small(**changes), exported[2][16:])


def test_no_damage_gives_a_meaningless_action(exported):
    model, device, record = exported
    fields = device.learned.view(learned_of(model).dtype)
    faults = [(name, 0, np.nan) for name in fields.dtype.names[1:]] + [("actor_weights", 3, np.inf)]
    faults += [("variances", 1, -1), ("history", 4, 13), ("history", 4, -40), ("coarseness", 0, 2), ("n_steps", 0, -1)]
    # These the actor does not read, so its action is as good as ever.
    unread = "actor_twins", "actor_variances", "critic_weights", "critic_twins", "critic_bias", "critic_variances"
    for name, place, value in faults:
        assert device.call("restore", record) == OK
        fields[name][0, place] = value
        bare = device.learned.tobytes()
        for call in () if name in unread else ("act", "act_best"):
            assert device.act(name=call) == BAD_WEIGHTS and (device.action == 77).all(), name
        if name in ("critic_weights", "critic_bias"):
            assert (device.act(), device.observe()) == (OK, BAD_WEIGHTS) and device.learned.tobytes() == bare
        sealed = device.save()
        assert device.state[0] == BAD_WEIGHTS
        assert device.call("restore", sealed) == device.call("restore", bare) == BAD_RECORD
        with pytest.raises(ValueError, match=f"{name} is not finite, or is out of its range"):
            from_c(model, bare)
    for filler, first in ((0xFF, 0), (0, 0), (0x7F, 600)):
        assert device.call("restore", record) == OK
        device.learned[first:] = filler
        assert device.act() == BAD_WEIGHTS
    assert device.call("restore", record) == device.act() == OK and device.observe(np.nan) == BAD_REWARD


def test_the_bare_bytes_of_an_older_export_still_load(tmp_path):
    """They are from 2,000 steps of Pendulum on a device, and the actions are those of the code that exported it."""
    learned, seen = Path(__file__).with_name("learned_by_release.bin"), [[1, 0, 0], [0, 1, 2], [-1, 0, -3]]
    expected, model = [1.23069, -0.19378, -1.71721], OnlineSVPG("RWTAPolicy", "Pendulum-v1", policy_kwargs=SMALL)
    device = Device(model, tmp_path)
    assert device.call("restore", learned.read_bytes()) == OK
    for one, action in zip(seen, expected, strict=True):
        assert device.act(one, "act_best") == OK and device.action[0] == pytest.approx(action, abs=1e-4)
    from_c(model, learned)
    np.testing.assert_allclose(model.predict(np.float32(seen), deterministic=True)[0].ravel(), expected, atol=1e-4)


def test_the_fingerprint_stays_as_devices_have_stored_it():
    model = OnlineSVPG("RWTAPolicy", "Pendulum-v1", policy_kwargs=SMALL)
    assert learned_of(model)["fingerprint"].tolist() == [1786686323, 3374394297]


@needs_board
def test_a_power_cut_at_any_byte_of_a_save_leaves_the_old_record_or_the_new(tmp_path):
    to_c(small(0, spaces.Discrete(2), spaces.Discrete(2), n_circuits=0, critic_arch=[]), tmp_path, learn=True)
    with board.Board(tmp_path) as device:
        with pytest.raises(ValueError, match="BAD_RECORD"):
            device.restart()
        n_bytes = 2 * len(device.learned())

        def learn_and_save(*cut):
            device.act(0)
            device.observe(1, 1.0, False, False)
            device.save(*cut)
            return device.learned()

        for cut in range(n_bytes + 1):
            old, new = learn_and_save(), learn_and_save(cut)
            device.restart()
            assert old != new and device.learned() == (new if cut == n_bytes else old)
