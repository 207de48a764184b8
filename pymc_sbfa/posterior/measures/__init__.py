"""Numbers that describe a fit: variance, reliability, fit and rotations."""
