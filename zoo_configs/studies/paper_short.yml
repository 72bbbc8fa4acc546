# The paper's study, shortened for two cores: fewer seeds, small budgets and thin grids.
seeds: 5
checkpoints: 5
probes: [weights, response, costs]
tasks:
  MNIST:
    env: MNISTBandit-v0
    sweep_episodes: 2000
    sweeps:
      input_gaussian: [0, 0.2, 0.4, 0.6, 1.0, 1.55]
      input_salt: &shares [0, 0.05, 0.1, 0.2, 0.5]
      input_salt_and_pepper: *shares
      input_gaussian_and_salt: *shares
      parameter_gaussian: [0, 0.05, 0.1, 0.2, 0.5, 1.0]
      parameter_uniform: [0, 0.2, 0.5, 1, 4]
      relative_gaussian: &relative [0, 0.5, 1, 2, 4]
      relative_uniform: *relative
    methods:
      SVPG: {set: &short {n_timesteps: 300_000}}
      SVPG-shrink: {config: svpg_shrink, set: *short}
      linear: {set: {<<: *short, policy_kwargs: {n_circuits: 0}}}
      SVPG feedback: {config: feedback, set: *short}
      BP: {algo: bp, set: *short}
      BP tuned: {algo: bp, config: bp_tuned, set: *short}
      BPTT: {algo: bptt, seeds: 3, set: *short}
      ANN2SNN: {algo: ann2snn, set: *short}
      EP: {algo: ep, seeds: 3, set: {n_timesteps: 1_500_000}}
      SVPG spike rect: {config: spike_rect, seeds: 3, sweep_episodes: 1000}
      SVPG spike dexp: {config: spike_dexp, seeds: 3, sweep_episodes: 1000}
      SVPG, full budget: {seeds: 3, checkpoints: 100, track_test: true}
  Pendulum:
    env: DiscreteInvertedPendulum-v0
    sweep_episodes: 10
    sweeps:
      input_gaussian: [0.05, 0.1, 0.2, 0.4]
      input_uniform: [0.1, 0.2, 0.3, 0.5]
      parameter_gaussian: [0.1, 0.3, 1.0]
      parameter_uniform: [0.2, 1, 4]
      relative_gaussian: [0.5, 1, 2]
      length: [0.16, 0.6, 1.5, 3, 4, 4.9]
      thickness: [0.02, 0.1, 0.15, 0.3]
      length_and_thickness: [0.32, 1.6, 2.4, 4.8]
    methods:
      SVPG: {set: &steps {n_timesteps: 74_752}}
      SVPG-shrink: {config: svpg_shrink, set: *steps}
      linear: {set: {<<: *steps, policy_kwargs: {n_circuits: 0}}}
      SVPG feedback: {config: feedback, set: *steps}
      BP: {algo: bp, set: *steps}
      BP tuned: {algo: ppo, config: bp_tuned, set: *steps}
      BPTT: {algo: bptt, seeds: 3, set: *steps}
      ANN2SNN: {algo: ann2snn, set: *steps}
      SVPG spike rect: {config: spike_rect, seeds: 3}
      SVPG spike dexp: {config: spike_dexp, seeds: 3}
