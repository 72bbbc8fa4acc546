# Backpropagation with the recipes of `svpg_with_feedback`, tuned again on validation.

# For --algo bp.
MNISTBandit-v0: &mnist
  policy: MlpPolicy
  n_timesteps: 1_000_000
  n_envs: 100
  n_steps: 1
  estimator: reinforce
  baseline: mean
  ent_coef: 0.2
  max_grad_norm: .inf
  learning_rate: lin_0.003
  policy_kwargs:
    net_arch: {pi: [200], vf: []}
    input_centring: mean
    optimizer_class: AdamW
    optimizer_kwargs: {weight_decay: 0.01, fused: true}
NoisyMNISTBandit-v0: *mnist

# For --algo ppo, which clips its reuse of a rollout as SVPG does.
DiscreteInvertedPendulum-v0:
  policy: sb3_svpg.baselines.backprop.ReLUPolicy
  n_timesteps: 99_840
  n_envs: 8
  n_steps: 32
  batch_size: 256
  n_epochs: 4
  gamma: 0.98
  learning_rate: lin_0.01
  policy_kwargs:
    net_arch: {pi: [64], vf: [64, 64]}
    input_centring: midpoint
    input_gain: 2.0
