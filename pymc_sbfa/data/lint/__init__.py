"""Signs that the data are not what was meant."""
