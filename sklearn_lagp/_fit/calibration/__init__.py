"""Calibration: corrections that make the intervals cover held-out rows."""
