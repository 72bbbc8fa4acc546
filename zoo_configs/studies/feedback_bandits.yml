# Feedback credit on one-step tasks. Each control differs from it in one setting alone.
seeds: 3
tasks:
  XOR:
    env: ParityBandit-v0
    methods: &parity
      feedback:
      paper's rule: {seeds: 1, set: {hidden_credit: sampled}}
      linear: {seeds: 1, set: {policy_kwargs: {n_circuits: 0, connections: [state_action]}}}
  4-bit parity:
    env: ParityBandit-v0
    env_kwargs: {n_bits: 4}
    methods: *parity
  MNIST:
    env: MNISTBandit-v0
    methods:
      feedback: &small {config: svpg_with_feedback, train_env: NoisyMNISTBandit-v0}
      paper's rule: {<<: *small, seeds: 1, set: &sampled {hidden_credit: sampled}}
      linear: {<<: *small, seeds: 1, set: &linear {policy_kwargs: {n_circuits: 0}}}
  MNIST, large:
    env: MNISTBandit-v0
    methods:
      feedback: {<<: &large {config: svpg_with_feedback_large, train_env: NoisyMNISTBandit-v0}, sweeps: {spike_steps: [200]}}
      paper's rule: {<<: *large, seeds: 1, set: *sampled}
      linear: {<<: *large, seeds: 1, set: *linear}
  MNIST, trained with noise:
    env: MNISTBandit-v0
    sweeps: {input_gaussian: [0, 0.3, 0.6, 0.9]}
    methods:
      feedback: &noisy {config: svpg_with_feedback_noise, train_env: NoisyMNISTBandit-v0}
      paper's rule: {<<: *noisy, seeds: 1, set: *sampled}
      linear: {<<: *noisy, seeds: 1, set: *linear}
  MNIST, hidden-hidden synapses:
    env: MNISTBandit-v0
    checkpoints: 1
    probes: [settling]
    methods:
      without:
        config: svpg_with_feedback
        set: {n_timesteps: 300_000}
      with, sequential:
        config: svpg_with_feedback
        set:
          n_timesteps: 300_000
          policy_kwargs: {connections: &all [state_hidden, state_action, hidden_hidden, hidden_action]}
      with, synchronous:
        config: svpg_with_feedback
        set: {n_timesteps: 300_000, policy_kwargs: {connections: *all, settling: synchronous}}
