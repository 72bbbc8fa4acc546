# With nothing set: FeedbackSVPG on bandits and on tasks that had no part in choosing its defaults, and SVPG on
# LunarLander. The last model is the one scored.
checkpoints: 1
validation_episodes: 1
tasks:
  Parity of 2 bits:
    env: ParityBandit-v0
    env_kwargs: {n_bits: 2}
    methods: &bandit
      FeedbackSVPG: {algo: feedback_svpg}
  Parity of 4 bits: {env: ParityBandit-v0, env_kwargs: {n_bits: 4}, methods: *bandit}
  Parity of 6 bits: {env: ParityBandit-v0, env_kwargs: {n_bits: 6}, methods: *bandit}
  MNIST: {env: MNISTBandit-v0, methods: *bandit, sweeps: {spike_steps: [200]}}
  InvertedDoublePendulum:
    env: InvertedDoublePendulum-v5
    seeds: 1
    test_episodes: 20
    methods: &untried
      FeedbackSVPG: {algo: feedback_svpg, set: {n_timesteps: 200_000}}
      random: {algo: random}
  Reacher: {env: Reacher-v5, seeds: 1, methods: *untried}
  Swimmer: {env: Swimmer-v5, seeds: 1, test_episodes: 20, methods: *untried}
  MountainCar: {env: MountainCar-v0, seeds: 1, methods: *untried}
  LunarLander:
    env: LunarLander-v3
    seeds: 1
    methods:
      SVPG: {config: nothing_set, set: {n_timesteps: 500_000}}
