"""Holding rows out: one at a time, or in blocks like the gaps between the rows."""
