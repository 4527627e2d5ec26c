"""Learning the kernel: marginal likelihoods, their prior, and Fisher scoring."""
