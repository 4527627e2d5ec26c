"""The route from the latent function's moments to y's mean, std, distribution and draws."""
