"""NIR graphs, for spiking simulators."""
