"""The fitted model of one response in scaled units, and how it predicts."""
