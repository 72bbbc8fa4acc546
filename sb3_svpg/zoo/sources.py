"""Where ``svpg train`` finds its settings: a yaml file, a Python file or a Python module."""

from importlib import import_module
from importlib.resources import files
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from rl_zoo3.exp_manager import ExperimentManager

from sb3_svpg.zoo.config_files import find_config, read_yaml
from sb3_svpg.zoo.entries import algorithm_class, choose_entry, default_config


def locate(name: str | None, algo: str) -> str:
    """A config's file, or the name of its module. With no name, the algorithm's own: ours, or else rl-zoo's."""
    if (name := name or default_config(algo)) is None:
        algorithm_class(algo)
        return str(files("rl_zoo3") / "hyperparams" / f"{algo}.yml")
    try:
        return str(find_config(name))
    except FileNotFoundError:
        package = name.partition(".")[0]
        if package.isidentifier() and not name.endswith((".yml", ".yaml", ".py")) and find_spec(package):
            return name
        raise


def read_entry(source: str, env_id: str) -> dict[str, Any]:
    config = read_yaml(Path(source)) if Path(source).is_file() and not source.endswith(".py") else _run(source)
    if "atari" in config and ExperimentManager.is_atari(env_id):
        config = {**config, "default": config["atari"]}
    return choose_entry(config, env_id, source)


def _run(source: str) -> dict[str, Any]:
    names: dict[str, Any] = {"__name__": "<config>", "__file__": source}
    if source.endswith(".py"):
        try:
            exec(compile(Path(source).read_bytes(), source, "exec"), names)
        except SyntaxError as error:
            raise ValueError(f"{source} is not valid Python: {error}") from error
    else:
        names = vars(import_module(source))
    if not isinstance(names.get("hyperparams"), dict):
        raise ValueError(f"{source} must define `hyperparams`, a dict from env ids to settings")
    return names["hyperparams"]
