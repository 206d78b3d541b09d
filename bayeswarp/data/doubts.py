"""What the events themselves give cause to doubt, whichever way they were read."""

import shlex
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from bayeswarp.data.bins import ROUNDED
from bayeswarp.data.clocks import overlap, shares_zero, strays
from bayeswarp.data.labels import counted, keeping, listing, look_alikes, runs_of, span_of

REPEAT = "repeat the exact time"

_REPEATED_SHARE = 0.01
_CROWDED = 3  # times the pairs that chance puts on one tick
_FEWEST_IN_A_COPY = 5
_FALSE_ALARM = 1e-3
_MOST_NAMED = 12
_SUMS = "((grand )?totals?|sum|mean|average):?"


def doubts(data: Any) -> tuple[str, ...]:
    """Name the repeats, copies, long silences and look-alike labels in some `Trials`."""
    return (
        *_repeats(data),
        *_copies(data),
        *_silences(data),
        *_labels(data),
        *_strays(data),
        *on_conditions(data),
    )


def repeated(data: Any) -> np.ndarray:
    """Count each unit's events that repeat a time in their train, unless the clock explains it.

    By chance, about as many pairs of events share a tick as lie on neighbouring ticks.
    """
    together = np.diff(data.trial_index * data.n_units + data.unit_index) == 0
    same = together & (data.time[1:] == data.time[:-1])
    if data.resolution and same.any():
        first = np.flatnonzero(np.r_[True, ~same])
        sizes, before = np.diff(first, append=data.n_events), first[1:] - 1
        adjacent = together[before] & (np.diff(data.time[first]) < 1.5 * data.resolution)
        by_chance = (sizes[1:] * sizes[:-1])[adjacent].sum()
        same &= data._timing.ticks == ROUNDED and sizes @ (sizes - 1) > _CROWDED * by_chance
    return np.bincount(data.unit_index[1:][same], minlength=data.n_units)


def _repeats(data: Any) -> Iterator[str]:
    repeats = repeated(data)
    if (often := repeats > _REPEATED_SHARE * data.counts.sum(axis=0)).any():
        where = "" if data.units is None else f" (unit {listing(data.units[often])})"
        yield (
            f"{repeats.sum():,} of {counted(data.n_events, 'event')} {REPEAT} of "
            f"another in their train{where}. Unless the clock is coarse they are duplicates, which "
            "inflate rates and pass for bursts: remove them."
        )


def _copies(data: Any) -> Iterator[str]:
    is_fine = data._timing.ticks == ROUNDED  # Counts in a few bins may agree by chance.
    for noun, ids, own, other, counts in [
        ("trial", data.table.index, data.trial_index, data.unit_index, data.counts.sum(axis=1)),
        ("unit", data.units, data.unit_index, data.trial_index, data.counts.sum(axis=0)),
    ]:
        if len(counts) < 2 or data.n_events < _FEWEST_IN_A_COPY:
            continue
        marks = np.sqrt(2) * other
        marks += data.time
        fingerprint = np.bincount(own, np.sin(marks, out=marks), minlength=len(counts))
        copy = pd.DataFrame({"n": counts, "sum": fingerprint}).duplicated().to_numpy()
        if copy[1:].all():
            found = f"All {len(counts):,} {noun}s are identical"
        elif (copy := copy & (counts >= _FEWEST_IN_A_COPY) & is_fine).any():
            found = f"{noun.title()} {listing(ids[copy])} is identical to an earlier {noun}"
        else:
            continue
        yield f"{found}. Copies make the intervals too narrow: check how the data was exported."


def _silences(data: Any) -> Iterator[str]:
    ids, totals = data.table.index, data.counts.sum(axis=1)
    recorded = np.ones(data.n_trials, dtype=bool)
    if runs := _silent_runs(totals, 1):
        for run in runs:
            recorded[run] = False
        yield (
            f"There are no events in trials {', '.join(span_of(ids[run]) for run in runs)}, unlike "
            f"the rest. If nothing was recorded then, keep the others: {keeping(ids, recorded)}"
        )
    lost = []
    for k, unit in enumerate(() if data.units is None else data.units):
        rows = np.flatnonzero(data.observed[:, k] & recorded)
        runs = _silent_runs(data.counts[rows, k], data.n_units)
        lost += [(unit, span_of(ids[rows[run]])) for run in runs]
    if lost:
        named, rest = lost[:_MOST_NAMED], len(lost[_MOST_NAMED:])
        found = ", ".join(f"unit {listing([unit])} in trials {span}" for unit, span in named)
        masks = " ".join(f"--mask {shlex.quote(f'{unit}={span}')}" for unit, span in named)
        yield (
            f"Silent for too long to be chance: {found}{f' and {rest} more' if rest else ''}. "
            "That counts as a rate of 0. If the unit was not held then, mask those trials with "
            f"`observed` in Trials.from_arrays, or with {masks}"
        )


def _silent_runs(counts: np.ndarray, n_tests: int) -> list[slice]:
    """Find the runs of empty trials that chance does not explain.

    A trial is taken to be empty as often as a geometric count is, which allows for far more
    spread than a Poisson one, or as often as the other trials fall silent, if that is more.
    """
    if counts.all() or not counts.any():
        return []
    runs = runs_of(counts == 0)
    length = np.array([run.stop - run.start for run in runs])
    mean = counts.sum() / (len(counts) - length)
    empty = np.clip((len(runs) - 1) / np.count_nonzero(counts), 1 / (1 + mean), 1)
    unlikely = (length > 1) & (len(counts) * n_tests * empty**length < _FALSE_ALARM)
    return [runs[k] for k in np.flatnonzero(unlikely)]


def _strays(data: Any) -> Iterator[str]:
    if overlap(data.start, data.stop) and not shares_zero(data.start, data.stop):
        ids, apart = data.table.index, strays(data.start, data.stop)
        yield (
            f"The window of trial {listing(ids[apart])} lies apart from the others, so every trial "
            f"is timed from its own start. To keep time 0, leave it out: {keeping(ids, ~apart)}"
        )


def on_conditions(data: Any) -> Iterator[str]:
    """Say so if the conditions are measurements, which seldom repeat, and not labels."""
    sizes = np.bincount(data.condition_index)
    if len(sizes) > _MOST_NAMED:
        is_numeric = data.conditions.dtype.kind in "iuf" and len(sizes) > 2 * _MOST_NAMED
        if np.mean(sizes == 1) > (0.1 if is_numeric else 0.5):
            yield (
                f"{data.by!r} makes {len(sizes):,} conditions, {np.sum(sizes == 1):,} with a "
                "single trial, so it seems to hold measurements and not labels. Group by a column "
                f"of a few classes, or regress on it: fit --latency {shlex.quote(data.by)}"
            )


def _labels(data: Any) -> Iterator[str]:
    columns = {f"{name!r} labels": column for name, column in data.table.items()}
    for what, labels in {"trial ids": data.table.index, "unit ids": data.units, **columns}.items():
        if labels is None or labels.dtype.kind != "O":
            continue
        texts = pd.Series(labels).astype(str)
        if len(sums := texts[texts.str.fullmatch(_SUMS, case=False)]) == 1:
            yield f"The {what} include {listing(sums)}. If that row sums the others, remove it."
        if alike := look_alikes(labels):
            yield (
                f"The {what} {listing(alike)} look alike, but count as different. "
                "If they mean the same, spell them the same."
            )
