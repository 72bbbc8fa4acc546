# The default config of `--algo feedback_svpg`. `default` sets nothing but the envs and the budget.
default: &default
  algo: feedback_svpg
  policy: RWTAPolicy
  n_timesteps: 300_000
  n_envs: 8

MNISTBandit-v0: &bandit {<<: *default, n_timesteps: 1_000_000, n_envs: 100}
NoisyMNISTBandit-v0: *bandit
ParityBandit-v0: {<<: *bandit, n_timesteps: 100_000}

HalfCheetah-v5: {<<: *default, n_timesteps: 1_000_000, gamma: 0.99, gae_lambda: 0.9, n_epochs: 8}
Hopper-v5: {<<: *default, n_timesteps: 1_000_000}
Walker2d-v5: {<<: *default, n_timesteps: 1_000_000, learning_rate: lin_0.012, scale_by_fan_in: true, gae_lambda: 0.97}
LunarLander-v3: {<<: *default, n_timesteps: 1_000_000, n_envs: 16, gamma: 0.999, gae_lambda: 0.97}
