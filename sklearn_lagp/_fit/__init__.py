"""Fitting. `pipeline.fit_target` runs the steps of docs/method.md, which each have a folder."""
