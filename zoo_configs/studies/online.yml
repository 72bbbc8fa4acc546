# OnlineSVPG with nothing set: long runs, MNIST, its own feedback against symmetric, spikes, and three tasks that had no
# part in choosing its defaults. The last model is scored.
seeds: [20, 21, 22]
checkpoints: 1
validation_episodes: 1
test_episodes: 20
tasks:
  MNIST:
    env: MNISTBandit-v0
    test_episodes: 10_000
    methods:
      1M steps: &long {algo: online_svpg, set: {n_timesteps: 1_000_000}}
  LunarLander:
    env: LunarLander-v3
    test_episodes: 100
    methods:
      1M steps: *long
      on spikes:
        {algo: online_svpg, seeds: &later [30, 31, 32], set: {n_timesteps: 500_000, policy_kwargs: {coding: spike, spike_steps: 32}}}
  HalfCheetah:
    env: HalfCheetah-v5
    seeds: *later
    methods:
      1M steps: *long
      symmetric feedback: {algo: online_svpg, set: {policy_kwargs: {feedback_synapses: symmetric}}}
  Hopper: {env: Hopper-v5, seeds: *later, methods: {1M steps: *long}}
  Walker2d: {env: Walker2d-v5, seeds: *later, methods: {1M steps: *long}}
  the paper's pendulum:
    env: DiscreteInvertedPendulum-v0
    methods:
      on spikes: {algo: online_svpg, set: {n_timesteps: 100_000, policy_kwargs: {coding: spike, spike_steps: 16}}}
  InvertedDoublePendulum:
    env: InvertedDoublePendulum-v5
    methods: &held_out
      OnlineSVPG: {algo: online_svpg, seeds: *later, set: {n_timesteps: 100_000}}
      Stream AC: {algo: stream_ac, set: {n_timesteps: 100_000}}
  Reacher: {env: Reacher-v5, methods: *held_out}
  Swimmer: {env: Swimmer-v5, methods: *held_out}
