# With nothing set: FeedbackSVPG on one-step tasks, and SVPG on LunarLander. The last model is scored.
seeds: [60, 61, 62]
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
  LunarLander:
    env: LunarLander-v3
    seeds: [60]
    methods:
      SVPG: {config: nothing_set, set: {n_timesteps: 500_000}}
