# Stream AC with its authors' settings.
default: &default
  algo: stream_ac
  policy: MlpPolicy
  n_timesteps: 300_000

CartPole-v1: {<<: *default, ent_coef: 0.2}
