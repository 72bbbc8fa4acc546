"""Yaml as people type it: names, numbers, aliases, and the limits."""

import time
from pathlib import Path

import pytest

from sb3_svpg.zoo.config_files import MAX_BYTES, MAX_DEPTH, MAX_VALUES, find_config, read_yaml
from sb3_svpg.zoo.entries import choose_entry

NAMES = ["1.10", "1.1", "off", "no", "010", "8", "1e3", "1_000", "0x1F", "1:30", "null", "~", "2024-01-02", "=", "=1+1"]


@pytest.fixture
def read(tmp_path):
    def read_text(text):
        (tmp_path / "typed.yml").write_text(text)
        return read_yaml(tmp_path / "typed.yml")

    return read_text


@pytest.mark.parametrize("task", ["1.10", "callback", "no_kwargs"])
def test_names_stay_as_typed(read, task):
    methods = "".join(f"      {name}:\n" for name in NAMES)
    assert read(f"tasks:\n  {task}:\n    methods:\n{methods}") == {"tasks": {task: {"methods": dict.fromkeys(NAMES)}}}


def test_values_keep_their_types(read):
    assert repr(read("off: [off, 1.10, 1e3, 1e-3, null, '1']")) == "{'off': [False, 1.1, 1000, 0.001, None, '1']}"


@pytest.mark.parametrize(
    "setting, wrap",
    [
        ("env_kwargs: %s", lambda arguments: {"env_kwargs": arguments}),
        ("set: {policy_kwargs: %s}", lambda arguments: {"set": {"policy_kwargs": arguments}}),
        ("env_wrapper: [my.Plain, my.Remap: %s]", lambda it: {"env_wrapper": ["my.Plain", {"my.Remap": it}]}),
        ("callback: {my.Schedule: %s}", lambda arguments: {"callback": {"my.Schedule": arguments}}),
    ],
)
def test_an_argument_is_named_by_text_and_its_value_may_have_numbers_as_keys(read, setting, wrap):
    entry = read("default:\n  " + setting % "{on: {0: a, 1.5: b, 1e3: [{2: c}], '3': d}}")["default"]
    assert entry == wrap({"on": {0: "a", 1.5: "b", 1000: [{2: "c"}], "3": "d"}})


def test_an_alias_is_read_for_the_place_where_it_is_used(read):
    content = read("a: &a {1: x, 2: y}\nb: {<<: *a, 2: z}\nc: {env_kwargs: {plain: *a, merged: {<<: [*a], 2: z}}}")
    assert content["a"] == {"1": "x", "2": "y"} and content["b"] == {"1": "x", "2": "z"}
    assert content["c"]["env_kwargs"] == {"plain": {1: "x", 2: "y"}, "merged": {1: "x", 2: "z"}}


def multiplied(first, repeat, n_lines):
    return f"a0: &a0 {first}\n" + "".join(f"a{i + 1}: &a{i + 1} {repeat(f'*a{i}')}\n" for i in range(n_lines))


REFUSED = {
    "large": ("a: 1\n" + "#" * MAX_BYTES, "larger than 1,000,000 bytes"),
    "deep lists": ("a: " + "[" * 600 + "]" * 600, "more than 50 levels deep"),
    "deep blocks": ("".join(" " * i + "a:\n" for i in range(600)), "more than 50 levels deep"),
    "deep by aliases": (multiplied("1", "[{}]".format, 600), "levels deep once its aliases"),
    "contains itself": ("a: &a [*a]", "levels deep once its aliases"),
    "merges itself": ("a: &a {<<: *a}", "levels deep once its aliases"),
    "many by aliases": (multiplied("1", lambda a: f"[{', '.join([a] * 9)}]", 12), "50,000 keys and values once"),
    "many by merges": (multiplied("{x: 1}", lambda a: f"{{<<: [{a}, {a}, {a}]}}", 20), "50,000 keys and values once"),
    "long by aliases": (multiplied("x" * 5000, lambda a: f"[{', '.join([a] * 9)}]", 3), "1,000,000 characters once"),
    "repeated name": ("1: a\n'1': b", "'1' is given twice"),
    "repeated number": ("env_kwargs: {table: {1: a, 1.0: b}}", "'1.0' is given twice"),
    "list as key": ("[a, b]: 1", "a key cannot be a list"),
    "wrong tag": ("a: !!bool maybe", "not valid yaml"),
    "empty": ("", "must hold a mapping"),
}


@pytest.mark.parametrize("case", REFUSED)
def test_a_refusal_names_the_file_and_the_cause(read, case):
    text, cause = REFUSED[case]
    with pytest.raises(ValueError, match=rf"typed\.yml .*{cause}"):
        read(text)


def test_the_limits_are_exact(read, monkeypatch):
    monkeypatch.setattr("sb3_svpg.zoo.config_files.MAX_VALUES", 100)
    assert read("a: " + "[" * MAX_DEPTH + "]" * MAX_DEPTH)
    assert read(f"a: {[0] * 97}") == {"a": [0] * 97}
    for text in ("a: " + "[" * (MAX_DEPTH + 1) + "]" * (MAX_DEPTH + 1), f"a: {[0] * 98}"):
        with pytest.raises(ValueError, match="over the limit"):
            read(text)


def test_too_many_values_are_refused_within_a_second(read):
    started = time.process_time()
    with pytest.raises(ValueError, match="over the limit"):
        read("".join(f"k{number}: 1\n" for number in range(MAX_VALUES)))
    assert time.process_time() - started < 1


def test_a_no_break_space_may_stand_in_quotes_and_comments(tmp_path):
    (tmp_path / "typed.yml").write_bytes("# a\xa0b\nname: 'a\xa0b'".encode())
    assert read_yaml(tmp_path / "typed.yml") == {"name": "a\xa0b"}


def test_shipped_files_are_far_below_the_limits(monkeypatch):
    for name, limit in {"BYTES": MAX_BYTES // 20, "DEPTH": MAX_DEPTH // 4, "VALUES": MAX_VALUES // 20}.items():
        monkeypatch.setattr(f"sb3_svpg.zoo.config_files.MAX_{name}", limit)
    shipped = list(find_config("svpg").parents[1].rglob("*.yml"))
    assert shipped and all(read_yaml(path) for path in shipped)


def test_the_manual_states_the_limits():
    manual = (Path(__file__).parents[2] / "docs" / "files.md").read_text()
    assert all(f"| {limit:,} " in manual for limit in (MAX_BYTES, MAX_DEPTH, MAX_VALUES))


def test_an_entry_may_extend_a_shipped_config():
    base = choose_entry(read_yaml(find_config("sparse")), "MNISTBandit-v0", "sparse")
    own = {"default": {"extends": "sparse", "n_envs": 3, "policy_kwargs": {"weight_bits": 2}}}
    expected = {**base, "n_envs": 3, "policy_kwargs": {**base["policy_kwargs"], "weight_bits": 2}}
    assert choose_entry(own, "MNISTBandit-v0", "own.yml") == expected
    with pytest.raises(ValueError, match="sparse has no settings for CartPole-v1"):
        choose_entry(own, "CartPole-v1", "own.yml")
    with pytest.raises(ValueError, match=r"own\.yml extends, 'spars'. Did you mean 'sparse'"):
        choose_entry({"default": {"extends": "spars"}}, "CartPole-v1", "own.yml")
