"""Envs that each play one given episode, inside an ordinary vector env."""

from typing import Any, NamedTuple

import gymnasium as gym

from sb3_svpg.evaluation.description import EnvDescription

# Of an episode in an env with no time limit. It is the same for every model, so that their scores compare.
LONGEST_EPISODE = 10_000


class Episode(NamedTuple):
    """``success`` is the env's ``info["is_success"]``, if it gives one."""

    reward: float
    length: int
    success: bool | None


class _Tally(gym.Wrapper):
    """It sits under the wrappers, as rl-zoo's Monitor does, so that shaped or clipped rewards are not the score."""

    def __init__(self, env: gym.Env) -> None:
        super().__init__(env)
        self.options: dict[str, Any] | None = None
        self.so_far, self.is_over = Episode(0.0, 0, None), False
        self.is_playing = False

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        if self.is_playing:
            # A wrapper has cut the episode short.
            self.is_over = True
        else:
            self.so_far, self.is_over = Episode(0.0, 0, None), False
        return self.env.reset(seed=seed, options=self.options or options)

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        _, reward, terminated, truncated, info = result = self.env.step(action)
        if not self.is_over:
            self.so_far = Episode(self.so_far.reward + float(reward), self.so_far.length + 1, info.get("is_success"))
            self.is_over = terminated or truncated
        return result


class OneEpisode(gym.Wrapper):
    """The described env. Once its episode is over it stands still, at no cost, while the others finish."""

    def __init__(self, description: EnvDescription) -> None:
        self.tally = _Tally(description.make_bare())
        try:
            super().__init__(description.wrap(self.tally))
        except BaseException:
            self.tally.close()
            raise
        # Atari's emulator has a limit of its own.
        self.is_limited = self.has_wrapper_attr("_max_episode_steps") or self.has_wrapper_attr("ale")

    def assign(self, seed: int, example: int | None = None) -> None:
        """Choose the episode that the next reset starts."""
        self.next_seed: int | None = seed
        self.tally.options = None if example is None else {"index": example}
        self.tally.is_playing, self.n_steps, self.was_cut = False, 0, False

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        self.observation, info = self.env.reset(seed=self.next_seed)
        self.next_seed, self.tally.is_playing = None, True
        if self.tally.options and self.unwrapped.index != self.tally.options["index"]:  # type: ignore[attr-defined]
            raise ValueError(f"A wrapper in {self.tally.env} drops reset's options, which choose the example to score")
        return self.observation, info

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        if not self.tally.is_over:
            self.observation, *_ = result = self.env.step(action)
            self.n_steps += 1
            if self.n_steps == LONGEST_EPISODE and not (self.is_limited or self.tally.is_over):
                self.tally.is_over = self.was_cut = True
            if not self.tally.is_over:
                return result
        return self.observation, 0.0, False, False, {}
