"""Numba kernels for the CPU: arrays in, arrays out.

They check no bounds. :mod:`sb3_svpg.network.fast` validates every shape before it calls one.
"""
