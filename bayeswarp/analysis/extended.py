"""From a PyMC model that `Model.build` made, and its draws, to a fit."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from alignment.simulation import Seed
from bayeswarp.analysis.fitting import CENTRES, completed, with_sampled
from bayeswarp.data.labels import listing
from bayeswarp.errors import InputError, require_choice, warn_of
from bayeswarp.inference.convergence import Sampled, diagnose
from bayeswarp.inference.sampling import measured
from bayeswarp.model import labelling
from bayeswarp.model.design import Design
from bayeswarp.model.draws import Draws
from bayeswarp.parallel import as_seed, available_cores
from bayeswarp.result.fit import Fit
from bayeswarp.result.record import Record, Settings
from bayeswarp.threads import using_cores

if TYPE_CHECKING:
    import pymc as pm

SAMPLE = ("chain", "draw")
FEWEST_DRAWS = 10


def from_pymc(
    model: "pm.Model", idata: xr.DataTree, *, centre: str = "karcher", rng: Seed = 0
) -> Fit:
    """Make a fit from the draws of a PyMC model, for its bands, checks, plots and report.

    Parameters
    ----------
    model : pymc.Model
        From `Model.build`. It may have been extended, or changed by `pymc.do`.
    idata : xarray.DataTree
        What `pymc.sample` returned for that model.
    centre : {"karcher", "log-slope"}
        As in `fit`.
    rng : int or numpy.random.Generator

    Returns
    -------
    Fit
        Your own variables are in the `posterior` of `Fit.idata`, and in the saved fit. Their R-hat
        counts towards `scale_rhat`.

    Warns
    -----
    FitWarning
        As `fit` does.
    """
    from bayeswarp.model import graph  # which loads PyMC

    require_choice("centre", centre, CENTRES)
    if (found := graph.origin_of(model)) is None:
        raise InputError("from_pymc takes the PyMC model that Model.build gave, then its draws.")
    if not isinstance(idata, xr.DataTree) or "posterior" not in idata.children:
        raise InputError("idata has no posterior. Give what pymc.sample returned for this model.")
    design, seed = found.pilot.design, as_seed(rng)
    posterior, rng = idata["posterior"].to_dataset(), np.random.default_rng(seed)
    chains, length = (posterior.sizes.get(dim, 0) for dim in SAMPLE)
    if not chains or length < FEWEST_DRAWS:
        raise InputError(f"The posterior needs chains of {FEWEST_DRAWS} or more draws.")
    own = _own_variables(posterior, design, graph.own_names(design))
    given = idata["sample_stats"].to_dataset() if "sample_stats" in idata.children else posterior
    statistics, attrs = measured(given.reindex_like(posterior)), given.attrs | posterior.attrs

    def with_draws(record: Record) -> Record:
        draws = _draws(design, model, posterior, rng).centred(centre)
        diverging = np.asarray(statistics.get("diverging", np.zeros((chains, length), bool)))
        others = [x.transpose(*SAMPLE, ...).to_numpy().astype(float) for x in (own or {}).values()]
        diagnostics, trial_rhat = diagnose(draws, diverging, *others)
        tune = int(attrs.get("tuning_steps", 0))
        record = replace(record, own_variables=own, command="from_pymc(model, idata)")
        return with_sampled(record, Sampled(draws, statistics, diagnostics, trial_rhat, tune))

    sampler = str(attrs.get("inference_library", "pymc"))
    settings = Settings(method="bayes", centre=centre, bandwidth="auto", seed=seed, sampler=sampler)
    with using_cores(available_cores()):
        record = completed(found, settings, with_draws, None, rng)
    for doubt in record.warnings:
        warn_of(doubt)
    return Fit(record)


def _draws(design: Design, model: Any, posterior: xr.Dataset, rng: np.random.Generator) -> Draws:
    n, sizes = posterior.sizes["chain"] * posterior.sizes["draw"], design.sizes
    shapes = {name: term.shape for name, term in design.terms.items()} | {
        name: tuple(sizes[dim] for dim in labelling.DIMENSIONS[name])
        for name in ("log_density", "warp_coefficients")
    }
    names = [name for name in (*shapes, "added_mean") if name in model.named_vars]
    arrays = {name: np.zeros((n, *shape)) for name, shape in shapes.items()}
    arrays |= _evaluated(model, names, posterior)
    terms = {name: arrays[name] for name in design.terms}
    templates, warps = arrays["log_density"], arrays["warp_coefficients"]
    return Draws.of(design, templates, warps, terms, rng, arrays.get("added_mean"))


def _evaluated(model: Any, names: list[str], posterior: xr.Dataset) -> dict[str, np.ndarray]:
    """The values (draw, ...) of some variables, worked out from those of the free ones.

    So they need not have been kept, and those that `pymc.do` fixed are found too.
    """
    import pytensor

    outputs, free = [model[name] for name in names], model.free_RVs
    needed = set(pytensor.graph.ancestors(outputs, blockers=free))
    inputs = [x for x in free if x in needed]
    if missing := [x.name for x in inputs if x.name not in posterior]:
        raise InputError(
            f"The posterior lacks {listing(missing)}. Give the draws of this very model, and keep "
            "all of its free variables when sampling."
        )
    values = [posterior[x.name].transpose(*SAMPLE, ...).to_numpy() for x in inputs]
    function = pytensor.function(inputs, outputs, "FAST_COMPILE", allow_input_downcast=True)
    try:
        each = [function(*point) for point in zip(*map(np.concatenate, values), strict=True)]
    except (TypeError, ValueError, IndexError, AssertionError) as error:
        raise InputError(
            "The draws do not have this model's shapes. Give the model that was sampled."
        ) from error
    arrays = {k: np.array(x, float) for k, x in zip(names, zip(*each, strict=True), strict=True)}
    for name in arrays.keys() & posterior.keys():
        kept = np.concatenate(posterior[name].transpose(*SAMPLE, ...).to_numpy())
        if kept.shape != arrays[name].shape or not np.allclose(kept, arrays[name], 1e-3, 1e-3):
            raise InputError(
                f"The draws of {name} are not finite, or are not those of this model. Give the "
                "model that was sampled."
            )
    return arrays


def _own_variables(posterior: xr.Dataset, design: Design, built: set[str]) -> xr.Dataset | None:
    """The user's variables, without the labels of the dimensions that a fit labels itself."""
    names = [x for x in map(str, posterior.data_vars) if x not in built and not x.endswith("__")]
    labelled = [*SAMPLE, *(dim for dim, size in design.sizes.items() if size)]
    own = posterior[names].drop_vars(labelled, errors="ignore").drop_attrs()
    if taken := sorted({*labelling.SAMPLED, "intensity", "time"} & {*own.variables, *own.dims}):
        raise InputError(f"A fit has its own {listing(taken)}. Give yours another name.")
    return own if names else None
