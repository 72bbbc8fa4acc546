# MNIST from reward with convolutional circuits, on shifted images.
MNISTBandit-v0:
  algo: feedback_svpg
  policy: CnnRWTAPolicy
  n_timesteps: 3_000_000
  n_envs: 128
  n_epochs: 1
  estimator: reinforce
  env_kwargs: {as_image: true, shift: 2}
  eval_env_kwargs: {shift: 0}
