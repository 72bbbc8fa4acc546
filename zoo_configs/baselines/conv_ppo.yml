# The control for `conv`: SB3's PPO with ReLU CNNs of the same shapes, at the same budgets.
MinAtarBreakout-v0: &minatar
  algo: ppo
  policy: sb3_svpg.baselines.backprop.ReLUPolicy
  n_timesteps: 5_000_000
  n_envs: 32
  n_steps: 32
  batch_size: 512
  n_epochs: 2
  gae_lambda: 0.8
  ent_coef: 0.1
  learning_rate: lin_0.0015
  policy_kwargs: &shape
    convolutions: auto
    net_arch: {pi: [128], vf: [128]}
    share_features_extractor: false
MinAtarSpaceInvaders-v0: {<<: *minatar, ent_coef: 0.03}

DoomDefendTheCenter-v0: &doom
  algo: ppo
  policy: sb3_svpg.baselines.backprop.ReLUPolicy
  n_timesteps: 200_000
  n_envs: 8
  n_steps: 256
  batch_size: 256
  n_epochs: 2
  ent_coef: 0.01
  learning_rate: lin_0.001
  normalize: {norm_obs: false}
  policy_kwargs: {<<: *shape, convolutions: [[16, 8, 4], [32, 4, 2]], input_centring: mean, input_gain: 8}
DoomHealthGathering-v0: {<<: *doom, n_timesteps: 120_000, gamma: 0.97, eval_env_kwargs: {shaped: false}}
