# Robust training under noises, removal and attacks.
checkpoints: 1
tasks:
  MNIST: &digits
    env: MNISTBandit-v0
    env_kwargs: {as_image: true}
    seeds: 1
    sweeps:
      input_gaussian: [0.6]
      removed_synapses: [0.3]
      removed_neurons: [0.3]
      input_salt_and_pepper: [0.3]
      input_uniform: [0.8]
    methods:
      FeedbackSVPG: {config: robust}
      on spikes: {config: robust, dynamics: {coding: spike, decision_margin: 12}}
  MNIST attacked:
    <<: *digits
    sweep_episodes: 1000
    sweeps:
      attack_worst: [0.1, 0.3]
    methods:
      FeedbackSVPG: {config: robust}
  Pendulum:
    env: VariableInvertedPendulum-v0
    validation_episodes: 5
    test_episodes: 20
    sweep_episodes: 20
    sweeps:
      length: [0.16, 0.2, 0.25, 0.3, 0.5, 1, 1.5, 3, 4, 4.5, 4.9, 6]
    methods:
      FeedbackSVPG: {config: robust}
