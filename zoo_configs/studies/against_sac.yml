# Return against steps, for the README's picture. The last model's score is `last_test`.
# SAC is SBX's, with our widths and batch: `pip install ".[peers]"`.
seeds: [95, 96, 97]
checkpoints: 10
validation_episodes: 2
test_episodes: 10
tasks:
  HalfCheetah:
    env: HalfCheetah-v5
    methods:
      ReplaySVPG: {algo: replay_svpg}
      SAC:
        algo: sbx_sac
        set:
          n_timesteps: 100_000
          learning_starts: 5000
          learning_rate: 0.001
          batch_size: 128
          policy_kwargs: {net_arch: {pi: [64, 64], qf: [128, 128]}}
      FeedbackSVPG: {algo: feedback_svpg, config: nothing_set, set: {n_timesteps: 100_000, n_envs: 16}}
      PPO: {config: suite_ppo, set: {n_timesteps: 100_000}}
report:
  Return against steps:
    methods: [ReplaySVPG, SAC, FeedbackSVPG, PPO]
    panels: {HalfCheetah-v5: {task: HalfCheetah, show: curves}}
