# "Spike rect": the paper's rule on simulated spikes, with the rectangle window.
MNISTBandit-v0: &mnist
  policy: RWTAPolicy
  n_timesteps: 300_000
  n_envs: 100
  n_steps: 1
  estimator: reinforce
  baseline: 1.0  # the modulator is 0 for a right answer
  normalize_advantage: false
  max_grad_norm: null
  learning_rate: 0.1
  ent_coef: 0.3  # with 0.1, a digit can go untried for all of this short run
  policy_kwargs:
    n_circuits: 20
    circuit_size: 10
    unconnected_share: 0.1
    coding: spike
    window: rectangle
    input_centring: none
    input_gain: 1.0
    optimizer_class: SGD
NoisyMNISTBandit-v0: *mnist

DiscreteInvertedPendulum-v0: &pendulum
  policy: RWTAPolicy
  n_timesteps: 74_752
  n_envs: 8
  n_steps: 32
  n_epochs: 2
  gamma: 0.98
  learning_rate: lin_0.01
  policy_kwargs:
    n_circuits: 8
    circuit_size: 8
    coding: spike
    window: rectangle
NoisyInvertedPendulum-v0: *pendulum
VariableInvertedPendulum-v0: *pendulum
