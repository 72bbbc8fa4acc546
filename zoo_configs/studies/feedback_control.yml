# Feedback credit on Gymnasium's control tasks. Each control differs from it in one setting alone.
seeds: 3
checkpoints: 5
validation_episodes: 30
tasks:
  CartPole:
    env: CartPole-v1
    methods: &methods
      feedback:
      paper's rule: {seeds: 1, set: {hidden_credit: sampled}}
      linear: {seeds: 1, set: {policy_kwargs: {n_circuits: 0}}}
  Acrobot: {env: Acrobot-v1, methods: *methods}
  Pendulum: {env: Pendulum-v1, methods: *methods}
  LunarLander: {env: LunarLander-v3, methods: *methods}
