"""A policy is trained on the PC. On an emulated Cortex-M4 it meets a pole that it cannot balance, and learns to.

    python examples/pendulum_on_board.py [--seed 0]

The PC simulates the pole, and sends the board each observation and reward. All learning there is the board's own.
"""

import argparse
import tempfile
from collections.abc import Callable
from pathlib import Path

import gymnasium as gym
import numpy as np
from board import Board, missing_tools

from sb3_svpg import OnlineSVPG
from sb3_svpg.export import from_c, to_c

OLD_LENGTH, NEW_LENGTH = 1.5, 0.25
PC_STEPS, BOARD_STEPS = 30_000, 80_000
# Of the 200 steps of an episode, as a mean over so many.
BALANCED, N_EPISODES = 195, 20


def pendulum(length: float, seed: int) -> gym.Env:
    env = gym.make("VariableInvertedPendulum-v0", length=length)
    env.reset(seed=seed)
    return env


def play(board: Board, env: gym.Env, costs: list[int]) -> int:
    """One episode. Return how many steps the pole stayed up, and add each step's instructions to the costs."""
    (observation, _), total, is_over = env.reset(), 0.0, False
    while not is_over:
        action, acting = int(board.act(observation)[0]), board.instructions
        observation, reward, terminated, truncated, _ = env.step(action)
        board.observe(observation, float(reward), terminated, truncated)
        costs.append(acting + board.instructions)
        total, is_over = total + float(reward), terminated or truncated
    return round(total)


def scores(model: OnlineSVPG, folder: Path, seed: int) -> list[float]:
    """On the old pole and on the new, with the model's best actions and no learning. It runs on the board too."""
    to_c(model, folder)
    with Board(folder) as board:
        envs = [pendulum(length, seed + 1000) for length in (OLD_LENGTH, NEW_LENGTH)]
        return [float(np.mean([play(board, env, []) for _ in range(N_EPISODES)])) for env in envs]


def train(seed: int, n_steps: int = PC_STEPS) -> OnlineSVPG:
    return OnlineSVPG(
        "RWTAPolicy", pendulum(OLD_LENGTH, seed), gae_lambda=0.93, ent_coef=0.05, exploration=False, seed=seed
    ).learn(n_steps)


def adapt(
    model: OnlineSVPG, folder: Path, seed: int, n_steps: int = BOARD_STEPS, say: Callable[[str], None] = print
) -> dict[str, float]:
    """Let the board learn until it balances the new pole, and give the model what it has learned."""
    before = scores(model, folder, seed)
    say(f"As trained, it keeps the old pole up for {before[0]:.0f} steps of 200, and the new one for {before[1]:.0f}")
    say(f"To learn, it needs {to_c(model, folder, learn=True, max_ram=192_000)}")
    env, returns, costs, recent = pendulum(NEW_LENGTH, seed + 2000), [], [], 0.0
    with Board(folder) as board:
        while len(costs) < n_steps and (recent < BALANCED or len(returns) < N_EPISODES):
            returns.append(play(board, env, costs))
            recent = float(np.mean(returns[-N_EPISODES:]))
            if len(returns) % N_EPISODES == 0:
                board.save()
                say(f"  {len(costs):6,} steps of learning on the board: {recent:.0f}")
        from_c(model, board.learned())
    after = scores(model, folder, seed)
    say(f"After {len(costs):,} steps its episodes average {recent:.0f}. Without learning it scores {after[1]:.0f}")
    say(f"A step took {np.mean(costs):,.0f} instructions, and the policy's state {board.state_bytes:,} bytes of RAM")
    return {
        "old_pole_before": before[0],
        "new_pole_before": before[1],
        "steps": len(costs),
        "last_episodes_while_learning": recent,
        "new_pole_after": after[1],
        "old_pole_after": after[0],
        "mean_instructions": round(np.mean(costs)),
        "most_instructions": max(costs),
        "ram_bytes": board.state_bytes + board.stack_bytes,
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seed", type=int, default=0)
    seed = parser.parse_args().seed
    if missing := missing_tools():
        raise SystemExit(f"The emulated board needs: sudo apt-get install {' '.join(missing)}")
    print(f"Training on the PC, for {PC_STEPS:,} steps")
    with tempfile.TemporaryDirectory() as folder:
        adapt(train(seed), Path(folder), seed)
