"""Other likelihoods: expectation propagation around the same steps."""
