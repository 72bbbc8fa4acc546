# BP at the paper's sizes and optimizers.
MNISTBandit-v0: &mnist
  policy: MlpPolicy
  n_timesteps: 5_000_000
  n_envs: 100
  n_steps: 1
  estimator: reinforce
  baseline: mean
  ent_coef: 0.1  # without it, a digit often goes untried
  max_grad_norm: .inf
  learning_rate: 0.1
  policy_kwargs:
    net_arch: {pi: [200], vf: []}
    optimizer_class: SGD
NoisyMNISTBandit-v0: *mnist

# A2C with RMSprop, and SVPG's discount and entropy reward.
DiscreteInvertedPendulum-v0: &pendulum
  policy: MlpPolicy
  n_timesteps: 149_760
  n_envs: 16
  n_steps: 8
  gamma: 0.999
  entropy_reward: 0.5
  gae_lambda: 0.95
  normalize_advantage: true
  learning_rate: lin_0.003
  policy_kwargs:
    net_arch: {pi: [64], vf: [64, 64]}
    input_centring: midpoint
    input_gain: 2.0
NoisyInvertedPendulum-v0: *pendulum
VariableInvertedPendulum-v0: *pendulum
