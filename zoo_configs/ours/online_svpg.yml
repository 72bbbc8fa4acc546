# The default config of `--algo online_svpg`. It sets only the budget.
default: &default
  algo: online_svpg
  policy: RWTAPolicy
  n_timesteps: 300_000

MNISTBandit-v0: {<<: *default, n_timesteps: 1_000_000}
