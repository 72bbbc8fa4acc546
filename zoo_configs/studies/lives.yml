# Two of a trained cheetah's six motors are reversed, and each method goes on learning. The trainings are those of
# `against_ppo` and `against_stream_ac`, so a shared `--cache` saves them.
seeds: [20, 21, 22]
checkpoints: 1
validation_episodes: 1
test_episodes: 20
tasks:
  reversed motors:
    env: HalfCheetah-v5
    life:
      steps: 120_000
      changes: [{at: 20_000, reversed_motors: [0, 3]}]
    methods:
      OnlineSVPG: {algo: online_svpg}
      frozen: {algo: online_svpg, frozen: true}
      Stream AC: {algo: stream_ac}
      FeedbackSVPG: {algo: feedback_svpg, config: nothing_set, set: {n_timesteps: 300_000}}
      matched PPO: {config: matched_ppo}
