# Start here: the default config of `--algo feedback_svpg`. It is tuned for HalfCheetah, Hopper, Walker2d and
# LunarLander, and elsewhere sets only the envs and the budget.
default: &default
  algo: feedback_svpg
  policy: RWTAPolicy
  n_timesteps: 300_000
  n_envs: 8

MNISTBandit-v0: &bandit {<<: *default, n_timesteps: 1_000_000, n_envs: 100}
NoisyMNISTBandit-v0: *bandit
ParityBandit-v0: {<<: *bandit, n_timesteps: 100_000}

HalfCheetah-v5:
  <<: &long {<<: *default, n_timesteps: 1_000_000, n_envs: 16}
  gamma: 0.99
  n_epochs: 8
  policy_kwargs: &wide {n_circuits: [64, 32], critic_arch: [256, 128]}
Hopper-v5: &tuned {<<: *long, gamma: 0.995, gae_lambda: 0.97}
LunarLander-v3: {<<: *tuned, gamma: 0.997, ent_coef: 0.002}
Walker2d-v5: {<<: *tuned, n_steps: 256, n_epochs: 10, gae_lambda: 0.95, ent_coef: 0.003, policy_kwargs: *wide}
