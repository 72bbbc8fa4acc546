# FeedbackSVPG's tuned entries at 1M steps, on rates and on few spike steps. The cheetah's is in `long_runs`.
checkpoints: 5
validation_episodes: 5
test_episodes: 20
sweep_episodes: 20
sweeps: {spike_steps: [4, 16]}
tasks:
  LunarLander:
    env: LunarLander-v3
    validation_episodes: 40
    test_episodes: 100
    sweep_episodes: 100
    methods: &methods
      FeedbackSVPG: {algo: feedback_svpg}
      random: {algo: random, seeds: 1}
  Hopper: {env: Hopper-v5, methods: *methods}
  Walker2d: {env: Walker2d-v5, methods: *methods}
