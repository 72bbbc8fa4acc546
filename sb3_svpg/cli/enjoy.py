"""``svpg enjoy``: rl-zoo's playback script, with our algorithms."""

import os
import sys
from importlib import import_module
from pathlib import Path

import gymnasium as gym
from gymnasium.envs.registration import load_env_creator

from sb3_svpg.cli.zoo_flags import peek, zoo_arguments
from sb3_svpg.zoo import manager  # noqa: F401  (registers the algorithms)


def run(argv: list[str]) -> int:
    flags = peek(argv, {("--algo",): "svpg", ("--env",): "CartPole-v1", ("--folder", "-f"): "logs"})
    defaults = ["--algo", "svpg", "--folder", "logs", "--progress"]
    if not {"-h", "--help"} & set(argv):
        if not Path(flags.folder, flags.algo).is_dir():
            raise FileNotFoundError(
                f"No {flags.algo} runs in {flags.folder}; run `svpg train`, or name their folder with -f"
            )
        if "--no-render" not in argv and (obstacle := _why_no_window(flags.env)):
            print(f"Not rendering: {obstacle}")
            defaults.append("--no-render")
    with zoo_arguments("enjoy", defaults, argv):
        try:
            import_module("rl_zoo3.enjoy").enjoy()
        except AssertionError as error:  # how the zoo reports a run that is not there
            raise ValueError(error) from error
    return 0


def _why_no_window(env_id: str) -> str | None:
    if sys.platform == "linux" and not (os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")):
        return "there is no display"
    entry_point = getattr(gym.registry.get(env_id), "entry_point", None)
    creator = load_env_creator(entry_point) if isinstance(entry_point, str) else entry_point
    modes = getattr(creator, "metadata", {}).get("render_modes", ["human"])
    return None if "human" in modes else f"{env_id} has no window"
