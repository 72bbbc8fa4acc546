"""The envs, their wrappers, and the MNIST files."""

import gzip
import hashlib
import shutil
import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from stable_baselines3.common import env_checker
from stable_baselines3.common.evaluation import evaluate_policy
from svpg_envs import ObservationNoise
from svpg_envs.mnist_data import data_root, load_split
from svpg_envs.noise import NOISES, Noise
from svpg_envs.pendulum import OBSERVATION_LIMITS, SizedPendulum
from svpg_envs.vec_env import BanditVecEnv, accuracy

IDS = ["MNISTBandit-v0", "NoisyMNISTBandit-v0", "ParityBandit-v0"]
IDS += [f"{kind}InvertedPendulum-v0" for kind in ("Discrete", "Noisy", "Variable")]
IMAGES = "t10k-images-idx3-ubyte"


@pytest.mark.filterwarnings("ignore:.*different from the unwrapped version")
@pytest.mark.parametrize("env_id", IDS)
def test_envs_pass_both_checkers_and_render(env_id, toy_data):
    env = gym.make(env_id, render_mode="rgb_array")
    check_env(env, skip_render_check=True)  # it would open the pendulum's window
    env_checker.check_env(env)
    frames = []
    for index in (1, 2):
        env.reset(seed=index, options={"index": index})
        env.step(index - 1)
        frames.append(env.render())
    assert frames[0].dtype == np.uint8 and frames[0].shape[2] == 3
    assert not np.array_equal(*frames)


def test_pendulum_is_gymnasiums_with_the_papers_forces_and_scaling():
    ours, theirs = gym.make("VariableInvertedPendulum-v0", length=0.6, thickness=0.049), gym.make("InvertedPendulum-v5")
    limits = np.array([0.4, 0.2, 1.7, 1.25])
    for action, force in enumerate([-3, -1.5, 0, 1.5, 3]):
        ours.reset(seed=1), theirs.reset(seed=1)
        ended = False
        while not ended:
            observation, reward, ended, *_ = ours.step(action)
            raw, _, also_ended, *_ = theirs.step(np.array([force]))
            np.testing.assert_allclose(observation, (raw.clip(-limits, limits) + limits) / (2 * limits), atol=1e-6)
            assert (reward, ended) == (1, also_ended)


def test_a_balanced_pendulum_scores_200():
    env, total, truncated = gym.make("DiscreteInvertedPendulum-v0"), 0, False
    observation = env.reset(seed=0)[0]
    while not truncated:
        action = int(np.clip(np.round(2 + (observation - 0.5) @ [0.3, 5, 1.5, 4]), 0, 4))
        observation, reward, fell, truncated, _ = env.step(action)
        total += reward
        assert not fell
    assert total == 200


@pytest.mark.parametrize("geometry", [{}, {"length": 0.16, "thickness": 0.3}, {"length": 4.9, "thickness": 0.02}])
def test_pole_has_the_mass_and_inertia_of_its_capsule(geometry):
    length, radius = geometry.get("length", 1.5), geometry.get("thickness", 0.05)
    pole = gym.make("VariableInvertedPendulum-v0", **geometry).unwrapped.model.body("pole")
    tube, caps = 1000 * np.pi * radius**2 * length, 1000 * 4 / 3 * np.pi * radius**3
    inertia = tube * (length**2 / 12 + radius**2 / 4) + caps * (
        0.4 * radius**2 + length**2 / 4 + 3 * length * radius / 8
    )
    assert (pole.mass[0], pole.inertia.max(), pole.ipos[2]) == pytest.approx(
        (tube + caps, inertia, length / 2), rel=1e-3
    )


def swing(env):
    env.reset(seed=0)
    return np.array([env.step(np.array([force]))[0] for force in (1.5, -1.5, -1.5, 1.5, 0, 0)])


@pytest.mark.parametrize("length, thickness", [(0.16, 0.02), (0.16, 0.032), (0.24, 0.02), (0.1, 0.05), (0.05, 0.01)])
def test_a_light_pole_moves_as_it_does_with_far_shorter_steps(length, thickness):
    env, exact = SizedPendulum(length, thickness), SizedPendulum(length, thickness)
    exact.model.opt.timestep, exact.frame_skip = 4e-6, 10_000
    assert env.dt == pytest.approx(0.04)
    assert (abs(swing(env) - swing(exact)) / OBSERVATION_LIMITS).max() < 0.005


@pytest.mark.parametrize("length, thickness", [(1.5, 0.05), (0.16, 0.05), (0.32, 0.02), (0.16, 0.034)])
def test_a_stable_pole_keeps_gymnasiums_steps(length, thickness):
    env = SizedPendulum(length, thickness)
    assert (env.model.opt.timestep, env.frame_skip) == (0.02, 2)
    env.set_state(np.zeros(2), np.array([0.0, 0.1]))
    assert abs(env.step(np.zeros(1))[0][3]) < 0.11


