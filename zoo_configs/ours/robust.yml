# Robust training: rehearsal under disturbances for MNIST, and a range of poles for the pendulum.
MNISTBandit-v0:
  algo: feedback_svpg
  policy: CnnRWTAPolicy
  n_timesteps: 1_200_000
  n_envs: 128
  n_steps: 2
  n_epochs: 1
  estimator: reinforce
  ent_coef: 0.3
  learning_rate: lin_0.05
  scale_by_fan_in: true
  hidden_decay: 0.03
  rehearsal: {attack: 0.3, noise: 0.6, synapse_loss: 0.15, weight: 10}
  env_kwargs: {as_image: true}
  policy_kwargs:
    convolutions: [[16, 7, 2], [32, 3, 2]]
    n_circuits: 48
    input_contrast: 5
    spike_steps: 16

VariableInvertedPendulum-v0:
  algo: feedback_svpg
  policy: RWTAPolicy
  n_timesteps: 300_000
  n_envs: 16
  gamma: 0.98
  env_kwargs: {length: [0.16, 4.5, log]}
  eval_env_kwargs: {length: 0.25}
