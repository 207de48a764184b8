"""A correlation or covariance matrix, in place of the rows behind it."""
