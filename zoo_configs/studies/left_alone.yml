# Is OnlineSVPG safe to leave alone? Nothing is set, and each seed's last model is scored.
seeds: [160, 161, 162, 163, 164, 165, 166, 167, 168, 169]
checkpoints: 1
validation_episodes: 1
tasks:
  Hopper:
    env: Hopper-v5
    test_episodes: 10
    methods: &methods {OnlineSVPG: {algo: online_svpg}, random: {algo: random, seeds: 1}}
  Pendulum: {env: Pendulum-v1, test_episodes: 50, methods: *methods}