@pytest.mark.parametrize(
    "kind, std, salt, pepper",
    [
        ("gaussian", 0.1, 0, 0),
        ("uniform", 0.1 / 3**0.5, 0, 0),
        ("salt", 0, 0.1, 0),
        ("pepper", 0, 0, 0.1),
        ("salt_and_pepper", 0, 0.05, 0.05),
        ("gaussian_and_salt", 0.05, 0.1, 0),
    ],
)
def test_noises_have_their_statistics(kind, std, salt, pepper):
    clean = np.full((200, 500), 0.5, np.float32)
    noisy = Noise(kind, 0.1)(clean, np.random.default_rng(0))
    measured = noisy[(noisy > 0) & (noisy < 1)].std(), (noisy == 1).mean(), (noisy == 0).mean()
    assert measured == pytest.approx((std, salt, pepper), abs=0.003)
    assert (clean == 0.5).all()


def test_a_pair_of_levels_gives_each_observation_its_own():
    shares = Noise("salt", [0.2, 0.6])(np.zeros((300, 5000), np.float32), np.random.default_rng(0)).mean(1)
    assert np.quantile(shares, [0, 0.5, 1]) == pytest.approx([0.2, 0.4, 0.6], abs=0.03)


@pytest.mark.parametrize("kind", NOISES)
def test_noise_changes_the_view_and_not_the_episode(kind):
    clean, noisy = gym.make("DiscreteInvertedPendulum-v0"), gym.make("NoisyInvertedPendulum-v0", noise=kind, level=0.9)
    views = [(env.reset(seed=3), env.reset(), env.step(1)[0])[2] for env in (clean, noisy)]
    assert np.array_equal(clean.unwrapped.state_vector(), noisy.unwrapped.state_vector())
    assert not np.array_equal(*views)
    assert noisy.observation_space.contains(views[1])


@pytest.mark.parametrize(
    "make, message",
    [
        (partial(gym.make, "VariableInvertedPendulum-v0", length=-1), "length .* above 0; got -1"),
        (partial(gym.make, "VariableInvertedPendulum-v0", thickness=np.nan), "thickness .*; got nan"),
        (partial(gym.make, "VariableInvertedPendulum-v0", length=0.01, thickness=0.001), "0.001 is too light"),
        (partial(gym.make, "MNISTBandit-v0", as_image="no"), "as_image must be true or false; got 'no'"),
        (lambda: ObservationNoise(gym.make("CartPole-v1"), unit=0), "unit must be .* above 0; got 0"),
        (partial(gym.make, "NoisyInvertedPendulum-v0", level=-0.1), "from 0 to inf.*got -0.1"),
        (partial(gym.make, "NoisyMNISTBandit-v0", noise="salt", level=2), "from 0 to 1.0.*got 2"),
        (partial(gym.make, "NoisyMNISTBandit-v0", noise="gauss"), "gaussian, uniform.*got 'gauss'"),
        (partial(gym.make, "MNISTBandit-v0", split="val"), "train, validation, test; got 'val'"),
        (partial(BanditVecEnv, "CartPole-v1"), "Only a classification bandit"),
        (lambda: ObservationNoise(gym.make("CartPole-v1"), "salt"), "needs a bounded Box"),
    ],
)
def test_bad_env_arguments_are_refused(make, message, toy_data):
    with pytest.raises(ValueError, match=message):
        make()


class RowReader:
    """Reads the toy digits, but takes every 3 for a 4."""

    def __init__(self):
        self.seen = []

    def predict(self, observation, state=None, episode_start=None, deterministic=False):
        self.seen += [image.tobytes() for image in observation]
        digits = (observation.reshape(-1, 28, 28).sum(2).argmax(1) - 4) // 2
        return digits + (digits == 3), state


def test_accuracy_uses_each_image_once(toy_data):
    for split in ("train", "test"):
        reader, env = RowReader(), gym.make("MNISTBandit-v0", split=split)
        assert accuracy(reader, env) == (env.unwrapped.labels != 3).mean()
        assert len(reader.seen) == len(set(reader.seen)) == len(env.unwrapped.labels)


def test_batched_env_pays_as_the_single_one(toy_data):
    single, batched = gym.make("MNISTBandit-v0", split="test"), BanditVecEnv(n_envs=26, split="test")
    images, actions = batched.reset(), np.arange(26) % 10
    indices = batched.indices
    _, rewards, dones, infos = batched.step(actions)
    for index, image, action, reward, info in zip(indices, images, actions, rewards, infos, strict=True):
        assert np.array_equal(single.reset(options={"index": index})[0], image)
        assert single.step(action)[1:3] == (reward, True) == (1 if action == info["label"] else -1, dones.all())
    expected = 2 * (single.unwrapped.labels != 3).mean() - 1
    assert evaluate_policy(RowReader(), batched, 130)[0] == pytest.approx(expected)


