# The 1M-step entries of feedback_svpg.yml, on rates and on spikes.
seeds: 1
checkpoints: 5
validation_episodes: 5
test_episodes: 20
sweep_episodes: 20
tasks:
  HalfCheetah:
    env: HalfCheetah-v5
    methods: &methods
      FeedbackSVPG: {algo: feedback_svpg, sweeps: {spike_steps: [200]}}
  Hopper: {env: Hopper-v5, methods: *methods}
  Walker2d: {env: Walker2d-v5, methods: *methods}
  LunarLander: {env: LunarLander-v3, test_episodes: 100, sweep_episodes: 100, methods: *methods}
