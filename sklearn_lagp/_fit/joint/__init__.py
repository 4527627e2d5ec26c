"""Several outputs: one coregionalised model of them all."""
