"""The report's account of how a fit was made, and of how to make it again."""

from collections.abc import Iterator
from dataclasses import fields

from bayeswarp.data.labels import counted, listing
from bayeswarp.inference.convergence import TEMPLATE_ESS, TEMPLATE_RHAT, WARP_RHAT
from bayeswarp.modelling import Model
from bayeswarp.plots.style import percent
from bayeswarp.reporting.findings import convergence
from bayeswarp.reporting.parts import Section, Table
from bayeswarp.reporting.results import Results
from bayeswarp.result.fit import record_of

WARPS = {
    "smooth": "a smooth warp of time with fixed ends",
    "shift": "a shift in time",
    "linear": "a shift and a stretch in time",
    "free": "a shift, a stretch and a smooth warp of time",
    "auto": "a shift, a stretch and a smooth warp of time, each free to vanish",
}
KEPT = {"area": "counts", "amplitude": "rates"}
CENTRES = {
    "karcher": "the Karcher mean of the inverse warps is the identity",
    "log-slope": "the warps' mean log-slope is zero",
}
PAPER = (
    "“The paper” is Intensity Estimation for Poisson Process with Compositional Noise, by Glenna "
    "Schluck, Wei Wu and Anuj Srivastava."
)


def computation(results: Results) -> Iterator[Section]:
    """Whether the sampler converged, with the figures behind that."""
    table = None
    if found := results.fit.diagnostics:
        rows = [
            ["largest R-hat, templates", f"{found.template_rhat:.3f}", f"at most {TEMPLATE_RHAT}"],
            ["largest R-hat, warps", f"{found.warp_rhat:.3f}", f"at most {WARP_RHAT}"],
            *[
                ["largest R-hat, scales", f"{x:.3f}", f"at most {WARP_RHAT}"]
                for x in [found.scale_rhat]
                if x
            ],
            ["smallest effective sample size", f"{found.min_ess:.0f}", f"at least {TEMPLATE_ESS}"],
            ["divergences", str(found.divergences), "none"],
        ]
        table = Table(["measure", "this fit", "needed"], rows)
    yield Section("Convergence", findings=[convergence(results)], table=table)


def account(results: Results) -> Iterator[Section]:
    """The methods, what repeats the fit, and the libraries' versions."""
    yield Section(
        "Methods",
        text=[paragraph(results), PAPER, "This repeats the fit:"],
        code=results.command or python_call(results),
        caption=", ".join(" ".join(pair) for pair in results.fit.settings.versions.items()),
    )


def paragraph(results: Results) -> str:
    """Describe the model, the inference and the bands, as a paper's methods would."""
    whose = "these trials" if results.band == "sample" else "the population of trials"
    if results.method == "alignment":
        return (
            f"{_estimator(results)} Bands are {percent(results.level)} bootstrap bands over "
            f"trials (seed {results.fit.settings.seed}), for the template of {whose}."
        )
    bands = (
        f"Bands are equal-tailed {percent(results.level)} credible bands for the template of "
        f"{whose}."
    )
    return " ".join(
        [*_model(results), *_noise(results), _inference(results), bands, _estimator(results)]
    )


def python_call(results: Results) -> str:
    """Write the fit's settings as a call, for a fit that no command made."""
    model, settings, default = results.model, results.fit.settings, Model()
    values = {field.name: getattr(model, field.name) for field in fields(model)}
    changed = [f"{name}={x!r}" for name, x in values.items() if x != getattr(default, name)]
    names = "method", "centre", "bandwidth", *(settings.given if settings.draws else ())
    names += ("sampler",) * bool(settings.sampler)
    options = [f"{name}={getattr(settings, name)!r}" for name in names]
    options += [f"chains={settings.chains}"] * (results.fit.diagnostics is not None)
    return f"fit(trials, Model({', '.join(changed)}), {', '.join(options)}, rng={settings.seed})"


