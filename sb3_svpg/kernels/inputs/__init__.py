"""From observations to input rates: scaling, running moments, memory and novelty."""
