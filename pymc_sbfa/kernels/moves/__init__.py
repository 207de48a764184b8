"""The moves of a sweep, one to a module."""
