"""From trials and a model to a fit."""

import logging
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import replace
from typing import cast

import numpy as np

from alignment.methods import fixed_width
from alignment.simulation import Seed
from bayeswarp.analysis import advice
from bayeswarp.analysis.choosing import UNTESTED, choose, is_testable
from bayeswarp.analysis.unused import with_unused_noted
from bayeswarp.data.trials import Trials
from bayeswarp.errors import InputError, require_choice, warn_of
from bayeswarp.inference import tuning
from bayeswarp.inference.chains import sample
from bayeswarp.inference.convergence import Sampled
from bayeswarp.inference.marginal import draw_laplace, sample_marginal
from bayeswarp.inference.notice import announcing_compilation
from bayeswarp.inference.resolution import too_coarse
from bayeswarp.inference.rival import shifts_fit_better
from bayeswarp.inference.sampling import Sampling
from bayeswarp.inference.search import Found, search
from bayeswarp.model.clock import Clock
from bayeswarp.model.design import Design
from bayeswarp.model.limits import require_within_limits
from bayeswarp.model.specification import with_warp
from bayeswarp.modelling import Model
from bayeswarp.parallel import as_seed, available_cores
from bayeswarp.result.fit import Fit
from bayeswarp.result.record import Record, Settings
from bayeswarp.threads import using_cores

METHODS = ("auto", "bayes", "marginal", "laplace", "alignment")
CENTRES = ("karcher", "log-slope")
ROUTES = {
    "bayes": (sample, "Sampling every parameter (the method 'bayes')."),
    "marginal": (
        sample_marginal,
        "Sampling with the templates integrated out (the method 'marginal').",
    ),
}

logger = logging.getLogger("bayeswarp")


def fit(
    trials: Trials,
    model: Model | None = None,
    *,
    method: str = "auto",
    sampler: str | None = None,
    centre: str = "karcher",
    bandwidth: float | str = "auto",
    draws: int | None = None,
    chains: int = 4,
    target_accept: float | None = None,
    cores: int | None = None,
    executor: Executor | None = None,
    progress: bool = False,
    rng: Seed = None,
) -> Fit:
    """Fit templates and warps to trials.

    Parameters
    ----------
    trials : Trials
    model : Model, optional
        By default the paper's, with a gain for each trial and noise beyond Poisson.
    method : {"auto", "bayes", "marginal", "laplace", "alignment"}
        "bayes" samples every parameter by Hamiltonian Monte Carlo. "marginal" samples the warps,
        their scales and the effects, with the templates integrated out by Laplace's method. "auto"
        takes the first if parameters times units are at most 1,000; `Fit.settings` says which.
        "laplace" is one short run of "marginal", with no test of convergence. "alignment" is the
        paper's estimate, with bootstrap bands.
    sampler : {"nutpie", "pymc"}, optional
        Sample the PyMC model with that library's NUTS, in place of this package's own sampler. It
        is a slower reference, with no jumps between a trial's alignments. The method is "bayes".
    centre : {"karcher", "log-slope"}
        What fixes the template's time axis where warps bend: the paper's rule, that the
        inverse bends' Karcher mean is the identity, or a mean log-slope of zero. The mean shift
        and log-stretch are zero.
    bandwidth : float or {"auto", "plug-in"}
        The kernel's standard deviation in the paper's estimate, in the unit of the times.
    draws : int, optional
        Draws a chain. By default 2,000 in all, and chains that fall short of convergence go on,
        up to a limit on the work. Laplace makes one chain, by default of 1,000.
    chains : int
    target_accept : float, optional
        Nearer 1, smaller steps and fewer divergences. By default 0.8, raised if draws diverge.
        Only the method "bayes" has one.
    cores : int, optional
        Threads for the search and the chains; by default all cores. The draws do not depend on it.
    executor : concurrent.futures.Executor, optional
        Where the warp "auto" fits its rival with no warps; by default on those threads.
    progress : bool
        Whether to show a progress bar on standard error.
    rng : int or numpy.random.Generator, optional
        The same seed gives the same fit.

    Returns
    -------
    Fit

    Warns
    -----
    FitWarning
        For each reason to distrust the fit. They stay with it, in `Fit.warnings`. Whether the
        model suits the events is not among them: `check` tests that.

    Examples
    --------
    >>> from alignment.examples import paper_simulation
    >>> trials = Trials.from_arrays(paper_simulation("mild", rng=0).trains)
    >>> fit(trials, method="laplace", rng=0).intensity([0.25, 0.5]).sizes
    Frozen({'chain': 1, 'draw': 1000, 'time': 2})
    """
    model = Model() if model is None else model
    _require_fittable(trials, model, method)
    require_choice("centre", centre, CENTRES)
    bandwidth = checked_bandwidth(bandwidth, Clock.of(trials).length)
    cores = available_cores() if cores is None else cores
    sampling = Sampling(draws, chains, cores, target_accept, progress, sampler)
    if sampler and method not in ("auto", "bayes"):
        raise InputError(
            f"The sampler {sampler!r} samples every parameter, which the method {method!r} does "
            "not. Leave out the method or the sampler."
        )
    chosen = {"centre": centre, "draws": draws, "chains": chains, "target_accept": target_accept}
    trials = with_unused_noted(trials, "fit", model, method=method, **chosen)
    given = tuple(name for name in ("draws", "target_accept") if getattr(sampling, name))
    settings = Settings(
        method="bayes" if sampler else method,
        centre=centre,
        bandwidth=bandwidth,
        seed=as_seed(rng),
        given=given,
        sampler=sampler,
    )

    with using_cores(cores), announcing_compilation():
        if method == "alignment":
            record = _paper_record(Design.of(trials, model), settings)
        else:
            record = _posterior_record(trials, model, settings, sampling, executor)
    for doubt in record.warnings:
        if doubt != advice.APPROXIMATE:
            warn_of(doubt)
    return Fit(record)


