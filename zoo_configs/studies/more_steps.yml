# ReplaySVPG with nothing set, after 500,000 steps of one env. The last model is scored.
seeds: [180, 181, 182]
checkpoints: 1
validation_episodes: 1
test_episodes: 20
tasks:
  HalfCheetah:
    env: HalfCheetah-v5
    methods: &both
      ReplaySVPG: &ours {algo: replay_svpg, set: {n_timesteps: 500_000}}
      on 16 spike steps: {<<: *ours, dynamics: {coding: spike, spike_steps: 16}}
  Hopper: {env: Hopper-v5, seeds: [205, 206, 207], methods: *both}
  Walker2d: {env: Walker2d-v5, methods: *both}
  Ant: {env: Ant-v5, methods: *both}
