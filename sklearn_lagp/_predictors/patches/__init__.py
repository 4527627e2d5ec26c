"""The cells, cache and solved GPs behind `PatchedPredictor`."""
