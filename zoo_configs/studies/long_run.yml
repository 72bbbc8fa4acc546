# Ten million steps of FeedbackSVPG with nothing set: does it keep what it has learned?
seeds: [50]
checkpoints: 20
validation_episodes: 10
test_episodes: 50
tasks:
  Ant:
    env: Ant-v5
    methods:
      FeedbackSVPG: {algo: feedback_svpg, config: nothing_set, set: {n_timesteps: 10_000_000, n_envs: 16}}