def _model(results: Results) -> list[str]:
    model, settings, trials = results.model, results.fit.settings, results.fit.trials
    owners = ["unit"] * (trials.n_units > 1) + ["condition"] * (trials.conditions is not None)
    templates = f"a template for each {' and '.join(owners)}" if owners else "one template"
    sentences = [
        f"The mean rate of events was modelled by {templates}, whose logarithm is a spline of "
        f"{settings.knot_intervals} intervals with inferred smoothness."
    ]
    kept = "counts or rates to an inferred degree" if model.warp == "auto" else KEPT[model.action]
    if model.landmarks:
        between = "straight" if model.warp == "none" else "smooth, with a hierarchical prior"
        sentences.append(
            f"Each trial's warp sent {listing(model.landmarks, 20)} to the median over trials, "
            f"inferring any that was missing. It kept ends and {kept}, and was otherwise {between}."
        )
    elif model.warp == "none":
        sentences.append("Time was not warped.")
    else:
        cosines = f" ({counted(settings.cosines, 'cosine')})" if settings.cosines else ""
        shared = ", shared by its units" if trials.n_units > 1 else ""
        centred = CENTRES[settings.centre]
        centred = centred if model.warp == "smooth" else "the mean shift and log-stretch are zero"
        sentences.append(
            f"Each trial had {WARPS[model.warp]}{cosines}{shared}. Warps keep "
            f"{kept}, have a hierarchical prior, and are centred so that {centred}."
        )
    formulas = {"latency": model.latency, "log-stretch": model.stretch, "log-gain": model.gain_by}
    sentences += [f"The mean {part} was linear in {x}." for part, x in formulas.items() if x]
    if model.timing_by:
        sentences.append(
            f"The mean of every warp coefficient was of second order in {model.timing_by}. Away "
            "from the templates' features, the slopes in time were drawn from a Gaussian process."
        )
    if results.fit.ranking is not None and model.warp != "auto":
        sentences.append("That was chosen among the warp families by cross-validation over trials.")
    if settings.steep_ends:
        sentences.append(
            "As the marginal likelihood favoured it, warps and rates could behave as powers of the "
            "distance from each end."
        )
    if record_of(results.fit).design.lapses:
        sentences.append(
            "As the marginal likelihood favoured it, each trial was a mixture of that response and "
            "a steady baseline, with the share of trials that respond inferred."
        )
    if own := record_of(results.fit).own_variables:
        sentences.append(
            f"The model was extended in PyMC, with {listing(sorted(map(str, own)), 20)}."
        )
    return sentences + ["Rates had a gain on each trial."] * model.gain


def _noise(results: Results) -> list[str]:
    design = record_of(results.fit).design
    if design.model.noise == "poisson":
        return ["Given their rate, events were a Poisson process."]
    shared = ", and a fluctuation that the units share" * (design.trials.n_units > 1)
    sentences = [
        "Noise beyond Poisson was a Polya tree, of beta-binomial splits of each count down "
        f"to 1/{design.polya.leaves} of a trial, with an inferred overdispersion at each time "
        f"scale{shared}."
    ]
    if min(design.tempering.within_leaves) < 1:
        sentences.append(
            "The likelihood of finer timing was tempered by the finest overdispersion."
        )
    if (power := round(design.tempering.power, 3)) < 1:
        sentences.append(
            "As no model of such noise is exact, the likelihood was tempered: it was "
            f"raised to the power {power}."
        )
    return sentences


def _inference(results: Results) -> str:
    settings = results.fit.settings
    if results.method == "laplace":
        return (
            "The posterior was approximated by Laplace's method, from "
            f"which {settings.draws:,} draws were taken (seed {settings.seed})."
        )
    how = "Hamiltonian Monte Carlo"
    if settings.sampler:
        how = f"the No-U-Turn Sampler of {settings.sampler}"
    if results.method == "marginal":
        how = "Metropolis's method, with the templates integrated out by Laplace's"
    return (
        f"The posterior was sampled by {how}, "
        f"in {counted(settings.chains, 'chain')} of "
        f"{settings.draws:,} draws after {settings.tune:,} of tuning (seed {settings.seed})."
    )


def _estimator(results: Results) -> str:
    used = record_of(results.fit).estimate["bandwidth"]
    widths = dict.fromkeys(f"{float(x):.3g}" for x in (used.min(), used.max()))
    return (
        "The paper's estimate smooths each trial with a kernel of bandwidth "
        f"{' to '.join(widths)}, and takes the Karcher mean of the trials' densities."
    )
