"""A fit with the further groups that ArviZ's own workflow needs."""

from dataclasses import replace

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from alignment.simulation import Seed
from bayeswarp.checks.simulation import posterior_predictive
from bayeswarp.data.trials import Trials
from bayeswarp.errors import InputError, require_count
from bayeswarp.inference.convergence import TEMPLATE_GRID
from bayeswarp.inference.pointwise import log_likelihoods
from bayeswarp.inference.prior import draw_prior
from bayeswarp.model import labelling
from bayeswarp.model.clock import place_in_trial
from bayeswarp.result.fit import Fit, record_of

BINS = 20
COUNTS = ("trial", "unit", "part")


def to_arviz(fit: Fit, *, draws: int = 600, rng: Seed = None) -> xr.DataTree:
    r"""Give the groups that `arviz.loo`, `arviz.compare` and the predictive plots need.

    Parameters
    ----------
    fit : Fit
        With a posterior; by the method "bayes", if Pareto's k is to be trusted.
    draws : int
        The chains are thinned evenly to about this many draws in all. The cost is in proportion.
    rng : int or numpy.random.Generator, optional

    Returns
    -------
    xarray.DataTree
        - `posterior` and `sample_stats` as in `Fit.idata`, and `prior` with the same variables.
        - `log_likelihood`: `events` (chain, draw, trial), in the user's unit of time.
        - `observed_data`: `counts` (bin,), in 20 equal parts of each train. The coordinates
          `trial`, [`unit`,] and `part` say which.
        - `posterior_predictive`: the same for each draw, as `posterior_predictive` simulates.

    Notes
    -----
    A trial's warp :math:`w` is fitted to that trial alone, so leaving the trial out would change
    it too much for importance sampling. It is integrated out instead:

    .. math:: \log p(y_i \mid \theta) = \log \int p(y_i \mid w, \theta) \, p(w \mid \theta) \, dw.

    Examples
    --------
    >>> import bayeswarp as bw
    >>> fit = bw.fit(Trials.from_arrays([[0.2, 0.3], [0.4]]), method="laplace", rng=0)
    >>> to_arviz(fit, draws=10, rng=0)["log_likelihood"]["events"].sizes
    Frozen({'chain': 1, 'draw': 10, 'trial': 2})
    """
    if not isinstance(fit, Fit):
        raise InputError("Give a Fit, from bayeswarp.fit or bayeswarp.load.")
    require_count("draws", draws, 10, 1_000_000)
    record, chains, rng = record_of(fit), fit.settings.chains, np.random.default_rng(rng)
    design, step = record.design, max(len(record.posterior) // draws, 1)
    kept = record.posterior[np.arange(len(record.posterior)).reshape(chains, -1)[:, ::step].ravel()]
    groups = {
        name: node.to_dataset().thin(draw=step).assign_coords(draw=range(len(kept) // chains))
        for name, node in fit.idata.children.items()
        if name in ("posterior", "sample_stats")
    }
    with threadpool_limits(1):
        pointwise = log_likelihoods(kept, rng)
        singles = (Fit(replace(record, draws=kept[[d]])) for d in range(len(kept)))
        simulated = np.array([_binned(posterior_predictive(x, rng=rng)) for x in singles])
    prior = draw_prior(design, len(kept), rng)
    groups["prior"] = labelling.parameters(prior, 1, labelling.SAMPLED).assign(
        intensity=labelling.template_draws(prior, 1, design.clock.to_user(TEMPLATE_GRID))
    )
    events = labelling.label_draws(design, pointwise, chains, ["trial"])
    observed = labelling.label(design, _binned(fit.trials), COUNTS)
    groups |= {
        "log_likelihood": events.to_dataset(name="events"),
        "observed_data": _flat(observed),
        "posterior_predictive": _flat(labelling.label_draws(design, simulated, chains, COUNTS)),
    }
    return xr.DataTree.from_dict(groups)


def _flat(counts: xr.DataArray) -> xr.Dataset:
    """Put the observations on one dimension, as some of ArviZ's plots require."""
    flat = counts.stack(bin=[dim for dim in COUNTS if dim in counts.dims]).reset_index("bin")
    return flat.assign_coords(bin=range(flat.sizes["bin"])).to_dataset(name="counts")


def _binned(trials: Trials) -> np.ndarray:
    place = place_in_trial(trials, trials.time, trials.trial_index)
    counts = np.zeros((*trials.counts.shape, BINS), dtype=np.int32)
    bins = np.minimum((place * BINS).astype(int), BINS - 1)
    np.add.at(counts, (trials.trial_index, trials.unit_index, bins), 1)
    return counts
