"""What the moves share: the state, the priors and the regressions."""
