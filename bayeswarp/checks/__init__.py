"""Whether the events look like draws from the fitted model."""

import numpy as np
import xarray as xr

from bayeswarp.checks.dispersion import count_dispersion
from bayeswarp.checks.rescaling import time_rescaling
from bayeswarp.checks.wording import verdicts, warnings_from
from bayeswarp.result.fit import Fit, record_of

__all__ = ["check", "verdicts", "warnings_from"]


def check(fit: Fit) -> xr.Dataset:
    """Compare the intervals and the counts with those of posterior predictive trials.

    The result follows from the fit's seed. `verdicts` and `warnings_from` read it.

    Returns
    -------
    xarray.Dataset
        Of all units together:

        - `rescaled` (quantile): the share of rescaled intervals up to each quantile, with the
          replicates' mean `rescaled_expected` and envelope `rescaled_lower`, `rescaled_upper`.
        - `interval_variation`: their coefficient of variation, over that of the replicates.
        - `n_intervals`: how many were examined. A large data set is sampled.
        - `dispersion`: the counts' variance about their fitted means, over those means, with the
          range `dispersion_lower`, `dispersion_upper` that the model allows.

        Where the data has units, the same again for each, as `unit_rescaled` and so on. Envelopes
        hold for all quantiles and units at once. NaN means too few events to judge.

    Examples
    --------
    >>> import bayeswarp as bw
    >>> timetable = bw.Trials.from_arrays([np.arange(0.02, 1, 0.04) + k / 997 for k in range(12)])
    >>> fit = bw.fit(timetable, bw.Model(warp="none"), method="laplace", rng=0)
    >>> verdicts(check(fit))["intervals"]["verdict"]
    'regular'
    """
    draws, units = record_of(fit).posterior, fit.trials.units
    rng = np.random.default_rng(fit.settings.seed)
    rows = xr.merge([time_rescaling(draws, rng), count_dispersion(draws, rng)])
    checks = rows.isel(row=0).assign_attrs(gain=int(fit.model.gain))
    if units is None:
        return checks
    each = rows.isel(row=slice(1, None)).rename(row="unit").assign_coords(unit=np.asarray(units))
    return checks.assign({f"unit_{name}": values for name, values in each.items()})
