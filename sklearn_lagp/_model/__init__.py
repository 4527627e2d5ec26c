"""The fitted model in the user's units: a `Target` for each output, and what combines them."""
