# Every kind of job in a few minutes, to try the tools. The budgets are too small for its scores to mean much.
seeds: 2
checkpoints: 3
probes: [weights, response, costs]
tasks:
  MNIST:
    env: MNISTBandit-v0
    test_episodes: 1000
    sweep_episodes: 500
    sweeps:
      input_gaussian: [0, 0.3, 0.6]
      input_salt: [0, 0.1, 0.3]
      parameter_gaussian: [0, 0.1, 0.5]
      relative_gaussian: [0, 1, 2]
    methods:
      SVPG: {set: {n_timesteps: 60_000}}
      SVPG feedback: {config: svpg_with_feedback, set: &budget {n_timesteps: 60_000}}
      SVPG spike dexp: {config: spike_dexp, set: {<<: *budget, policy_kwargs: {spike_steps: 20}}}
      BP: {algo: bp, set: *budget}
      ANN2SNN: {algo: ann2snn, set: *budget}
      EP: {algo: ep, set: *budget}
  Pendulum:
    env: DiscreteInvertedPendulum-v0
    validation_episodes: 5
    test_episodes: 10
    sweep_episodes: 5
    sweeps:
      input_uniform: [0, 0.2, 0.4]
      length: [0.5, 1.5, 4]
    methods:
      SVPG feedback: {config: svpg_with_feedback, set: &steps {n_timesteps: 25_000}}
      BP: {algo: bp, set: *steps}
