# Training with spikes against training with rates, and the score against the length of a decision.
seeds: 3
tasks:
  MNIST:
    env: MNISTBandit-v0
    checkpoints: 5
    sweeps: {spike_steps: [2, 5, 10, 25, 50, 200]}
    methods:
      SVPG rate: {set: {n_timesteps: 300_000, ent_coef: 0.3}}
      SVPG spike rect: {config: spike_rect, sweeps: {}}
      SVPG spike dexp: {config: spike_dexp}
  Pendulum:
    env: DiscreteInvertedPendulum-v0
    checkpoints: 5
    methods:
      SVPG spike rect: {config: spike_rect}
      SVPG spike dexp: {config: spike_dexp}
