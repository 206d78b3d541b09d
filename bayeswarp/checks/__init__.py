"""Whether the events look like draws from the fitted model, and whether its bands suffice."""

from collections import defaultdict

import numpy as np
import xarray as xr

from bayeswarp.checks.correlation import mean_correlation, unit_correlation
from bayeswarp.checks.dispersion import count_dispersion
from bayeswarp.checks.events import examined
from bayeswarp.checks.halves import refitted_scatter
from bayeswarp.checks.rescaling import intervals, time_rescaling
from bayeswarp.checks.scatter import band_scatter
from bayeswarp.checks.wording import verdicts, warnings_from
from bayeswarp.result.fit import Fit, record_of

__all__ = ["check", "verdicts", "warnings_from"]


def check(fit: Fit) -> xr.Dataset:
    """Measure the bands against the trials' scatter, and compare the events with the model's.

    The result follows from the fit's seed. `verdicts` and `warnings_from` read it.

    Returns
    -------
    xarray.Dataset
        Of all units together:

        - `scatter`: the templates' sampling error, measured between trials, over the deviation that
          the bands stand for, with the interval `scatter_lower`, `scatter_upper`.
        - `rescaled` (quantile): the share of rescaled intervals up to each quantile, with the
          replicates' mean `rescaled_expected` and envelope `rescaled_lower`, `rescaled_upper`.
        - `interval_variation`: their coefficient of variation, over that of the replicates.
        - `n_intervals`: how many were examined. A large data set is sampled.
        - `dispersion`: the counts' variance about their fitted means, over those means, with the
          range `dispersion_lower`, `dispersion_upper` that the model allows.
        - `correlation`, with two or more units: its mean over pairs of units within a trial, with
          the range `correlation_lower`, `correlation_upper` that the model allows.

        Where the data has units, all but the last again for each, as `unit_rescaled` and so on.
        Envelopes hold for all quantiles and units at once. NaN means too little data to judge.

    Examples
    --------
    >>> import bayeswarp as bw
    >>> timetable = bw.Trials.from_arrays([np.arange(0.02, 1, 0.04) + k / 997 for k in range(12)])
    >>> fit = bw.fit(timetable, bw.Model(warp="none"), method="laplace", rng=0)
    >>> verdicts(check(fit))["intervals"]["verdict"]
    'regular'
    """
    draws, rng = record_of(fit).posterior, np.random.default_rng(fit.settings.seed)
    of_intervals, of_units = defaultdict(list), defaultdict(list)
    for is_data, events in examined(draws, rng):
        of_intervals[is_data].append(intervals(events))
        of_units[is_data].append(mean_correlation(events))
    scatter, rescaled = band_scatter(draws), time_rescaling(of_intervals[True], of_intervals[False])
    rows = xr.merge([scatter, rescaled, count_dispersion(draws, rng)])
    checks = _by_unit(rows, fit).assign_attrs(gain=int(fit.model.gain), noise=fit.model.noise)
    if fit.trials.n_units > 1:
        checks.update(unit_correlation(of_units[True], of_units[False]))
    if _may_align_noise(fit, checks):
        refitted = refitted_scatter(draws, rng)
        larger = refitted["scatter_lower"] > scatter["scatter_lower"]
        checks.update(_by_unit(refitted.where(larger, scatter), fit))
    return checks


def _may_align_noise(fit: Fit, checks: xr.Dataset) -> bool:
    """Say whether events clump in a way that the model can only put down to its warps."""
    judged = verdicts(checks)
    entries = (judged[name] for name in ("intervals", "correlation") if name in judged)
    found = {verdict for entry in entries for verdict in (entry["verdict"], *entry["units"])}
    clumped = bool(found & {"bursty", "mixed", "correlated"})
    return clumped and fit.model.noise == "poisson" and fit.model.warp != "none"


def _by_unit(rows: xr.Dataset, fit: Fit) -> xr.Dataset:
    together, units = rows.isel(row=0), fit.trials.units
    if units is None:
        return together
    each = rows.isel(row=slice(1, None)).rename(row="unit").assign_coords(unit=np.asarray(units))
    return together.assign({f"unit_{name}": values for name, values in each.items()})
