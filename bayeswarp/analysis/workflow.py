"""A fit with the further groups that ArviZ's own workflow needs."""

from dataclasses import replace

import numpy as np
import xarray as xr
from scipy.stats import multivariate_normal
from threadpoolctl import threadpool_limits

from alignment.simulation import Seed
from bayeswarp.checks.simulation import simulated_counts
from bayeswarp.data.trials import Trials
from bayeswarp.errors import InputError, require_count
from bayeswarp.inference.convergence import TEMPLATE_GRID
from bayeswarp.inference.pointwise import log_likelihoods
from bayeswarp.inference.prior import draw_prior
from bayeswarp.model import labelling
from bayeswarp.model.clock import place_in_trial
from bayeswarp.model.draws import Draws
from bayeswarp.model.student import NORMAL
from bayeswarp.result.fit import Fit, record_of

BINS, PRIOR_REPLICATES = 20, 100
HIGHEST_LOG_DENSITY = 100.0  # past its window, a template from the prior could overflow
COUNTS = ("trial", "unit", "part")


def to_arviz(fit: Fit, *, draws: int = 600, rng: Seed = None) -> xr.DataTree:
    r"""The groups that `arviz.loo`, `loo_pit`, `compare`, `psense` and the predictive plots need.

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
        - `log_likelihood`: `events` (chain, draw, trial), in the user's unit of time and with no
          tempering. The coordinate `counts` repeats it for each bin, which leaves with its trial.
        - `log_prior`: the top of the hierarchy, which is what power-scaling should scale. Those of
          positive parameters are densities of their logarithms.
        - `observed_data`: `counts` (bin,), in 20 equal parts of each train. The coordinates
          `trial`, [`unit`,] and `part` say which.
        - `posterior_predictive` and `prior_predictive`: the same for each draw, with new warps;
          of the prior's draws, for the first 100.

        If prior means were PyMC expressions, `prior` and `prior_predictive` are left out.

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
        replicates = _counts(_with_new_warps(kept, rng), chains, np.int32, rng)
    events = labelling.label_draws(design, pointwise, chains, ["trial"])
    of_bins = events.variable.astype(np.float32).isel(
        trial=xr.Variable("bin", _trial_of_bins(fit.trials))
    )
    groups |= {
        # `arviz.loo` takes the group's one variable, and `loo_pit` the observations' namesake.
        "log_likelihood": xr.Dataset({"events": events}, {"counts": of_bins}),
        "log_prior": _log_prior(kept, chains),
        "observed_data": _flat(labelling.label(design, _binned(fit.trials), COUNTS)),
        "posterior_predictive": replicates,
    }
    if not kept.added_mean.size:
        prior = draw_prior(design, len(kept), rng)
        intensity = labelling.template_draws(prior, 1, design.clock.to_user(TEMPLATE_GRID))
        groups["prior"] = labelling.parameters(prior, 1, labelling.SAMPLED).assign(
            intensity=intensity
        )
        finite = replace(prior, log_density=np.minimum(prior.log_density, HIGHEST_LOG_DENSITY))
        groups["prior_predictive"] = _counts(finite[:PRIOR_REPLICATES], 1, np.int64, rng)
    return xr.DataTree.from_dict(groups)


def _with_new_warps(draws: Draws, rng: np.random.Generator) -> Draws:
    """The same draws, with each trial's warp and lapse drawn afresh from the population."""
    noise = rng.standard_t(
        min(draws.design.model.warp_tails, NORMAL), draws.warp_coefficients.shape
    )
    warps = draws.new_means(draws.design) + draws.terms["warp_scale"][:, None] * noise
    return replace(draws, warp_coefficients=warps, offset=0 * draws.offset).with_new_lapses(rng)


def _counts(draws: Draws, chains: int, dtype: type, rng: np.random.Generator) -> xr.Dataset:
    each = (simulated_counts(draws[[d]], BINS, rng) for d in range(len(draws)))
    counts = np.array([x.clip(max=np.iinfo(dtype).max).astype(dtype) for x in each])
    return _flat(labelling.label_draws(draws.design, counts, chains, COUNTS))


def _log_prior(draws: Draws, chains: int) -> xr.Dataset:
    """The log-density (chain, draw) of each term: of its logarithm, if it is positive."""
    densities = {}
    for name, term in draws.design.terms.items():
        if term.size:
            values = np.log(draws.terms[name]) if term.positive else draws.terms[name]
            blocks = values.reshape(-1, len(term.mean))
            each = multivariate_normal(term.mean, term.covariance).logpdf(blocks)
            total = np.reshape(each, (len(draws), -1)).sum(axis=1)
            densities[name] = labelling.label_draws(draws.design, total, chains, [])
    return xr.Dataset(densities)


def _trial_of_bins(trials: Trials) -> np.ndarray:
    return np.repeat(np.arange(trials.n_trials), trials.n_units * BINS)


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
