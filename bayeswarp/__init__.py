"""Intensity estimation, with uncertainty, for event trials that are warped in time."""
