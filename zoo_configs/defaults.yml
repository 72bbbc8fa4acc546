# SVPG("RWTAPolicy", env).learn(100_000), with nothing set.
default:
  policy: RWTAPolicy
  n_timesteps: 100_000
