# ReplaySVPG with nothing set, after a million steps of one env. The last model is scored. It needs `pip install minatar`.
seeds: [113, 115, 116]
checkpoints: 1
validation_episodes: 1
test_episodes: 100
tasks:
  Breakout:
    env: MinAtarBreakout-v0
    methods: &methods {ReplaySVPG: {algo: replay_svpg, set: {policy: CnnRWTAPolicy, n_timesteps: 1_000_000}}}
  Space Invaders: {env: MinAtarSpaceInvaders-v0, methods: *methods}
