# SVPG or FeedbackSVPG with nothing set: algorithm("RWTAPolicy", env).learn(100_000).
default:
  policy: RWTAPolicy
  n_timesteps: 100_000
