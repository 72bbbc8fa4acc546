# The paper's two experiments at its own settings, and SVPG's defaults on CartPole.
tasks:
  MNIST:
    env: MNISTBandit-v0
    seeds: [60, 61, 62]
    checkpoints: 100
    track_test: true
    sweeps: {spike_steps: [200]}
    methods:
      SVPG:
  Pendulum:
    env: DiscreteInvertedPendulum-v0
    seeds: &five [60, 61, 62, 63, 64]
    methods:
      SVPG:
  CartPole:
    env: CartPole-v1
    seeds: *five
    checkpoints: 1  # the last model, as learn() leaves it
    methods:
      SVPG, all defaults: {config: nothing_set}
