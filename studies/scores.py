"""How far an estimate is from the truth, and how often its bands hold it."""

import numpy as np
import xarray as xr

from alignment.warps import Array, evaluate, identity
from bayeswarp import Fit
from studies.scenarios import TIME, Case, Truth

LEVEL = 0.9
NORMS = ["L1", "L2", "Linf"]
SILENT = 0.01  # share of its peak under which a template is left out of coverage
CLEARANCE = 0.05  # how far from a template's support a time is well outside it
KINDS = {"pointwise": "", "simultaneous": "_simultaneous"}


def errors(estimate: Array, truth: Array) -> Array:
    """Give `NORMS` of the error, as sums over the 1,001 times: the scale of the paper's table."""
    error = (evaluate(estimate, TIME).reshape(truth.shape) - truth).reshape(-1, len(TIME))
    return np.array([np.linalg.norm(error, order, axis=-1).mean() for order in (1, 2, np.inf)])


def convergence(fit: Fit) -> dict[str, float]:
    """Give the sampler's diagnostics, if there was one, and the draws that it ended on."""
    if (found := fit.diagnostics) is None:
        return {}
    return {
        "converged": found.converged,
        "max_rhat": found.max_rhat,
        "min_ess": found.min_ess,
        "divergences": found.divergences,
        "draws": fit.settings.chains * fit.settings.draws,
    }


def band_scores(fit: Fit, case: Case) -> dict[str, xr.DataArray]:
    """Give `coverage` and `width` over (band, curve, kind), each band against its own truth."""
    bands = [band for band in ("sample", "population") if band in case.truths]
    curves = ["template"] if fit.model.warp == "none" else ["template", "warps"]
    scores = np.empty((2, len(bands), len(curves), len(KINDS)))
    for b, band in enumerate(bands):
        summary = fit.summary(LEVEL, band=band)
        for c, curve in enumerate(curves):
            for k, kind in enumerate(KINDS):
                scores[:, b, c, k] = score_band(summary, case.truths[band], curve, kind)
    coords = {"band": bands, "curve": curves, "kind": list(KINDS)}
    return {"coverage": xr.DataArray(scores[0], coords), "width": xr.DataArray(scores[1], coords)}


def score_band(summary: xr.Dataset, truth: Truth, curve: str, kind: str) -> tuple[float, float]:
    """Give one band's coverage and mean width, or NaN where the method has no such band.

    Pointwise coverage is the share of the judged times at which the band holds the truth, and
    simultaneous coverage the share of the curves that it holds at all of them. A template is
    judged where it is not silent, and its width is relative to its mean there. A warp is judged
    between its ends, and its width is a share of the window.
    """
    prefix = "warp_" if curve == "warps" else ""
    names = [f"{prefix}{side}{KINDS[kind]}" for side in ("lower", "upper")]
    if names[0] not in summary:
        return np.nan, np.nan
    grid = identity(summary.sizes["time"])
    lower, upper = (summary[name].to_numpy().reshape(-1, len(grid)) for name in names)
    if curve == "warps":
        target = evaluate(truth.warps, grid)
        judged, scale = np.broadcast_to((grid > 0) & (grid < 1), target.shape), 1.0
    else:
        target = evaluate(truth.intensity, grid).reshape(lower.shape)
        judged = target > SILENT * target.max(axis=-1, keepdims=True)
        scale = target[judged].mean()
    held = (lower <= target) & (target <= upper)
    coverage = held[judged] if kind == "pointwise" else held.all(axis=-1, where=judged)
    return float(coverage.mean()), float((upper - lower)[judged].mean() / scale)


def band_in_silence(summary: xr.Dataset, template: Array) -> float:
    """Give the band's top well outside a template's support, as a share of the peak; or NaN."""
    distance = np.abs(summary["time"].to_numpy()[:, None] - TIME[template > 0]).min(axis=1)
    outside = summary["upper"].to_numpy()[distance > CLEARANCE]
    return float(outside.max() / template.max()) if outside.size else np.nan
