# The paper's whole protocol: 10 seeds, 50,000 MNIST updates, a checkpoint every 100, and every test episode at every
# level. Checkpoints are chosen on validation; the paper's choice, the best on test, is reported beside it.
seeds: 10
probes: [weights, response, costs]
tasks:
  MNIST:
    env: MNISTBandit-v0
    checkpoints: 500
    track_test: true
    sweeps:
      input_gaussian: [0.0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0, 1.1, 1.2, 1.3, 1.4, 1.5, 1.55]
      input_salt: &shares [0.0, 0.05, 0.1, 0.15, 0.2, 0.25, 0.3, 0.35, 0.4, 0.45, 0.5]
      input_salt_and_pepper: *shares
      input_gaussian_and_salt: *shares
      parameter_gaussian: &gaussian [0, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0]
      parameter_uniform: &uniform [0, 0.1, 0.2, 0.35, 0.5, 1.0, 1.5, 2.0, 2.5, 3.0, 3.5, 4.0]
      relative_gaussian: &relative [0, 0.25, 0.5, 1.0, 1.5, 2.0, 2.5, 3.0, 3.5, 4.0]
      relative_uniform: *relative
    methods:
      SVPG:
      SVPG-shrink: {config: svpg_shrink}
      linear: &linear {set: {policy_kwargs: {n_circuits: 0}}}
      SVPG feedback: {config: svpg_with_feedback, set: &budget {n_timesteps: 5_000_000}}
      BP: {algo: bp}
      BP tuned: {algo: bp, config: bp_tuned, set: *budget}
      BPTT: {algo: bptt}
      ANN2SNN: {algo: ann2snn}
      EP: {algo: ep}
      SVPG spike rect: {config: spike_rect, set: &as_rates {<<: *budget, ent_coef: 0.1}}
      SVPG spike dexp: {config: spike_dexp, set: *as_rates}
  Pendulum:
    env: DiscreteInvertedPendulum-v0
    checkpoints: 50
    sweeps:
      input_gaussian: *shares
      input_uniform: *shares
      parameter_gaussian: *gaussian
      parameter_uniform: *uniform
      relative_gaussian: *relative
      relative_uniform: *relative
      length: [0.16, 0.3, 0.5, 1.0, 1.5, 2.0, 2.5, 3.0, 3.5, 4.0, 4.5, 4.9]
      thickness: [0.02, 0.04, 0.06, 0.08, 0.1, 0.12, 0.14, 0.16, 0.18, 0.2, 0.22, 0.24, 0.26, 0.28, 0.3]
      length_and_thickness: [0.32, 0.64, 0.96, 1.28, 1.6, 1.92, 2.24, 2.56, 2.88, 3.2, 3.52, 3.84, 4.16, 4.48, 4.8]
    methods:
      SVPG:
      SVPG-shrink: {config: svpg_shrink}
      linear: *linear
      SVPG feedback: {config: svpg_with_feedback}
      BP: {algo: bp}
      BP tuned: {algo: ppo, config: bp_tuned}
      BPTT: {algo: bptt}
      ANN2SNN: {algo: ann2snn}
      SVPG spike rect: {config: spike_rect}
      SVPG spike dexp: {config: spike_dexp}
