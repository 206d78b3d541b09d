"""The search that comes before sampling: the best of several starts, at the right resolution.

1. Pilots start from no warp, from each trial's own CDF, and from shifts. The best sets the
   tempering, and they settle in stages that drop copies and stragglers.
2. Trials move to better modes, which are found against templates made without them.
3. Steep ends, lapses, and then finer bases are each kept where they raise the marginal likelihood.
   Steep ends come first, lest the trials that need them pass for lapses.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bayeswarp.inference import tuning
from bayeswarp.inference.folds import stratified_folds
from bayeswarp.inference.lapses import with_lapses
from bayeswarp.inference.notice import stages
from bayeswarp.inference.pilot import Pilot
from bayeswarp.inference.resolution import resolved, steepened
from bayeswarp.inference.shifts import starting_shifts
from bayeswarp.inference.tuning import ROUNDS, SAME_MODE
from bayeswarp.inference.warp_modes import Modes, distance
from bayeswarp.model.design import Design, Learnt
from bayeswarp.model.families import FAMILIES, WarpBasis
from bayeswarp.model.specification import with_warp
from bayeswarp.threads import spread


class Found(NamedTuple):
    """The best pilot fit, and each trial's modes against templates that were made without it."""

    pilot: Pilot
    modes: Modes | None  # None without warps


def search(
    design: Design, rng: np.random.Generator, relative: Pilot | None = None, progress: bool = False
) -> Found:
    """Find the best mode of the posterior. A `relative`'s fit spares it a search for shifts."""
    with stages("Searching", 4, progress) as done:
        pilots = glances(design, rng, relative)
        done()
        found = _best_alignment(pilots, rng)
        done()
        pilot, lapses = with_lapses(steepened(found.pilot))
        pilot = resolved(pilot)
        done()
        return _finished(found if pilot is found.pilot else _in_best_modes(pilot, rng), lapses)


def _finished(found: Found, lapses: tuple[float, ...]) -> Found:
    """Tell the design what was learnt. The surer half of the trials that respond stay anchored."""
    (pilot, modes), design = found, found.pilot.design
    if modes is None:
        return Found(pilot.on(replace(design, learnt=Learnt(lapses=lapses))), None)
    doubt, loose = np.maximum(modes.elsewhere(pilot.warps), 1 - pilot.scores.responds), []
    for members in map(np.flatnonzero, design.membership):
        kept = max(np.ceil(pilot.scores.responds[members].sum() / 2).astype(int), 1)
        rest = members[np.argsort(doubt[members])[kept:]]
        loose += rest[doubt[rest] > tuning.WORTH_A_JUMP].tolist()
    anchors = replace(design, learnt=Learnt(loose)).anchors
    at = (anchors @ pilot.warps).round(12).tolist()
    learnt = Learnt(sorted(loose), at, pilot.terms["warp_scale"].tolist(), lapses)
    return Found(pilot.on(replace(design, learnt=learnt)), modes)


def _best_alignment(pilots: list[Pilot], rng: np.random.Generator) -> Found:
    """Settle the starts in stages, dropping those that fall behind, and keep the best."""
    for rounds, tolerance in ((tuning.FIRST_ROUNDS, tuning.ROUGHLY), (ROUNDS, tuning.SETTLED)):
        pilots = _settled(_contenders(pilots), best_of(pilots).tempered(), rounds, tolerance)
    found = [_in_best_modes(pilot, rng) for pilot in _contenders(pilots)]
    return max(found, key=lambda x: x.pilot.log_evidence)


def glances(design: Design, rng: np.random.Generator, relative: Pilot | None = None) -> list[Pilot]:
    """Take a few rounds from every start.

    The first tempering is what the noise calls for after aligning all that can be aligned, since
    trials look noisier than they are until then. If there is any, those fits may have aligned
    noise, and they start again.
    """
    starts = spread(Pilot.begun, _first_guesses(design, rng, relative))
    pilots = _settled(starts, design, tuning.GLANCE, tuning.ROUGHLY)
    tempered = best_of(pilots).tempered()
    if tempered.tempering.power > 1 - tuning.SAME_POWER:
        return pilots
    return _settled(starts, tempered, tuning.GLANCE, tuning.ROUGHLY)


def best_of(pilots: list[Pilot]) -> Pilot:
    """The fit with the highest marginal likelihood."""
    return max(pilots, key=lambda pilot: pilot.log_evidence)


def _settled(pilots: list[Pilot], design: Design, rounds: int, tolerance: float) -> list[Pilot]:
    return spread(lambda pilot: pilot.on(design).settled(rounds, tolerance), pilots)


