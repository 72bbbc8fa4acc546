# Pruned convolutions for MNIST from reward. It trains on rates; set coding="spike" to run it.
MNISTBandit-v0:
  extends: conv
  n_timesteps: 2_500_000
  env_kwargs: {warp: 1}
  policy_kwargs:
    convolutions: [[16, 5, 2], [32, 3, 2]]
    n_circuits: 48
    sparsity: {conv_conv2: 0.6, conv2_hidden: 0.85}
    decision_margin: 8
