# SB3's PPO with one setting for the whole suite, chosen on its development half. The entries differ in how observations
# reach it, and on pictures it takes as many epochs as FeedbackSVPG does.
default: &default
  algo: ppo
  policy: MlpPolicy
  n_timesteps: 300_000
  n_envs: 16
  n_steps: 128
  batch_size: 256
  n_epochs: 6
  gamma: 0.99
  ent_coef: 0.01
  learning_rate: lin_0.002
  normalize: true
  policy_kwargs: >-
    dict(net_arch=[128, 128], activation_fn=nn.ReLU, log_std_init=-1, optimizer_kwargs=dict(eps=1e-5, fused=True))

# SB3's buffer keeps observations in their space's dtype, so whole numbers that were normalised would be cut short.
FrozenLake-v1: &symbols {<<: *default, normalize: {norm_obs: false}}
FrozenLake8x8-v1: *symbols

MinAtarBreakout-v0: &pictures
  <<: *symbols
  policy: sb3_svpg.baselines.backprop.ReLUPolicy
  n_epochs: 2
  policy_kwargs:
    convolutions: auto
    net_arch: {pi: [256], vf: [128, 128]}
    share_features_extractor: false
    optimizer_kwargs: {eps: 1.0e-5, fused: true}
MinAtarAsterix-v0: *pictures
MinAtarFreeway-v0: *pictures
MinAtarSeaquest-v0: *pictures
