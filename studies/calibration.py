"""Simulation-based calibration: where a draw from the prior ranks among its own posterior's draws.

If the sampler is right, every rank is equally likely (Talts et al. 2018). The band for their
distribution function follows Säilynoja, Bürkner and Vehtari (2022).
"""

from collections.abc import Iterator
from itertools import product

import numpy as np
import pandas as pd
import xarray as xr
from scipy.stats import binom

import bayeswarp
from bayeswarp import LogNormal, Model, Priors, Trials
from bayeswarp.benchmark import SCENARIOS
from bayeswarp.checks.simulation import simulated
from bayeswarp.inference.prior import draw_prior
from bayeswarp.model.design import Design
from bayeswarp.model.labelling import prior_dataset
from studies.runner import Result, Study
from studies.tables import table

SAMPLERS = {"ours": None, "nutpie": "nutpie"}
N_TRIALS, N_UNITS = 12, 2
MODEL = Model(
    knot_intervals=12,
    cosines=3,
    priors=Priors(
        total=LogNormal(30, 0.3),
        roughness=LogNormal(8, 0.4),
        trend=0.5,
        gain_spread=LogNormal(0.2, 0.5),
        bend=LogNormal(0.12, 0.4),
        bend_decay_sigma=0.3,
        bend_scatter=0.3,
        excess=LogNormal(0.5, 0.5),
        shared_excess=LogNormal(0.3, 0.5),
        discount=0,  # only the exact posterior has uniform ranks
    ),
)
KEPT_DRAWS = 99  # so far apart that they are nearly independent
CONFIDENCE = 0.99
NULL_SAMPLES = 10_000


def calls(replicates: int) -> Iterator:
    """One for each draw of the prior and sampler, and one for leave-one-out."""
    for sampler, replicate in product(SAMPLERS, range(replicates)):
        yield fit_prior_draw, {"sampler": sampler, "replicate": replicate}
    yield leave_one_out, {}


def leave_one_out(seed: int) -> Result:
    """Score the paper's first simulation by `arviz.loo`, and by `compare`, which refits."""
    import arviz as az

    trials = SCENARIOS["mild"](seed).trials
    loo = az.loo(
        bayeswarp.to_arviz(bayeswarp.fit(trials, cores=1, rng=seed), rng=seed), pointwise=True
    )
    with bayeswarp.open_executor(workers=1) as executor:
        ranked = bayeswarp.compare(trials, warps=["smooth"], executor=executor, rng=seed)
    refitted = ranked.set_index(["warp", "action"]).loc[("smooth", "area"), "elpd"]
    return {
        "loo": loo.elpd,
        "loo_se": loo.se,
        "pareto_k": float(loo.pareto_k.max()),
        "elpd": refitted,
    }


def fit_prior_draw(sampler: str, replicate: int, seed: int) -> Result:
    """Simulate trials from a draw of the prior, fit them, and rank the draw among the fit's."""
    rng = np.random.default_rng(seed)
    layout = Trials.from_arrays([[[0.5]] * N_UNITS] * N_TRIALS)
    draw = draw_prior(Design.of(layout, MODEL), 1, rng)
    drawn = prior_dataset(draw).isel(chain=0, draw=0)
    fit = bayeswarp.fit(
        simulated(draw, rng),
        MODEL,
        method="bayes",
        sampler=SAMPLERS[sampler],
        centre="log-slope",
        bandwidth=0.02,
        draws=200,
        chains=2,
        cores=1,
        rng=rng,
    )
    thin = fit.settings.chains * fit.settings.draws // KEPT_DRAWS
    parameters = fit.idata["posterior"].to_dataset().drop_dims("time")
    posterior = parameters.isel(draw=slice(None, None, thin)).assign_coords(
        draw=lambda x: range(x.sizes["draw"])
    )
    posterior = posterior.assign(intensity=fit.intensity(thin=thin), warp=fit.warp(thin=thin))
    below = (quantities(posterior) < quantities(drawn)).stack(sample=("chain", "draw"))
    rank = below.isel(sample=slice(KEPT_DRAWS)).sum("sample")
    return {"rank": rank}


