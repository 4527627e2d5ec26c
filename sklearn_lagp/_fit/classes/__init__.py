"""Fits one kernel to more than two classes, and counts the trials in weighted labels."""
