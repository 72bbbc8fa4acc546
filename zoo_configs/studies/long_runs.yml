# Long runs of FeedbackSVPG: the cheetah's tuned entry, on rates and on few spike steps, and ten million steps of Ant.
seeds: [50, 51, 52]
checkpoints: 5
validation_episodes: 5
test_episodes: 20
tasks:
  HalfCheetah:
    env: HalfCheetah-v5
    methods:
      tuned: {algo: feedback_svpg, sweeps: {spike_steps: [4, 16]}, sweep_episodes: 20}
      random: {algo: random, seeds: 1}
  Ant:
    env: Ant-v5
    seeds: [50]
    checkpoints: 20
    validation_episodes: 10
    test_episodes: 50
    methods:
      nothing set: {algo: feedback_svpg, config: nothing_set, set: {n_timesteps: 10_000_000, n_envs: 16}}
