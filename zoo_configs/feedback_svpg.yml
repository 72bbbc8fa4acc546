# The default config of `--algo feedback_svpg`. It sets nothing but the envs and the budget.
default: &default
  algo: feedback_svpg
  policy: RWTAPolicy
  n_timesteps: 300_000
  n_envs: 8

MNISTBandit-v0: &bandit {<<: *default, n_timesteps: 1_000_000, n_envs: 100}
NoisyMNISTBandit-v0: *bandit
ParityBandit-v0: {<<: *bandit, n_timesteps: 100_000}
