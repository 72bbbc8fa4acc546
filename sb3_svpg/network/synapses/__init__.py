"""How weights change: the optimizer's step, feedback synapses, pruning and rounding."""
