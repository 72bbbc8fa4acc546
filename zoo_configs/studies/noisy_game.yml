# FeedbackSVPG with nothing set on a game of chance, against the same agent with a fixed horizon. The last model is scored.
# It needs `pip install minatar`.
seeds: [60, 61, 62]
checkpoints: 1
validation_episodes: 1
test_episodes: 50
tasks:
  Asterix:
    env: MinAtarAsterix-v0
    methods:
      nothing set:
        {algo: feedback_svpg, config: nothing_set, set: &game {n_timesteps: 500_000, n_envs: 16, policy: CnnRWTAPolicy}}
      fixed horizon: {algo: feedback_svpg, config: nothing_set, set: {<<: *game, gae_lambda: 0.95}, seeds: [60]}
      random: {algo: random, seeds: 1}
