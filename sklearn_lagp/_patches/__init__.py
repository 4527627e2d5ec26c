"""Local GPs that neighbouring sites share, and their smooth blend."""

from .model import PatchedModel

__all__ = ["PatchedModel"]
