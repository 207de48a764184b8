"""The random variables of a factor model. Each can be drawn from and has a log density."""
