"""A network as the kernels see it."""
