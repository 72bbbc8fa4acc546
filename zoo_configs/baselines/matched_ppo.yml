# SB3's PPO with settings like FeedbackSVPG's: its rollout, minibatches, epochs, falling rate and widths.
default: &default
  algo: ppo
  policy: MlpPolicy
  n_timesteps: 300_000
  n_envs: 16
  n_steps: 128
  batch_size: 256
  n_epochs: 6
  gamma: 0.99
  learning_rate: lin_0.001
  normalize: true
  policy_kwargs: dict(net_arch=[128, 128], activation_fn=nn.ReLU, log_std_init=-1)

FrozenLake-v1: {<<: *default, normalize: {norm_obs: false}}
