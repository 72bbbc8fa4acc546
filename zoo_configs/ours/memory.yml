# FeedbackSVPG with a memory, and nothing else set but the envs. The four control tasks lose their velocities.
default: &default
  algo: feedback_svpg
  policy: RWTAPolicy
  n_timesteps: 500_000
  n_envs: 16
  policy_kwargs: {memory: true}

CartPole-v1: {<<: *default, n_timesteps: 100_000, env_wrapper: [{svpg_envs.KeptReadings: {kept: [0, 2]}}]}
Pendulum-v1: {<<: *default, n_timesteps: 100_000, env_wrapper: [{svpg_envs.KeptReadings: {kept: [0, 1]}}]}
LunarLander-v3: {<<: *default, env_wrapper: [{svpg_envs.KeptReadings: {kept: [0, 1, 4, 6, 7]}}]}
HalfCheetah-v5: {<<: *default, env_wrapper: [{svpg_envs.KeptReadings: {kept: [0, 1, 2, 3, 4, 5, 6, 7]}}]}
