"""What a saved run's settings may hold without ``--trusted``."""

from importlib.resources import files

import pytest

from sb3_svpg.zoo.config_files import read_yaml
from sb3_svpg.zoo.entries import check_entry
from sb3_svpg.zoo.runs import SavedRun
from sb3_svpg.zoo.shipped import shipped_files
from sb3_svpg.zoo.trust import check_only_data


def check(entry):
    check_only_data(SavedRun("model.zip", None, None, entry, None, [], False), entry)


@pytest.mark.parametrize(
    "key, setting",
    [
        ("normalize", "dict(norm_obs=os.mkdir('ran'))"),
        ("normalize", "{'gamma': [-os.mkdir('ran')]}"),
        ("policy_kwargs", [{}, "dict(activation_fn=os.mkdir('ran').real)"]),
        ("policy_kwargs", "dict(activation_fn=os.mkdir)"),
        ("policy_kwargs", "dict(activation_fn=lambda: nn.ReLU())"),
        ("env_wrapper", "builtins.print"),
        ("vec_env_wrapper", ["stable_baselines3.common.vec_env.VecCheckNan", {"builtins.print": {"end": ""}}]),
        ("callback", {"os.mkdir": {"path": "ran"}}),
        ("policy", "collections.Counter"),
    ],
)
def test_code_is_refused_by_name_and_does_not_run(key, setting, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(ValueError, match=f"code as its {key}.*--trusted"):
        check({key: setting})
    assert not list(tmp_path.iterdir())


def test_the_runs_of_shipped_configs_need_no_trust():
    entries = [entry for path in shipped_files().values() for entry in read_yaml(path).values()]
    for entry in entries:
        check(entry)
    assert any("env_wrapper" in entry for entry in entries)


@pytest.mark.parametrize("algo", ["a2c", "td3", "tqc", "ars"])
def test_the_zoos_own_settings_are_known_and_need_no_trust(algo):
    entries = read_yaml(files("rl_zoo3") / "hyperparams" / f"{algo}.yml")
    for env_id in {"CartPole-v1", "MountainCarContinuous-v0", "HalfCheetah-v4", "FetchPush-v1", "atari"} & set(entries):
        check_entry(entries[env_id], algo)
        check(entries[env_id])
