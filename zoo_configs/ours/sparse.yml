# MNIST from reward for few operations: 4-bit weights, pruned. It trains on rates; set coding="spike" to run it.
MNISTBandit-v0:
  algo: feedback_svpg
  policy: RWTAPolicy
  n_timesteps: 2_000_000
  n_envs: 128
  n_epochs: 1
  estimator: reinforce
  ent_coef: 0.3
  env_kwargs: {shift: 1}
  eval_env_kwargs: {shift: 0}
  policy_kwargs:
    n_circuits: 100
    sparsity: {state_hidden: 0.6}
    weight_bits: 4
    spike_steps: 8
    decision_margin: 6
