# One cheetah lives for 10M steps. Every 500k steps two of its motors are reversed, or mended again.
seeds: [20]
checkpoints: 1
validation_episodes: 1
test_episodes: 20
tasks:
  reversed and mended:
    env: HalfCheetah-v5
    life:
      steps: 10_000_000
      changes: [{at: 500_000, reversed_motors: [0, 3]}, {at: 1_000_000}]
      period: 1_000_000
      window: 50_000
    methods:
      OnlineSVPG: {algo: online_svpg}