def _posterior_record(
    trials: Trials, model: Model, settings: Settings, sampling: Sampling, executor: Executor | None
) -> Record:
    design, rng, doubts = Design.of(trials, model), np.random.default_rng(settings.seed), []
    if model.warp == "auto" and not is_testable(trials):
        model, doubts = with_warp(model, "none", "area"), [UNTESTED]
        design = Design.of(trials, model)
    require_within_limits(
        design, (sampling.draws or 0) * (1 if settings.method == "laplace" else sampling.chains)
    )
    found = search(design, rng, progress=sampling.progress)
    drawn = _approximated if settings.method == "laplace" else _sampled
    record = completed(found, settings, lambda x: drawn(x, found, sampling, rng), executor, rng)
    return replace(record, warnings=(*record.warnings, *doubts))


def completed(
    found: Found,
    settings: Settings,
    with_draws: Callable[[Record], Record],
    executor: Executor | None,
    rng: np.random.Generator,
) -> Record:
    """The record of a fit: what the search found, the draws, and every doubt."""
    (pilot, modes), design, doubts = found, found.pilot.design, list[str]()
    model = cast(Model, design.model)
    record = Record(
        design=design,
        settings=replace(
            settings,
            method=_route(settings.method, design),
            knot_intervals=design.splines.intervals,
            cosines=design.basis.cosines,
            steep_ends=design.basis.steep_ends,
        ),
        ambiguous=modes.ambiguous(pilot.warps) if modes else np.zeros(len(pilot.warps), bool),
    )
    if model.warp == "auto" and is_testable(design.trials):
        chosen, ranking, doubts = choose(found, model, executor, rng)
        record = replace(record, chosen=chosen, ranking=ranking)
    record = with_draws(record)
    outdone = model.warp == Model.warp and not model.landmarks and shifts_fit_better(pilot, rng)
    doubts = [
        *record.warnings,
        *advice.on_ambiguity(design, record.ambiguous, jumps=not settings.sampler),
        *([advice.on_resolution(design)] if too_coarse(pilot) else []),
        *doubts,
        *[advice.TRY_SHIFTS] * outdone,
        *advice.on_data(design),
    ]
    return replace(record, warnings=tuple(doubts))


