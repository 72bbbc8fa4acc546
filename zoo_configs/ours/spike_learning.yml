# FeedbackSVPG that decides and learns on spikes throughout, its critic too.
default: &default
  algo: feedback_svpg
  policy: RWTAPolicy
  n_timesteps: 300_000
  n_envs: 8
  policy_kwargs: {coding: spike, spike_steps: 16, feedback_strength: 0.15}

LunarLander-v3: {<<: *default, n_timesteps: 500_000, n_epochs: 3, ent_coef: 0.003}

MNISTBandit-v0:
  <<: *default
  n_timesteps: 1_000_000
  n_envs: 128
  n_epochs: 1
  estimator: reinforce
  ent_coef: 0.3
  env_kwargs: {shift: 1}
  eval_env_kwargs: {shift: 0}
  policy_kwargs: {coding: spike, spike_steps: 4, n_circuits: 100, feedback_strength: 0.15}
