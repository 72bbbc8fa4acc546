# BPTT at the paper's sizes and optimizers: svpg train --algo bptt
MNISTBandit-v0: &mnist {extends: bp}
NoisyMNISTBandit-v0: *mnist

DiscreteInvertedPendulum-v0: &pendulum {extends: bp}
NoisyInvertedPendulum-v0: *pendulum
VariableInvertedPendulum-v0: *pendulum
