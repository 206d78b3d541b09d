"""Intensity estimation for Poisson processes with compositional noise."""

from alignment.estimator import estimate_intensity

__all__ = ["estimate_intensity"]
