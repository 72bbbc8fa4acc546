"""What we rely on in SB3 and rl-zoo3 that they do not promise. A failure here says what a new release changed."""

import ast
from functools import cache
from importlib.metadata import version
from importlib.resources import files
from pathlib import Path

import pytest

from sb3_svpg.cli.zoo_flags import enjoy_parser, train_parser

BRIDGE = "sb3_svpg/zoo/upstream.py"
ABOVE_THE_ALGORITHMS = tuple(f"sb3_svpg/{layer}/" for layer in ("evaluation", "zoo", "studies", "cli"))
# Each private name that we override, call or read: its owner upstream, and a method's parameters.
PRIVATE = [
    # The zoo bridge
    "BaseCallback._on_training_start()",
    "BaseCallback._on_rollout_start()",
    "BaseCallback._on_step()",
    "BaseCallback._on_rollout_end()",
    "BaseCallback._on_training_end()",
    "ExperimentManager._eval_env_kwargs_args",
    "ExperimentManager._hyperparams",
    "ExperimentManager._preprocess_action_noise(hyperparams, saved_hyperparams, env)",
    "ExperimentManager._save_config(saved_hyperparams)",
    # Algorithms and baselines
    "BaseAlgorithm._current_progress_remaining",
    "BaseAlgorithm._custom_logger",
    "BaseAlgorithm._logger",
    "BaseAlgorithm._stats_window_size",
    "BaseAlgorithm._excluded_save_params()",
    "BaseAlgorithm._get_torch_save_params()",
    "BaseAlgorithm._last_episode_starts",
    "BaseAlgorithm._last_obs",
    "BaseAlgorithm._n_updates",
    "BaseAlgorithm._num_timesteps_at_start",
    "BaseAlgorithm._total_timesteps",
    "BaseAlgorithm._last_original_obs",
    "BaseAlgorithm._setup_learn(total_timesteps, callback, reset_num_timesteps, tb_log_name, progress_bar)",
    "BaseAlgorithm._setup_lr_schedule()",
    "BaseAlgorithm._setup_model()",
    "BaseAlgorithm._update_current_progress_remaining(num_timesteps, total_timesteps)",
    "BaseAlgorithm._update_info_buffer(infos, dones)",
    "BaseAlgorithm._update_learning_rate(optimizers)",
    "BaseAlgorithm._vec_normalize_env",
    "BaseAlgorithm._wrap_env(env, verbose, monitor_wrapper)",
    "OffPolicyAlgorithm._convert_train_freq()",
    "OffPolicyAlgorithm._episode_num",
    "OffPolicyAlgorithm._store_transition(replay_buffer, buffer_action, new_obs, reward, dones, infos)",
    # Policies
    "ActorCriticPolicy._build(lr_schedule)",
    "ActorCriticPolicy._build_mlp_extractor()",
    "ActorCriticPolicy._get_action_dist_from_latent(latent_pi)",
    "BaseModel._get_constructor_parameters()",
    "BasePolicy._dummy_schedule(progress_remaining)",
    "BasePolicy._predict(observation, deterministic)",
    # The batched bandit
    "VecEnv._get_indices(indices)",
    "VecEnv._reset_seeds()",
    "VecEnv._seeds",
]


def trees(package):
    root = Path(str(files(package)))
    return {
        f"{package}/{path.relative_to(root).as_posix()}": ast.parse(path.read_bytes()) for path in root.rglob("*.py")
    }


def is_private(name):
    return name.startswith("_") and not name.endswith("__") and name != "_"


@cache
def upstream():
    """Private names, each with the ways in which it is defined: ``Owner._method(parameters)`` or ``Owner._field``."""
    found = {}
    for tree in (trees("stable_baselines3") | trees("rl_zoo3")).values():
        for owner in (node for node in tree.body if isinstance(node, ast.ClassDef | ast.FunctionDef)):
            for node in ast.walk(owner):
                if isinstance(node, ast.FunctionDef) and (node is owner or node in owner.body):
                    name = node.name
                    form = f"({', '.join(part.arg for part in node.args.args if part.arg not in ('self', 'cls'))})"
                elif isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store):
                    name, form = node.attr, ""
                else:
                    continue
                if is_private(name):
                    found.setdefault(name, []).append(f"{'' if node is owner else owner.name}.{name}{form}")
    return found


@cache
def uses():
    """The files of ours that mention each private name of theirs."""
    found = {}
    for path, tree in (trees("sb3_svpg") | trees("svpg_envs")).items():
        for node in ast.walk(tree):
            if isinstance(node, ast.Attribute | ast.FunctionDef | ast.alias | ast.Constant) and node not in tree.body:
                name = node.attr if isinstance(node, ast.Attribute) else getattr(node, "name", None) or node.value
                if isinstance(name, str) and name in upstream():
                    found.setdefault(name, set()).add(path)
    return found


def name_of(definition):
    return definition.partition("(")[0].rpartition(".")[2]


def test_the_private_names_that_we_use_are_as_they_were():
    changed = [
        f"{definition} is now {upstream().get(name_of(definition), 'gone')}"
        for definition in PRIVATE
        if definition not in upstream().get(name_of(definition), ())
    ]
    assert not changed, f"In SB3 {version('stable-baselines3')} and rl-zoo3 {version('rl-zoo3')}: {changed}"


def test_every_private_name_that_we_use_is_listed():
    listed = set(map(name_of, PRIVATE))
    assert {name: upstream()[name] for name in uses() if name not in listed} == {}, "add one of each to PRIVATE"
    assert listed - set(uses()) == set(), "take these out of PRIVATE, unless they are gone upstream"


def test_above_the_algorithms_one_module_has_them_all():
    users = {path for paths in uses().values() for path in paths if path.startswith(ABOVE_THE_ALGORITHMS)}
    assert users == {BRIDGE}


@pytest.mark.parametrize("script, parser", [("train", train_parser), ("enjoy", enjoy_parser)])
def test_we_take_every_flag_of_the_zoos_scripts(script, parser):
    calls = [node for node in ast.walk(trees("rl_zoo3")[f"rl_zoo3/{script}.py"]) if isinstance(node, ast.Call)]
    theirs = {flag.value for call in calls if getattr(call.func, "attr", "") == "add_argument" for flag in call.args}
    ours = set(parser().format_help().replace(",", " ").split())
    assert len(theirs) > 15 and theirs - ours == set(), f"new in rl-zoo3 {version('rl-zoo3')}"
