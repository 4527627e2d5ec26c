"""Functions that are taken from y before the GPs see it, and added back unclamped."""
