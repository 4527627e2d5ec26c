"""The parts of a GP that the layers above share: kernels, indexed rows and dense algebra."""
