"""Numba kernels for the CPU: arrays and named records in, arrays out.

Those of ``products`` check their own shapes. The others check no bounds, so ``network.compiled.fast`` validates
every array before it calls one.
"""
