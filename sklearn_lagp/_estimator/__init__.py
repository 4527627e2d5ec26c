"""What the two local regressors share: their methods, and the user's units and row numbers."""
