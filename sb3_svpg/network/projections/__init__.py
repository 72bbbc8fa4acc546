"""The synapses between two layers. Each kind has a plain torch class, and one with the same methods on the kernels."""
