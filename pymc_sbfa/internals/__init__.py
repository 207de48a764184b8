"""Every tie to the insides of another library. Each has a test of its premise.

PyMC's and PyTensor's are in `hooks`. Numba's are `addresses`, `linking` and `caching`; they are
reached through `shortcuts`, which does without any that this version of Numba does not allow.
"""
