# "Spike dexp": the paper's rule on simulated spikes, with the double exponential window.
MNISTBandit-v0: &mnist {extends: spike_rect, policy_kwargs: {window: double_exponential}}
NoisyMNISTBandit-v0: *mnist

DiscreteInvertedPendulum-v0: &pendulum {extends: spike_rect, policy_kwargs: {window: double_exponential}}
NoisyInvertedPendulum-v0: *pendulum
VariableInvertedPendulum-v0: *pendulum
