"""How kernels are compiled, cached and called. Nothing outside this folder touches Numba's internals."""
