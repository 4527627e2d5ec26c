"""Choosing the model: the candidates, their score, and the choice."""