def _first_guesses(
    design: Design, rng: np.random.Generator, relative: Pilot | None
) -> Iterator[Pilot]:
    """Yield the starts of a search: no warps, and each alignment that is cheap to find."""
    if design.covariates.products:  # they could bend far trials to fit wherever those start
        linear = replace(design, covariates=replace(design.covariates, products=()))
        pilot = _best_alignment(glances(linear, rng, relative), rng).pilot
        effects = np.pad(pilot.terms["effects"], (0, len(design.effects) - len(linear.effects)))
        yield replace(pilot, terms=pilot.terms | {"effects": effects}).on(design)
        return
    basis = design.basis
    unwarped = np.zeros((design.trials.n_trials, basis.size))
    typical = np.exp(design.terms["warp_scale"].centre)
    yield Pilot.start(design, unwarped, typical)
    odds = design.terms["action_odds"].centre
    if basis.family.smooth and (design.keeps_counts or odds.size):
        # Against a flat template, the most likely warp is the trial's own smoothed CDF. This is
        # the paper's alignment, kept to slow cosines so that it does not flatten real peaks.
        scale = typical / 10
        scale[-basis.cosines :] = 0.5 / np.arange(1, basis.cosines + 1) ** 2
        pilot = Pilot.start(design, unwarped, scale)
        pilot = replace(pilot, terms=pilot.terms | {"action_odds": odds + tuning.AREA_ODDS})
        for _ in range(4):
            pilot = pilot.with_warps_improved(rescale=False)
        yield pilot
    if relative:
        yield relative.as_start_of(design)
    elif basis.family.shift:
        for shifts in starting_shifts(design, rng) if basis.size == 1 else [_shifts(design, rng)]:
            warps, scale = unwarped.copy(), typical / 2
            warps[:, 0], scale[0] = shifts, max(shifts.std(), typical[0])
            yield Pilot.start(design, warps, scale)


def _shifts(design: Design, rng: np.random.Generator) -> np.ndarray:
    """Search the shifts alone, where modes are easiest to tell apart, to grow a family from."""
    alone = replace(
        design,
        model=with_warp(design.model, "shift", design.model.action),
        basis=WarpBasis(FAMILIES["shift"], 0),
    )
    return _best_alignment(glances(alone, rng), rng).pilot.warps[:, 0]


def _contenders(pilots: list[Pilot]) -> list[Pilot]:
    """Keep the distinct fits that moving some of their trials could still make the best."""
    best, *others = sorted(pilots, key=lambda pilot: -pilot.log_evidence)
    kept = [best]
    for pilot in others:
        precision = np.linalg.inv(pilot.warp_covariance)
        distinct = all(distance(pilot.warps - k.warps, precision).max() > SAME_MODE for k in kept)
        if distinct and pilot.log_evidence > best.log_evidence - len(pilot.warps):
            kept.append(pilot)
    return kept


def held_out_folds(pilot: Pilot) -> list[np.ndarray]:
    """Folds that part neighbours in timing, so that each leaves both early and late trials."""
    timing = pilot.warps[:, pilot.scale.argmax()]
    return stratified_folds(pilot.design.trials, tuning.FOLDS, timing)


def _held_out_modes(pilot: Pilot, rng: np.random.Generator) -> Modes:
    """Find each trial's modes against templates made without it.

    A template that has seen a trial favours wherever that trial happened to lie.
    """
    folds = held_out_folds(pilot)

    def modes(task: tuple[np.ndarray, np.random.Generator]) -> Modes:
        rows, own_rng = task
        others = pilot.without(rows) if len(folds) > 1 else pilot.given_templates
        return others.modes(rows, pilot.warps[rows], own_rng)

    found = spread(modes, zip(folds, rng.spawn(len(folds)), strict=True))
    back = np.argsort(np.concatenate(folds))
    return Modes(*(np.concatenate(parts)[back] for parts in zip(*found, strict=True)))


def _in_best_modes(pilot: Pilot, rng: np.random.Generator) -> Found:
    """Move trials to their best modes for as long as that raises the evidence."""
    if not pilot.design.basis.size:
        return Found(pilot, None)
    modes = _held_out_modes(pilot, rng)
    for _ in range(tuning.MODE_SEARCHES):
        if not (moved := _moved(pilot, modes)):
            break
        pilot, modes = moved, _held_out_modes(moved, rng)
    return Found(pilot, modes)


def _moved(pilot: Pilot, modes: Modes) -> Pilot | None:
    """Move all the trials that have a better mode, or else their surer half, if that gains."""
    best, surest = modes.warps[:, 0], np.argsort(-modes.elsewhere(pilot.warps))
    rows = surest[distance(best - pilot.warps, modes.precision[:, 0])[surest] > SAME_MODE]
    for n in filter(None, (len(rows), len(rows) // 2)):
        warps = pilot.warps.copy()
        warps[rows[:n]] = best[rows[:n]]
        moved = replace(pilot, warps=pilot.design.centred(warps)).settled(ROUNDS)
        if moved.log_evidence > pilot.log_evidence + tuning.WORTH_MOVING * len(warps):
            return moved
    return None
