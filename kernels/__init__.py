"""Compiled kernels: arrays in, arrays out. Installed as `fastzdm.kernels`."""
