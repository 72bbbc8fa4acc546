# ReplaySVPG with nothing set, after 100,000 steps of one env. The last model is scored.
seeds: [175, 176, 177]
checkpoints: 1
validation_episodes: 1
test_episodes: 20
tasks:
  HalfCheetah:
    env: HalfCheetah-v5
    methods: &both
      ReplaySVPG: &ours {algo: replay_svpg}
      on 16 spike steps: {algo: replay_svpg, dynamics: {coding: spike, spike_steps: 16}}
  Hopper: {env: Hopper-v5, seeds: [200, 201, 202], methods: *both}
  Walker2d: {env: Walker2d-v5, methods: *both}
  Ant: {env: Ant-v5, methods: *both}
  Reacher: {env: Reacher-v5, test_episodes: 100, methods: &alone {ReplaySVPG: *ours}}
  Pusher: {env: Pusher-v5, test_episodes: 100, methods: *alone}
  LunarLander: {env: LunarLander-v3, test_episodes: 100, methods: *alone}
  InvertedDoublePendulum: {env: InvertedDoublePendulum-v5, methods: *alone}