def _route(method: str, design: Design) -> str:
    """Settle the default method. With no warps there is nothing to integrate templates over."""
    if method == "auto":
        method = "bayes" if design.n_parameters * design.shape[1] <= tuning.SMALL else "marginal"
    return "bayes" if method == "marginal" and not design.basis.size else method


def _approximated(
    record: Record, found: Found, sampling: Sampling, rng: np.random.Generator
) -> Record:
    draws = draw_laplace(found, sampling.draws or tuning.LAPLACE_DRAWS, rng)
    return replace(
        record,
        settings=replace(record.settings, draws=len(draws)),
        draws=draws.centred(record.settings.centre),
        warnings=tuple(advice.on_approximation(draws)),
    )


def _sampled(record: Record, found: Found, sampling: Sampling, rng: np.random.Generator) -> Record:
    sampler, words = ROUTES[record.settings.method]
    if sampling.sampler:
        from bayeswarp.inference import nuts  # which loads PyMC

        sampler, words = nuts.sample, f"Sampling the PyMC model with {sampling.sampler}."
    logger.log(logging.INFO if sampling.progress else logging.DEBUG, words)
    return with_sampled(record, sampler(found, sampling, record.settings.centre, rng))


def with_sampled(record: Record, sampled: Sampled) -> Record:
    """Add a sampler's draws to a record, with any doubt about their convergence."""
    chains = sampled.statistics.sizes["chain"]
    settings = replace(
        record.settings,
        chains=chains,
        draws=len(sampled.draws) // chains,
        tune=sampled.tune,
        target_accept=sampled.target_accept,
        max_depth=sampled.max_depth,
    )
    doubts = advice.on_convergence(record.design, sampled.diagnostics, sampled.trial_rhat)
    return replace(
        record,
        settings=settings,
        draws=sampled.draws,
        sample_stats=sampled.statistics,
        diagnostics=sampled.diagnostics,
        warnings=tuple(doubts),
    )


def _paper_record(design: Design, settings: Settings) -> Record:
    record = Record(
        design=design, settings=settings, ambiguous=np.zeros(len(design.condition), bool)
    )
    doubts = advice.BOOTSTRAP, record.estimate.attrs["note"], *advice.on_data(design)
    return replace(record, saved_estimate=record.estimate, warnings=tuple(filter(None, doubts)))


def _require_fittable(trials: Trials, model: Model, method: str) -> None:
    if not isinstance(trials, Trials):
        raise InputError("fit takes Trials. Make them with bayeswarp.read or Trials.from_arrays.")
    if not isinstance(model, Model):
        raise InputError(
            f"model must be a bayeswarp.Model, such as Model(warp='shift'), not {model!r}."
        )
    if not trials.n_events:
        raise InputError("There are no events in any trial. Check the selection and the windows.")
    require_choice("method", method, METHODS)
    if method != "alignment":
        return
    if (model.warp, model.action) != ("smooth", "area"):
        raise InputError(
            "The method 'alignment' is the paper's estimator, which has only the warp 'smooth' and "
            "the action 'area'. Use the method 'laplace' for a quick fit of another model."
        )
    if model.gain_by or model.landmarks:
        raise InputError(
            "The method 'alignment' has no regressions or landmarks. Use 'laplace' or 'bayes'."
        )
    watched = Design.of(trials, model).membership @ trials.observed
    if (watched == 1).any():
        raise InputError("The bootstrap needs two or more trials of each unit in each condition.")


def checked_bandwidth(bandwidth: float | str, duration: float) -> float | str:
    """Refuse now what the paper's estimate would refuse after the sampling."""
    if bandwidth in ("auto", "plug-in"):
        return bandwidth
    try:
        fixed_width(bandwidth, duration)
    except ValueError as error:
        raise InputError(str(error)) from None
    return float(bandwidth)
