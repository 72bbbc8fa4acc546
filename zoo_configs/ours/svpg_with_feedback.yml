# SVPG, the paper's network, with our feedback credit in place of its rule: on the paper's tasks, at the paper's sizes.
MNISTBandit-v0: &mnist
  policy: RWTAPolicy
  n_timesteps: 1_000_000
  n_envs: 100
  n_steps: 1
  estimator: reinforce
  baseline: mean
  normalize_advantage: false
  max_grad_norm: null
  ent_coef: 0.4
  learning_rate: lin_0.003
  hidden_credit: feedback
  policy_kwargs:
    n_circuits: 20
    circuit_size: 10
    connections: [state_hidden, state_action, hidden_action]
    init_scale: 1.0
    settling: sequential
    input_centring: mean
    input_gain: 1.0
    optimizer_class: AdamW
    optimizer_kwargs: {weight_decay: 0.01}

# The same, with some pixels dropped in training as a regulariser, and scored on clean images.
NoisyMNISTBandit-v0:
  <<: *mnist
  env_kwargs: {noise: pepper, level: 0.15}
  eval_env_kwargs: {level: 0}

DiscreteInvertedPendulum-v0: &pendulum
  policy: RWTAPolicy
  n_timesteps: 99_840
  n_envs: 8
  n_steps: 32
  n_epochs: 4
  gamma: 0.98
  learning_rate: lin_0.01
  hidden_credit: feedback
  policy_kwargs:
    n_circuits: 8
    circuit_size: 8
    connections: [state_hidden, state_action, hidden_action]
NoisyInvertedPendulum-v0: *pendulum
VariableInvertedPendulum-v0: *pendulum
