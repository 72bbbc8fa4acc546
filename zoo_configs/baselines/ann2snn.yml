# ANN2SNN trains as BP does, and acts with spikes: svpg train --algo ann2snn
MNISTBandit-v0: &mnist {extends: bp}
NoisyMNISTBandit-v0: *mnist

DiscreteInvertedPendulum-v0: &pendulum {extends: bp}
NoisyInvertedPendulum-v0: *pendulum
VariableInvertedPendulum-v0: *pendulum
