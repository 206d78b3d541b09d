"""What a fit tells its user, in plain words: each doubt with its cause and what to try."""

from collections.abc import Iterator

import numpy as np

from bayeswarp.data.labels import counted, listing
from bayeswarp.inference.convergence import TEMPLATE_ESS, TEMPLATE_RHAT, WARP_RHAT, Diagnostics
from bayeswarp.inference.particles import Particles
from bayeswarp.model.design import Design
from bayeswarp.model.draws import Draws

FEWEST_PARTICLES = 5  # effective ones, under which a mean warp is off by about half its deviation
APPROXIMATE = (
    "This is Laplace's approximation, from a short run whose convergence is not tested. "
    "Leave the method at its default for results that you publish."
)
UNSAFE = (
    "Laplace's approximation is unsafe here: no template's slope stands clear of its own "
    "uncertainty, so the warps and their effects may be noise. Leave the method at its default."
)
TRY_SHIFTS = (
    "Plain shifts in time fit these trials clearly better than the smooth warp, whose ends are "
    "fixed. Fit with --warp auto to have the family chosen, or with --warp shift."
)
BOOTSTRAP = (
    "The paper's estimate is biased, most with few events in a trial. Its bootstrap band allows "
    "for that, and so can lie to one side of it. Use the method 'bayes' for a closer estimate."
)


def on_data(design: Design) -> Iterator[str]:
    """Say how unequal windows were treated, and name what the data cannot tell."""
    trials, duration = design.trials, design.placement[:, 2]
    ids = trials.table.index
    if not design.clock.common:
        yield "The trials' times share no zero, so each trial is timed from its own start."
    if np.ptp(duration) > 1e-6:
        median = f"the median length, {design.clock.length:g}"
        if not design.fills_window:
            yield (
                f"Trials differ in length. The template's window has {median}; no trial was "
                "stretched to it, and a shorter one counts as observed for less time."
            )
        else:
            yield f"Trials differ in length, and each was stretched to {median}."
            if design.keeps_counts and not design.landmarks and _counts_grow_with_length(design):
                yield (
                    "Counts grow with the trials' length, but the action 'area' keeps counts. "
                    "Try the action 'amplitude', which keeps rates."
                )
    if (odd := np.abs(np.log(duration)) > np.log(3)).any():
        yield f"Over three times longer or shorter than the median: trial {listing(ids[odd])}."
    if (blind := ~trials.observed.all(axis=0)).any() and trials.units is not None:
        yield f"Masked on the trials where not observed: unit {listing(trials.units[blind])}."
    if empty := int((design.membership @ trials.counts == 0).sum()):
        yield f"No events for {counted(empty, 'template')}, whose shape is therefore the prior's."
    alone = design.membership.sum(axis=1)[design.condition] == 1
    if design.model.warp != "none" and not design.landmarks and alone.any():
        yield f"Left unwarped, with no other trial to be aligned to: trial {listing(ids[alone])}."
    yield from design.landmarks.readings(trials) if design.landmarks else ()
    yield from design.covariates.readings(trials)
    yield from design.covariates.doubts(trials)


def on_convergence(
    design: Design, diagnostics: Diagnostics, trial_rhat: np.ndarray
) -> Iterator[str]:
    """Say how sampling fell short, if it did."""
    if diagnostics.converged:
        return
    cure = "Try more draws."
    if (split := trial_rhat > WARP_RHAT).any():
        cure = (
            f"The chains disagree on the warp of trial {listing(design.trials.table.index[split])}."
            " Try more draws, or a simpler warp family: compare ranks them."
        )
    elif diagnostics.divergences:
        cure = (
            "Silences, sharp onsets and units with few events cause this. Try a target_accept of "
            "0.99 (--target-accept), leaving out the sparsest units, or a window round the "
            "response."
        )
    if (
        diagnostics.template_rhat <= TEMPLATE_RHAT
        and diagnostics.min_ess >= TEMPLATE_ESS
        and not diagnostics.divergences
    ):
        warps = "the other trials' warps" if split.any() else "the warps"
        cure += f" The chains do agree on the templates and on {warps}, which can be used."
    shortfalls = "; ".join(diagnostics.shortfalls)
    yield f"The sampler did not converge: {shortfalls}. Do not trust the bands. {cure}"


def on_approximation(draws: Draws) -> Iterator[str]:
    r"""Say that a fit is approximate, and whether that is unsafe.

    A template's information on timing is :math:`\int \lambda (\log \lambda)'^2`. A normal
    approximation round one template needs most of that to be the mean's, not the draws' scatter.
    """
    yield APPROXIMATE
    design, inside = draws.design, draws.design.splines.window_weights > 0
    curves = draws.thinned(100).log_density
    rate = np.exp(curves.mean(axis=0) @ design.splines.at_nodes[inside][::8].T)
    slopes = curves @ design.splines.slope_at_nodes[inside][::8].T
    certain = np.vecdot(rate, slopes.mean(axis=0) ** 2 - slopes.var(axis=0)) > 0
    if design.model.warp != "none" and not certain.any():
        yield UNSAFE


def on_ambiguity(design: Design, ambiguous: np.ndarray, jumps: bool = True) -> Iterator[str]:
    """Name the trials that have more than one alignment."""
    if ambiguous.any():
        bands = "span more than one alignment, and their mean warps may fall between them."
        if not jumps:
            bands = "may hold only one, since NUTS seldom crosses between alignments."
        yield (
            f"The alignment is ambiguous for {counted(int(ambiguous.sum()), 'trial')}: "
            f"{listing(design.trials.table.index[ambiguous])}. Their bands {bands}"
        )


def on_particles(design: Design, particles: Particles) -> Iterator[str]:
    """Name the new trials whose warps importance sampling could not reach."""
    if not design.basis.size:
        return
    if (poor := (particles.pareto_k > 0.7) & (particles.ess < FEWEST_PARTICLES)).any():
        yield (
            f"The warp of trial {listing(design.trials.table.index[poor])} rests on few effective "
            "draws, with a Pareto k over 0.7, so it may be off. Such a trial is unlike those that "
            "were fitted, or has many alignments."
        )


def on_resolution(design: Design) -> str:
    """Say that the template's basis is too coarse."""
    intervals = design.splines.intervals
    return (
        f"The template's basis, of {intervals} intervals, is too coarse for what the events show: "
        "sharp features are blurred, and the band may miss them. Try a window round the "
        "response, or more intervals (--knot-intervals). Bursts of events can cause this too."
    )


def _counts_grow_with_length(design: Design) -> bool:
    """Say whether counts are nearer to growing in proportion to length than to staying constant."""
    log_length = design.centred(np.log(design.placement[:, 2:]))
    log_count = design.centred(np.log(design.trials.counts.sum(axis=1, keepdims=True) + 0.5))
    return bool(
        np.sum(log_length * log_count) > np.sum(log_length**2) / 2 and log_length.std() > 0.02
    )
