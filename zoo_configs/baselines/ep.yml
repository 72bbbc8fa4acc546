# Equilibrium Propagation at the paper's size and optimizer: svpg train --algo ep. It learns from labels.
MNISTBandit-v0: &mnist
  policy: MlpPolicy
  n_timesteps: 5_000_000
  n_envs: 100
  learning_rate: 0.1
  policy_kwargs: {n_hidden: 200}
NoisyMNISTBandit-v0: *mnist
