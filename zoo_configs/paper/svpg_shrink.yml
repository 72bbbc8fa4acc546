# SVPG-shrink: the paper's settings with fewer circuits, to match the baselines' number of weights.
MNISTBandit-v0: &mnist {extends: svpg, policy_kwargs: {n_circuits: 17}}
NoisyMNISTBandit-v0: *mnist

DiscreteInvertedPendulum-v0: &pendulum {extends: svpg, policy_kwargs: {n_circuits: 3}}
NoisyInvertedPendulum-v0: *pendulum
VariableInvertedPendulum-v0: *pendulum
