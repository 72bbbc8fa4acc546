# Pruned convolutions for MNIST from reward. It trains on rates; set coding="spike" to run it.
MNISTBandit-v0:
  algo: feedback_svpg
  policy: CnnRWTAPolicy
  n_timesteps: 2_500_000
  n_envs: 128
  n_steps: 2
  n_epochs: 1
  estimator: reinforce
  env_kwargs: {as_image: true, shift: 1, warp: 1}
  eval_env_kwargs: {shift: 0, warp: 0}
  policy_kwargs:
    convolutions: [[16, 5, 2], [32, 3, 2]]
    n_circuits: 48
    sparsity: {conv_conv2: 0.6, conv2_hidden: 0.85}
    spike_steps: 32
    decision_margin: 8
