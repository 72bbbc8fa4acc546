# FeedbackSVPG with nothing set at the budgets of its tuned entries, the cheetah's entry, and ten million steps of Ant.
seeds: [50, 51, 52]
checkpoints: 5
validation_episodes: 5
test_episodes: 20
tasks:
  HalfCheetah:
    env: HalfCheetah-v5
    methods:
      nothing set: &untuned {algo: feedback_svpg, config: nothing_set, set: {n_timesteps: 1_000_000, n_envs: 16}}
      tuned: {algo: feedback_svpg, sweeps: {spike_steps: [4, 16]}, sweep_episodes: 20}
      random: &random {algo: random, seeds: 1}
  LunarLander:
    env: LunarLander-v3
    validation_episodes: 40
    test_episodes: 100
    methods: &methods {nothing set: *untuned, random: *random}
  Hopper: {env: Hopper-v5, methods: *methods}
  Walker2d: {env: Walker2d-v5, methods: *methods}
  Ant:
    env: Ant-v5
    seeds: [50]
    checkpoints: 20
    validation_episodes: 10
    test_episodes: 50
    methods:
      nothing set: {<<: *untuned, set: {n_timesteps: 10_000_000, n_envs: 16}}
