"""The figures of docs/microcontroller.md. Each part writes benchmarks/measurements/board_PART.json.

python benchmarks/board.py actions                  C against predict, on every kind of model
python benchmarks/board.py sparse MODEL.zip ...     models of `svpg train -conf sparse`, in integers
python benchmarks/board.py control                  a 64 x 64 policy against emlearn's MLP
python benchmarks/board.py learning                 learning on the board
python benchmarks/board.py memory                   the flash and RAM of some default networks
"""

# ruff: noqa: E402
import copy
import json
import re
import sys
import tempfile
from itertools import pairwise
from pathlib import Path
from typing import Any

ROOT = Path(__file__).parents[1]
# The examples come first, since they have a board.py too.
sys.path[:0] = [str(ROOT / folder) for folder in ("examples", "tests", "tests/export")]

import board
import c_cases
import gymnasium as gym
import numpy as np
import pendulum_on_board as pendulum
import torch as th
from svpg_envs import BanditVecEnv

from sb3_svpg import SVPG, FeedbackSVPG, OnlineSVPG
from sb3_svpg.export import from_c, to_c

SEEDS = 0, 1, 2
Rows = list[dict[str, Any]]
# emlearn's MLP behind our functions, so that one main program measures both.
_EMLEARN = """#include "policy.h"
#include "mlp.h"
void policy_init(policy_state *state, uint32_t seed) {}
void policy_observe(policy_state *state, const float *next, float reward, int terminated, int truncated) {}
void policy_act_masked(policy_state *state, const float *observation, const uint8_t *mask, float *action) {}
void policy_act_best_masked(policy_state *state, const float *observation, const uint8_t *mask, float *action) {}
void policy_act_best(policy_state *state, const float *observation, float *action) {}
void policy_act(policy_state *state, const float *observation, float *action) { %s; }
"""


def flash_bytes(folder: Path, compiler: list[str]) -> int:
    code, data = board.run("arm-none-eabi-size", board.link_alone(folder, compiler)).split()[6:8]
    return int(code) + int(data)


def actions(folder: Path) -> Rows:
    """Untrained models with large random weights, on the board. Box actions span 3."""
    rows = []
    for name in c_cases.CASES:
        differences = []
        for seed in SEEDS:
            model, space, integers = c_cases.of_case(name, seed)
            to_c(model, folder, integers=integers)
            with board.Board(folder, compiler=board.CORTEX_M4_WITH_NO_FPU if integers else board.CORTEX_M4) as device:
                expected, found = c_cases.side_by_side(model, device, c_cases.observations_of(space, 300, seed))
            differences += abs(found - expected).max(1).tolist()
        are_other = np.array(differences) > 0.01
        rows.append({"model": name, "decisions": len(differences), "differ_by_over_0.01": int(are_other.sum())})
        rows[-1]["largest_other_difference"] = float(f"{np.array(differences)[~are_other].max():.1e}")
    return rows


def sparse(folder: Path, *paths: str) -> Rows:
    """The first 1,000 test images, on a Cortex-M4 with its FPU unused."""
    bandit, rows = BanditVecEnv(n_envs=1, split="test").bandit, []
    images, labels = bandit.observe(np.arange(1000)), bandit.labels[:1000]
    for path in paths:
        model, compiler = SVPG.load(path, coding="spike"), board.CORTEX_M4_WITH_NO_FPU
        expected = model.predict(images, deterministic=True)[0]
        to_c(model, folder, integers=True)
        with board.Board(folder, compiler=compiler) as device:
            found, costs = np.array([(device.act(image)[0], device.instructions) for image in images]).T
        symbols = board.run("arm-none-eabi-nm", board.link_alone(folder, compiler))
        rows.append(
            {
                "seed": model.seed,
                "python_accuracy": (expected == labels).mean(),
                "board_accuracy": (found == labels).mean(),
                "other_answers": int((found != expected).sum()),
                "flash_bytes": flash_bytes(folder, compiler),
                "ram_bytes": device.state_bytes + device.stack_bytes + images.shape[1],
                "mean_instructions": round(costs.mean()),
                "median_instructions": round(np.median(costs)),
                "most_instructions": round(costs.max()),
                "share_over_300k": (costs > 300_000).mean(),
                "float_routines": re.findall(r"__aeabi_(?:[fd]|\w+2[fd])\w*", symbols),
            }
        )
    return rows


def control(folder: Path) -> Rows:
    """The weights are untrained, on which the count hardly depends. Ours encodes and decodes too; the MLP does not."""
    rows = []
    for env_id in ("CartPole-v1", "Pendulum-v1", "HalfCheetah-v5"):
        env = gym.make(env_id)
        model = FeedbackSVPG("RWTAPolicy", env, policy_kwargs={"n_circuits": [16, 16]}, seed=0)
        seen = np.array([env.reset(seed=seed)[0] for seed in range(50)], np.float32)
        model.policy.adapt_encoding(model.policy.perceive(seen))
        for flags in (["-std=c99"], ["-std=gnu99", "-O3"]):
            to_c(model, own := folder / env_id / flags[0])
            row = {"env": env_id, "flags": " ".join(["-O2", *flags]), "action_neurons": model.policy.masks.width}
            row |= {"ours": _cost(own, flags, seen)[0], "our_flash_bytes": flash_bytes(own, board.CORTEX_M4)}
            for activation in ("relu", "tanh"):
                row[f"emlearn_{activation}"] = _cost_of_emlearn(own, flags, seen, env.action_space, activation)
            rows.append(row)
    return rows


def _cost(folder: Path, flags: list[str], seen: np.ndarray) -> tuple[int, np.ndarray]:
    with board.Board(folder, flags=flags) as device:
        found, costs = zip(*((device.act(one), device.instructions) for one in seen), strict=True)
    return round(np.mean(costs)), np.array(found)


