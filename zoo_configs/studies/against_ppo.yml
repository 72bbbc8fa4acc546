# FeedbackSVPG with nothing set, against SB3's PPO with settings like ours, and with its defaults and VecNormalize.
# The last model is the one scored.
seeds: [20, 21, 22]
checkpoints: 1
validation_episodes: 1
test_episodes: 20
tasks:
  CartPole:
    env: CartPole-v1
    methods: &short
      FeedbackSVPG: {algo: feedback_svpg, config: nothing_set, set: {n_timesteps: 100_000}, seeds: [30, 31, 32]}
      matched PPO: {config: matched_ppo, set: {n_timesteps: 100_000}}
      default PPO: {algo: ppo, set: {n_timesteps: 100_000, normalize: true}, seeds: 3}
      random: {algo: random, seeds: 1}
  FrozenLake:
    env: FrozenLake-v1
    test_episodes: 1000
    methods:
      <<: *short
      default PPO: {algo: ppo, set: {n_timesteps: 100_000, normalize: {norm_obs: false}}, seeds: 3}
  Acrobot:
    env: Acrobot-v1
    test_episodes: 100
    methods: &long
      FeedbackSVPG: {algo: feedback_svpg, config: nothing_set, set: {n_timesteps: 300_000}, seeds: [30, 31, 32]}
      matched PPO: {config: matched_ppo}
      default PPO: {algo: ppo, set: {n_timesteps: 300_000, normalize: true}, seeds: 3}
      random: {algo: random, seeds: 1}
  Pendulum: {env: Pendulum-v1, test_episodes: 100, methods: *long}
  LunarLander: {env: LunarLander-v3, test_episodes: 100, methods: *long}
  Hopper: {env: Hopper-v5, methods: *long}
  HalfCheetah: {env: HalfCheetah-v5, methods: *long}
  Walker2d: {env: Walker2d-v5, methods: *long}
  Ant: {env: Ant-v5, methods: *long}
