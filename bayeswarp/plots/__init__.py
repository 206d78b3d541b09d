"""Plots. Each draws on the `ax` that it is given, or on a new figure, and returns the axes."""

from bayeswarp.plots.events import raster
from bayeswarp.plots.templates import difference, population, template
from bayeswarp.plots.timing import latencies, warps

__all__ = ["difference", "latencies", "population", "raster", "template", "warps"]
