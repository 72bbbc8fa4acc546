# The `conv` config, beside PPO with a ReLU CNN of the same shape and, on Doom, blind. The last model is scored.
seeds: 2
checkpoints: 1
tasks:
  MNIST:
    env: MNISTBandit-v0
    env_kwargs: {as_image: true}
    methods:
      conv: &digits {config: conv, seeds: 3}
      conv, on spikes: {<<: *digits, dynamics: {coding: spike, decision_margin: 24}, probes: [operations]}
      nothing set: {algo: feedback_svpg, set: {policy: CnnRWTAPolicy}}
  Breakout: &minatar
    env: MinAtarBreakout-v0
    checkpoints: 4
    validation_episodes: 50
    methods:
      FeedbackSVPG: {config: conv}
      PPO: &ppo {algo: ppo, config: conv_ppo, seeds: 1}
      random: {algo: random}
  Space Invaders: {<<: *minatar, env: MinAtarSpaceInvaders-v0}
  Defend the center:
    env: DoomDefendTheCenter-v0
    validation_episodes: 5
    test_episodes: 50
    methods: &doom
      FeedbackSVPG: {config: conv}
      blind: {config: conv, seeds: 1, set: {env_kwargs: {blind: true}}}
      PPO: *ppo
  Health gathering: {env: DoomHealthGathering-v0, validation_episodes: 5, test_episodes: 50, methods: *doom}
