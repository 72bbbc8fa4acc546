# The control for `robust`: backprop with the same shape, inputs, defence and budget.
MNISTBandit-v0:
  algo: bp
  policy: MlpPolicy
  n_timesteps: 1_200_000
  n_envs: 256
  n_steps: 1
  estimator: reinforce
  normalize_advantage: true
  ent_coef: 0.3
  learning_rate: lin_0.003
  rehearsal: {attack: 0.3, noise: 0.6, synapse_loss: 0.15, weight: 10}
  env_kwargs: {as_image: true}
  policy_kwargs:
    convolutions: [[16, 7, 2], [32, 3, 2]]
    net_arch: {pi: [192], vf: []}
    input_contrast: 5
    input_centring: mean
    input_gain: 3.5
    optimizer_class: AdamW
    optimizer_kwargs: {fused: true, weight_decay: 0.5}

VariableInvertedPendulum-v0:
  algo: ppo
  policy: sb3_svpg.baselines.backprop.ReLUPolicy
  n_timesteps: 300_000
  n_envs: 16
  n_steps: 128
  batch_size: 256
  n_epochs: 6
  gamma: 0.98
  ent_coef: 0.01
  learning_rate: lin_0.002
  normalize: true
  env_kwargs: {length: [0.16, 4.5, log]}
  eval_env_kwargs: {length: 0.25}
  policy_kwargs: {net_arch: [128, 128]}
