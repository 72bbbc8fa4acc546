# The default config of `svpg train`. docs/paper.md lists where the paper's two tasks deviate from the paper, and why.

# The paper's rule and settings.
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
    n_circuits: 20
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
    n_circuits: 8
    circuit_size: 8
    rate_noise: 0.02
    optimizer_class: RMSprop
NoisyInvertedPendulum-v0: *pendulum
VariableInvertedPendulum-v0: *pendulum

# The rest use feedback credit, which is ours. `default` serves any env with no entry.
default: &control
  policy: RWTAPolicy
  n_timesteps: 500_000
  n_envs: 16
  n_steps: 64
  batch_size: 256
  n_epochs: 4
  ent_coef: 0.01
  learning_rate: lin_0.005
  hidden_credit: feedback
  policy_kwargs: &control_network
    n_circuits: 64
    circuit_size: 4
    connections: [state_hidden, state_action, hidden_action]
    init_scale: 1.0
    settling: sequential
    observation_scaling: running
    input_gain: 4.0

CartPole-v1:
  <<: *control
  n_timesteps: 99_840
  n_envs: 8
  n_steps: 32
  gamma: 0.98
  ent_coef: 0.0
  policy_kwargs: {<<: *control_network, n_circuits: 16}

Acrobot-v1:
  <<: *control
  n_timesteps: 299_008
  gae_lambda: 0.9
  ent_coef: 0.0
  policy_kwargs: {<<: *control_network, n_circuits: 32}

Pendulum-v1:
  <<: *control
  n_timesteps: 499_712
  gamma: 0.95
  policy_kwargs: {<<: *control_network, init_scale: 2.0}

LunarLander-v3:
  <<: *control
  n_timesteps: 999_424
  gamma: 0.995
  gae_lambda: 0.97

ParityBandit-v0:
  policy: RWTAPolicy
  n_timesteps: 100_000
  n_envs: 100
  n_steps: 1
  estimator: reinforce
  baseline: mean
  normalize_advantage: false
  max_grad_norm: null
  ent_coef: 0.2
  learning_rate: lin_0.03
  hidden_credit: feedback
  policy_kwargs:
    n_circuits: 16
    circuit_size: 4
    connections: [state_hidden, hidden_action]
    init_scale: 2.0
    settling: sequential
    optimizer_class: AdamW
    optimizer_kwargs: {weight_decay: 0.02}
