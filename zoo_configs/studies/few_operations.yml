# Score against operations, with the baselines counted in the same way.
checkpoints: 1
probes: [operations]
tasks:
  MNIST:
    env: MNISTBandit-v0
    methods:
      sparse, on spikes: {config: sparse, seeds: &seeds [60, 61, 62], dynamics: {coding: spike}}
      sparse, 1 step: {config: sparse, seeds: *seeds, dynamics: {coding: spike, spike_steps: 1}}
      sparse, on rates: {config: sparse, seeds: *seeds}
      sparse_conv, on spikes: {config: sparse_conv, seeds: *seeds, dynamics: {coding: spike}}
      sparse_conv, on rates: {config: sparse_conv, seeds: *seeds}
      learned on spikes: {config: spike_learning, seeds: *seeds}
      MLP: &baseline
        algo: bp
        config: bp_tuned
        set:
          n_timesteps: 500_000
          env_kwargs: {shift: 1}
          eval_env_kwargs: {shift: 0}
          policy_kwargs: {net_arch: {pi: [400], vf: []}}
      ANN2SNN: {<<: *baseline, algo: ann2snn}
      BPTT: {<<: *baseline, algo: bptt}
  LunarLander:
    env: LunarLander-v3
    checkpoints: 4
    methods:
      learned on spikes: {config: spike_learning, seeds: *seeds}
