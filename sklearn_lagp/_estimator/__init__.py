"""The estimators' methods: they check arguments, and call `_fit`, `_model` and `_reports`."""
