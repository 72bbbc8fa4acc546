# SVPG-shrink: the paper's settings with fewer circuits, to match the baselines' number of weights.
MNISTBandit-v0: &mnist
  policy: RWTAPolicy
  n_timesteps: 5_000_000
  n_envs: 100
  n_steps: 1
  estimator: reinforce
  baseline: 1.0  # the modulator is 0 for a right answer
  normalize_advantage: false
  max_grad_norm: null
  learning_rate: 0.1
  ent_coef: 0.1  # without it, a digit can go untried for the whole run
  policy_kwargs:
    n_circuits: 17
    circuit_size: 10
    unconnected_share: 0.1
    rate_noise: 0.02
    input_centring: none
    input_gain: 1.0
    optimizer_class: SGD
NoisyMNISTBandit-v0: *mnist

DiscreteInvertedPendulum-v0: &pendulum
  policy: RWTAPolicy
  n_timesteps: 149_760
  n_envs: 8
  n_steps: 32
  n_epochs: 4
  gamma: 0.999
  entropy_reward: 0.5
  learning_rate: lin_0.003
  policy_kwargs:
    n_circuits: 3
    circuit_size: 8
    rate_noise: 0.02
    optimizer_class: RMSprop
NoisyInvertedPendulum-v0: *pendulum
VariableInvertedPendulum-v0: *pendulum
