# The paper's two experiments at its own settings, and SVPG's defaults on CartPole.
tasks:
  MNIST:
    env: MNISTBandit-v0
    seeds: 3
    checkpoints: 100
    track_test: true
    sweeps: {spike_steps: [200]}
    methods:
      SVPG:
  Pendulum:
    env: DiscreteInvertedPendulum-v0
    seeds: 5
    methods:
      SVPG:
  CartPole:
    env: CartPole-v1
    seeds: 5
    checkpoints: 1  # the last model, as learn() leaves it
    methods:
      SVPG, all defaults: {config: nothing_set}
