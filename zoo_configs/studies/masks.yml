# Tasks that forbid some actions. The last model is scored. MaskablePPO has the settings of `matched_ppo`.
seeds: [60, 61, 62]
checkpoints: 1
validation_episodes: 1
test_episodes: 500
tasks:
  Taxi:
    env: Taxi-v4
    methods:
      FeedbackSVPG: {algo: feedback_svpg, set: {n_timesteps: 150_000, n_envs: 16}}
      MaskablePPO:
        algo: maskable_ppo
        set:
          n_timesteps: 150_000
          n_envs: 16
          n_steps: 128
          batch_size: 256
          n_epochs: 6
          learning_rate: lin_0.001
          normalize: {norm_obs: false}
          policy_kwargs: dict(net_arch=[128, 128], activation_fn=nn.ReLU)
          env_wrapper: [svpg_envs.MasksByMethod]
  CuedDoors:
    env: CuedDoors-v0
    methods:
      memory and masks: {config: memory, set: {n_timesteps: 30_000}}
      memory alone: {config: memory, set: {n_timesteps: 30_000, env_kwargs: {masks: false}}}
      masks alone: {config: memory, set: {n_timesteps: 30_000, policy_kwargs: {memory: false}}}
