"""RLtools' PPO on Pendulum, for against_rltools.py. It runs in a venv of its own, since its MKL clashes with torch's.

For each number of rollouts on its input, it prints the microseconds that a step took outside the env.
"""

import sys
import time
from typing import Any

import gymnasium as gym
from rltools import PPO

N_ENVS, N_STEPS = 16, 64


class TimedPendulum(gym.Wrapper):
    seconds = 0.0

    def __init__(self) -> None:
        super().__init__(gym.wrappers.RescaleAction(gym.make("Pendulum-v1"), -1, 1))

    def step(self, action: Any) -> Any:
        # Not process_time, whose own cost on every env's step would count against the peer.
        start = time.perf_counter()
        result = self.env.step(action)
        TimedPendulum.seconds += time.perf_counter() - start
        return result

    def reset(self, **options: Any) -> Any:
        start = time.perf_counter()
        result = self.env.reset(**options)
        TimedPendulum.seconds += time.perf_counter() - start
        return result


if __name__ == "__main__":
    width = int(sys.argv[1])
    state = PPO(
        TimedPendulum,
        enable_evaluation=False,
        interface_name=f"svpg_peer_{width}",
        TOTAL_STEP_LIMIT=10**8,
        N_ENVIRONMENTS=N_ENVS,
        ON_POLICY_RUNNER_STEPS_PER_ENV=N_STEPS,
        N_EPOCHS=4,
        BATCH_SIZE=256,
        ACTOR_HIDDEN_DIM=width,
        CRITIC_HIDDEN_DIM=width,
    ).State(0)
    for line in sys.stdin:
        start, TimedPendulum.seconds = time.perf_counter(), 0.0
        for _ in range(int(line)):
            state.step()
        outside = time.perf_counter() - start - TimedPendulum.seconds
        print("took", outside / (int(line) * N_ENVS * N_STEPS) * 1e6, flush=True)
