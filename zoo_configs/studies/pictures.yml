# The `conv` config, beside the same agent with nothing set, PPO with a ReLU CNN of the same shape and, on Doom, a blind
# agent. It needs `pip install minatar vizdoom`.
seeds: 2
checkpoints: 1
tasks:
  MNIST:
    env: MNISTBandit-v0
    env_kwargs: {as_image: true}
    methods:
      conv: &digits {config: conv, seeds: [60, 61, 62]}
      conv, on spikes: {<<: *digits, dynamics: {coding: spike, decision_margin: 24}, probes: [operations]}
      nothing set: {algo: feedback_svpg, seeds: [60], set: {policy: CnnRWTAPolicy}}
  Breakout: &minatar
    env: MinAtarBreakout-v0
    checkpoints: 4
    validation_episodes: 50
    methods: &games
      FeedbackSVPG: &ours {config: conv, seeds: [60, 61]}
      nothing set: &defaults
        algo: feedback_svpg
        config: nothing_set
        seeds: [60, 61, 62]
        set: {policy: CnnRWTAPolicy, n_timesteps: 5_000_000, n_envs: 32}
      PPO: &ppo {algo: ppo, config: conv_ppo, seeds: 1}
      random: {algo: random}
  Space Invaders:
    <<: *minatar
    env: MinAtarSpaceInvaders-v0
    methods: {<<: *games, nothing set: {<<: *defaults, seeds: [60]}}
  Defend the center:
    env: DoomDefendTheCenter-v0
    validation_episodes: 5
    test_episodes: 50
    methods: &doom
      FeedbackSVPG: *ours
      nothing set: {<<: *defaults, seeds: [60], set: &eight {policy: CnnRWTAPolicy, n_timesteps: 200_000, n_envs: 8}}
      blind: {config: conv, seeds: 1, set: {env_kwargs: {blind: true}}}
      PPO: *ppo
  Health gathering:
    env: DoomHealthGathering-v0
    validation_episodes: 5
    test_episodes: 50
    methods:
      <<: *doom
      nothing set: {<<: *defaults, seeds: [60], set: {<<: *eight, n_timesteps: 120_000, eval_env_kwargs: {shaped: false}}}