def test_mnist_as_images_shows_the_same_pixels_as_bytes(toy_data):
    flat, images = (gym.make("MNISTBandit-v0", as_image=flag, render_mode="rgb_array") for flag in (False, True))
    env_checker.check_env(gym.make("MNISTBandit-v0", as_image=True), warn=False)
    assert images.observation_space == gym.spaces.Box(0, 255, (1, 28, 28), np.uint8)
    assert np.array_equal(images.reset(seed=1)[0].ravel(), (flat.reset(seed=1)[0] * 255).round())
    assert np.array_equal(images.render(), flat.render())
    assert accuracy(RowReader(), images) == accuracy(RowReader(), flat)


@pytest.mark.parametrize("kind", NOISES)
def test_a_level_of_noise_means_the_same_on_images_as_on_floats(kind, toy_data):
    shown = []
    for as_image in (False, True):
        batched = BanditVecEnv("NoisyMNISTBandit-v0", 4, noise=kind, level=0.3, as_image=as_image)
        batched.seed(0)
        shown.append(batched.reset())
    assert shown[1].dtype == np.uint8
    np.testing.assert_allclose(shown[1].reshape(4, -1), shown[0] * 255, atol=0.501)


def test_envs_share_one_read_only_copy_and_splits_do_not_overlap(toy_data):
    train, again, validation = (
        gym.make("MNISTBandit-v0", split=split).unwrapped.images for split in ("train", "train", "validation")
    )
    assert np.shares_memory(train, again) and not np.shares_memory(train, validation)
    assert (len(train), len(validation), train.flags.writeable) == (550, 50, False)


def test_real_mnist_has_its_known_content(real_mnist):
    assert [len(load_split(split)[1]) for split in ("train", "validation", "test")] == [55_000, 5000, 10_000]
    assert load_split("test")[1][:5].tolist() == [7, 2, 1, 0, 4]


def test_root_comes_from_the_argument_then_the_variable_then_the_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setenv("SVPG_DATA", str(tmp_path / "variable"))
    assert [data_root(tmp_path / "argument").name, data_root().name] == ["argument", "variable"]
    monkeypatch.delenv("SVPG_DATA")
    assert data_root() == tmp_path / "sb3-svpg"


@pytest.fixture
def archives(toy_mnist, tmp_path):
    (folder := tmp_path / "archives").mkdir()
    for path in toy_mnist.iterdir():
        (folder / f"{path.name}.gz").write_bytes(gzip.compress(path.read_bytes()))
    return folder


def test_gzipped_files_read_as_plain_ones(archives, toy_mnist):
    assert np.array_equal(load_split("test", archives)[0], load_split("test", toy_mnist)[0])
    assert len(list(archives.iterdir())) == 4


@pytest.mark.parametrize("keep", [0, 3, 10, 3000])
@pytest.mark.parametrize("suffix", ["", ".gz"])
def test_a_truncated_file_is_named_with_its_folder(archives, toy_mnist, suffix, keep):
    if not suffix:
        shutil.copytree(toy_mnist, archives, dirs_exist_ok=True)
    path = archives / f"{IMAGES}{suffix}"
    path.write_bytes(path.read_bytes()[:keep])
    with pytest.raises(ValueError, match=f"{path} is truncated.*Put a whole copy in {archives}"):
        load_split("test", archives)


def test_download_keeps_only_whole_files(archives, toy_mnist, tmp_path, monkeypatch):
    checksums = [(path.name, hashlib.md5(path.read_bytes()).hexdigest()) for path in archives.iterdir()]
    monkeypatch.setattr("torchvision.datasets.MNIST.resources", checksums)
    root, archive, whole = tmp_path / "root", archives / f"{IMAGES}.gz", (archives / f"{IMAGES}.gz").read_bytes()
    message = f"{IMAGES} is missing.*Put {IMAGES} or {IMAGES}.gz in {root}/MNIST/raw"
    with pytest.raises(FileNotFoundError, match=message):
        load_split("test", root)
    with HTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=archives)) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setattr("svpg_envs.mnist_data._mirrors", lambda: [f"http://127.0.0.1:{server.server_port}/"])
        archive.write_bytes(whole[: len(whole) // 2])
        with pytest.raises(FileNotFoundError, match=message):
            load_split("test", root)
        assert not list((root / "MNIST" / "raw").iterdir())
        archive.write_bytes(whole)
        assert np.array_equal(load_split("test", root)[0], load_split("test", toy_mnist)[0])
        server.shutdown()
