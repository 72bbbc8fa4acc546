# `svpg_with_feedback` at its most accurate: larger, and trained with a quarter of the pixels dropped.
NoisyMNISTBandit-v0:
  extends: svpg_with_feedback
  n_timesteps: 3_000_000
  env_kwargs: {level: 0.25}
  policy_kwargs: {n_circuits: 50}
