"""Plots. Each draws on the `ax` that it is given, or on a new figure, and returns the axes."""

from bayeswarp.plots.events import raster
from bayeswarp.plots.judging import comparison, confusion, count_dispersion, time_rescaling
from bayeswarp.plots.regression import predictions, timing_slope
from bayeswarp.plots.templates import difference, population, template
from bayeswarp.plots.timing import latencies, warps
from bayeswarp.plots.units import slopes

__all__ = [
    "comparison",
    "confusion",
    "count_dispersion",
    "difference",
    "latencies",
    "population",
    "predictions",
    "raster",
    "slopes",
    "template",
    "time_rescaling",
    "timing_slope",
    "warps",
]