def _cost_of_emlearn(folder: Path, flags: list[str], seen: np.ndarray, space: Any, activation: str) -> int:
    """Written in emlearn's default way, and checked against NumPy. A Box has one output for each element."""
    import emlearn
    from emlearn.net import c_generate_net_loadable

    rng, is_box = np.random.default_rng(0), isinstance(space, gym.spaces.Box)
    sizes = [seen.shape[1], 64, 64, space.shape[0] if is_box else space.n]
    weights = [rng.normal(size=shape) / shape[0] ** 0.5 for shape in pairwise(sizes)]
    biases, expected = [0.1 * rng.normal(size=size) for size in sizes[1:]], seen
    for depth, (matrix, bias) in enumerate(zip(weights, biases, strict=True)):
        expected = expected @ matrix + bias
        expected = expected if depth == 2 else np.tanh(expected) if activation == "tanh" else expected.clip(0)
    (folder / "mlp.h").write_text(c_generate_net_loadable([activation, activation, "identity"], weights, biases, "mlp"))
    copied = f"for (int i = 0; i < {sizes[-1]}; i++) action[i] = mlp_buf2[i]"
    chosen = f"action[0] = eml_net_argmax(mlp_buf2, {sizes[-1]})"
    call = f"eml_net_infer(&mlp, observation, {sizes[0]}); {copied if is_box else chosen}"
    (folder / "policy.c").write_text(_EMLEARN % call)
    cost, found = _cost(folder, [*flags, f"-I{emlearn.includedir}"], seen)
    np.testing.assert_allclose(found, expected if is_box else expected.argmax(1)[:, None], atol=1e-3)
    return cost


def learning(folder: Path) -> Rows:
    rows = []
    for seed in SEEDS:
        model = pendulum.train(seed)
        model.save(folder / "trained")
        row = {"seed": seed, **_follow(folder, seed), "flash_bytes": flash_bytes(folder, board.CORTEX_M4)}
        rows.append(row | pendulum.adapt(model, folder, seed))
    return rows


def memory(folder: Path) -> Rows:
    """What to_c says, beside what the linker and the board say. A model that is too large for the board is not run."""
    FeedbackSVPG("RWTAPolicy", "CartPole-v1", seed=0).save(saved := folder / "model.zip")
    models = {
        "FeedbackSVPG, CartPole, acting": (FeedbackSVPG.load(saved), False),
        "OnlineSVPG, CartPole": (OnlineSVPG("RWTAPolicy", "CartPole-v1", seed=0), True),
        "FeedbackSVPG, CartPole": (OnlineSVPG.load(saved), True),
        "FeedbackSVPG, CartPole, learned feedback": (OnlineSVPG.load(saved, feedback_synapses="learned"), True),
        "OnlineSVPG, HalfCheetah": (OnlineSVPG("RWTAPolicy", "HalfCheetah-v5", seed=0), True),
    }
    rows = []
    for name, (model, learn) in models.items():
        needs = to_c(model, folder, learn=learn)
        row = {"model": name, **needs._asdict(), "linked_flash": flash_bytes(folder, board.CORTEX_M4)}
        if needs.ram < 180_000:
            with board.Board(folder) as device:
                device.act(seen := np.ones(model.observation_space.shape))
                device.observe(seen, 1.0, False, False)
                if learn:
                    device.save()
                    row["instructions_to_save"] = device.instructions
            row["board_ram"] = device.state_bytes + device.stack_bytes
        rows.append(row)
    return rows


def _follow(folder: Path, seed: int) -> dict[str, float]:
    """The board and Python learn from the same 1,000 steps on the new pole, with the same draws."""

    def weights(model: OnlineSVPG) -> np.ndarray:
        networks = model.policy.network, model.policy.critic.network
        return np.concatenate([block.numpy().ravel() for one in networks for block in one.blocks().values()])

    model, env = OnlineSVPG.load(folder / "trained"), pendulum.pendulum(pendulum.NEW_LENGTH, seed)
    to_c(model, folder, learn=True)
    read, start, n_other, (observation, _) = copy.deepcopy(model), weights(model), 0, env.reset()
    with board.Board(folder) as device:
        for _ in range(1000):
            action = model.act(observation := observation.astype(np.float32))
            n_other += int(device.act(observation)[0] != action)
            observation, reward, terminated, truncated, _ = env.step(action)
            for learner in (model, device):
                learner.observe(observation.astype(np.float32), reward, terminated, truncated)
            observation = env.reset()[0] if terminated or truncated else observation
        from_c(read, device.learned())
    return {
        "other_actions_in_1000": n_other,
        "largest_weight_change": float(f"{abs(weights(model) - start).max():.2g}"),
        "largest_weight_difference": float(f"{abs(weights(model) - weights(read)).max():.2g}"),
    }


if __name__ == "__main__":
    parts = {part.__name__: part for part in (actions, sparse, control, learning, memory)}
    if len(sys.argv) < 2 or sys.argv[1] not in parts:
        raise SystemExit(__doc__)
    th.set_num_threads(1)
    with tempfile.TemporaryDirectory() as scratch:
        measured = parts[sys.argv[1]](Path(scratch), *sys.argv[2:])
    tools = [board.run(tool, "--version").splitlines()[0] for tool in (board.ARM[0], "qemu-system-arm")]
    text = json.dumps({"tools": tools, "rows": measured}, indent=1) + "\n"
    (path := ROOT / "benchmarks" / "measurements" / f"board_{sys.argv[1]}.json").parent.mkdir(exist_ok=True)
    path.write_text(text)
    print(text)
