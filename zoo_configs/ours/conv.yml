# Convolutional circuits: MNIST from reward on shifted and warped images, MinAtar and Doom.
MNISTBandit-v0:
  algo: feedback_svpg
  policy: CnnRWTAPolicy
  n_timesteps: 3_000_000
  n_envs: 128
  n_steps: 2
  n_epochs: 1
  estimator: reinforce
  env_kwargs: {as_image: true, shift: 1, warp: 1.2}
  eval_env_kwargs: {shift: 0, warp: 0}
  policy_kwargs: {spike_steps: 32}

MinAtarSpaceInvaders-v0: &minatar
  algo: feedback_svpg
  policy: CnnRWTAPolicy
  n_timesteps: 5_000_000
  n_envs: 32
  n_steps: 32
  batch_size: 512
  n_epochs: 2
  gamma: 0.99
  gae_lambda: 0.8
  ent_coef: 0.03
  learning_rate: lin_0.025
  scale_by_fan_in: true
  hidden_decay: 0.01
  policy_kwargs: {n_circuits: 32, critic_arch: [128]}
# With less entropy, a run can settle for losing the ball at the first wall's last brick.
MinAtarBreakout-v0: {<<: *minatar, ent_coef: 0.15, entropy_reward: 0.05}

DoomDefendTheCenter-v0: &doom
  algo: feedback_svpg
  policy: CnnRWTAPolicy
  n_timesteps: 200_000
  n_envs: 8
  n_epochs: 2
  gamma: 0.99
  policy_kwargs: {convolutions: [[16, 8, 4], [32, 4, 2]], n_circuits: 32, critic_arch: [128]}
DoomHealthGathering-v0: {<<: *doom, n_timesteps: 120_000, gamma: 0.97, eval_env_kwargs: {shaped: false}}
