# The networks of `robustness`, on a third of its budget, with parts removed and under attacks that they cannot bear.
seeds: [60]
checkpoints: 1
tasks:
  MNIST: &digits
    env: MNISTBandit-v0
    env_kwargs: {as_image: true}
    sweeps:
      removed_synapses: [0.3]
      removed_neurons: [0.3]
      removed_competitors: [0.3]
    methods:
      FeedbackSVPG: {config: robust, set: {n_timesteps: 400_000}}
      backprop: {config: bp_robust, set: {n_timesteps: 400_000}}
      linear:
        config: robust
        set: {n_timesteps: 400_000, policy: RWTAPolicy, hidden_decay: 0, policy_kwargs: {n_circuits: 0, convolutions: null}}
  MNIST attacked:
    <<: *digits
    sweep_episodes: 250
    sweeps:
      attack_worst: [0.3, 0.4, 0.45, 0.5]
