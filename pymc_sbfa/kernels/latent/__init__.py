"""The densities of rows, and the draws of their latent cells and weights."""
