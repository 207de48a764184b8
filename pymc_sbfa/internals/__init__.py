"""Every tie to the insides of another library. Each has a test of its premise.

Numba's are `addresses`, `linking` and `caching`. They are reached through `shortcuts`, which does
without any that this version of Numba does not allow.
"""
