"""Sparse Bayesian factor analysis with an unknown number of factors, for PyMC."""

__version__ = "0.1.0"
