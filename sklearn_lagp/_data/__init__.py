"""Training rows, their numbering, and the map from the user's units to the model's."""
