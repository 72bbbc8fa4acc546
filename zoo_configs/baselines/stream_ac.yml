# Stream AC with its authors' settings.
default:
  algo: stream_ac
  policy: MlpPolicy
  n_timesteps: 300_000
