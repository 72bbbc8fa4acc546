# The default config of `--algo replay_svpg`. It sets only the budget.
default:
  algo: replay_svpg
  policy: RWTAPolicy
  n_timesteps: 100_000