def quantities(draws: xr.Dataset) -> xr.DataArray:
    """The quantities that are ranked, over the dimension "quantity"."""
    first, draws = draws.isel(unit=0), draws.isel(unit=-1)

    def at(name: str, time: float) -> xr.DataArray:
        return draws[name].sel(time=time, method="nearest")

    named = {
        "total": draws["total"],
        "roughness": draws["roughness"],
        "gain spread": draws["gain_spread"],
        "first unit's excess, whole trial": first["excess"].isel(level=0),
        "last unit's excess, finest level": draws["excess"].isel(level=-1),
        "shared excess": draws["shared_excess"].isel(level=2),
        "lean": draws["lean"],
        "scale of the first cosine": draws["warp_scale"].isel(warp_basis=0),
        "scale of the last cosine": draws["warp_scale"].isel(warp_basis=-1),
        "template at 0.25": at("intensity", 0.25),
        "template at 0.6": at("intensity", 0.6),
        "peak rate": draws["intensity"].max("time"),
        "first warp at 0.5": at("warp", 0.5).isel(trial=0),
        "last warp at 0.2": at("warp", 0.2).isel(trial=-1),
    }
    return xr.Dataset({k: x.reset_coords(drop=True) for k, x in named.items()}).to_dataarray(
        "quantity"
    )


def rank_distribution(ranks: xr.DataArray) -> xr.Dataset:
    """Compare ranks (replicate, quantity) with uniform ones.

    Returns
    -------
    xarray.Dataset
        `share` (quantity, level) of the ranks under each level; the band `lower`, `upper` that
        holds all of one quantity's shares with probability `CONFIDENCE`; and each quantity's
        `p_value`, and whether it is `inside`.
    """
    ranks = ranks.dropna("replicate").transpose("quantity", "replicate")
    n, levels = ranks.sizes["replicate"], np.arange(1, KEPT_DRAWS + 1) / (KEPT_DRAWS + 1)
    counts = (ranks.to_numpy()[..., None] <= np.arange(KEPT_DRAWS)).sum(axis=1)
    even = np.full(KEPT_DRAWS + 1, 1 / (KEPT_DRAWS + 1))
    uniform = np.random.default_rng(0).multinomial(n, even, NULL_SAMPLES).cumsum(axis=1)[:, :-1]

    possible = np.arange(n + 1)[:, None]
    tails = np.minimum(binom.cdf(possible, n, levels), binom.sf(possible - 1, n, levels))
    least, null = (np.take_along_axis(tails, x, axis=0).min(axis=1) for x in (counts, uniform))
    threshold = np.quantile(null, 1 - CONFIDENCE, method="lower")
    allowed = np.where(tails >= threshold, possible / n, np.nan)
    return xr.Dataset(
        {
            "share": (("quantity", "level"), counts / n),
            "lower": ("level", np.nanmin(allowed, axis=0)),
            "upper": ("level", np.nanmax(allowed, axis=0)),
            "p_value": ("quantity", (null <= least[:, None]).mean(axis=1)),
            "inside": ("quantity", least >= threshold),
        },
        {"quantity": ranks["quantity"].to_numpy(), "level": levels},
        {"fits": n},
    )


def outcomes(dataset: xr.Dataset) -> pd.DataFrame:
    """Whether each sampler's ranks are uniform, and leave-one-out beside cross-validation."""
    rows = {}
    for sampler in dataset["sampler"].to_numpy():
        found = rank_distribution(dataset["rank"].sel(sampler=sampler))
        words = (
            f"Quantities with ranks in their {CONFIDENCE:.0%} band, in {found.fits} fits: {sampler}"
        )
        rows[words] = f"{found['inside'].sum().item()} of {found.sizes['quantity']}"
    x = {name: dataset[name].item() for name in ("loo", "loo_se", "pareto_k", "elpd")}
    rows["`az.loo` on `mild` (largest k); cross-validation"] = (
        "{loo:,.0f}±{loo_se:.0f} ({pareto_k:.2f}); {elpd:,.0f}".format(**x)
    )
    return table("Test", {"Outcome": pd.Series(rows)})


STUDY = Study("calibration", calls, {"calibration": outcomes}, 40)
