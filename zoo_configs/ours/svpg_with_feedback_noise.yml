# `svpg_with_feedback` that tolerates Gaussian noise: each training image gets its own level of it.
NoisyMNISTBandit-v0:
  policy: RWTAPolicy
  n_timesteps: 1_500_000
  n_envs: 100
  n_steps: 1
  env_kwargs: {noise: gaussian, level: [0, 0.7]}
  estimator: reinforce
  baseline: mean
  normalize_advantage: false
  max_grad_norm: null
  ent_coef: 0.3
  learning_rate: lin_0.003
  hidden_credit: feedback
  policy_kwargs:
    n_circuits: 30
    circuit_size: 10
    connections: [state_hidden, state_action, hidden_action]
    init_scale: 1.0
    settling: sequential
    input_centring: mean
    input_gain: 1.0
    optimizer_class: AdamW
    optimizer_kwargs: {weight_decay: 0.01}
