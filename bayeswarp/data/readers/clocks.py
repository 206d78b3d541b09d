"""Settle the unit and the precision of a recording's times, and which columns are on its clock."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from bayeswarp.data.readers.headers import require_one_unit, time_unit, words
from bayeswarp.data.readers.options import Options
from bayeswarp.data.readers.recording import Recording
from bayeswarp.data.readers.trial_tables import TrialsTable
from bayeswarp.data.readers.windows import anchor_columns
from bayeswarp.data.times import SECONDS, precision, unit_after_dividing
from bayeswarp.errors import InputError

_SPANS = {"duration", "length", "latency", "delay", "rt", "reaction", "interval", "iti"}


def rescaled(
    recording: Recording, bundled: TrialsTable | None, rate: float | None
) -> tuple[Recording, TrialsTable | None]:
    """Divide all times that the source itself holds by the sample rate."""
    times = [recording.events["time"], *recording.observed.values(), *_ends(recording.trials)]
    recording = replace(recording, precision=max(recording.precision, precision(*times)))
    if rate is None:
        return recording, bundled
    # A sheet whose headers give another unit than the events' has been converted already.
    if bundled and (
        bundled.time_unit in {None, "samples", recording.time_unit}
        or unit_after_dividing(bundled.time_unit, rate) == "s"
    ):
        unit = unit_after_dividing(bundled.time_unit, rate)
        bundled = replace(bundled, table=_divided(bundled.table, rate), time_unit=unit)
    return replace(
        recording,
        events=recording.events.assign(time=recording.events["time"] / rate),
        trials=None if recording.trials is None else _divided(recording.trials, rate),
        observed={unit: spans / rate for unit, spans in recording.observed.items()},
        invalid=recording.invalid / rate,
        time_unit=unit_after_dividing(recording.time_unit, rate),
        precision=recording.precision / rate,
    ), bundled


def settled(recording: Recording, table: TrialsTable | None, options: Options) -> Recording:
    """Give a joined recording the unit that all of its parts agree on, and their precision."""
    trials = pd.DataFrame(recording.trials)
    anchors = [] if options.align_to is None else anchor_columns(trials, options.align_to)
    units = {"the events": recording.time_unit, "the trials": table.time_unit if table else None}
    for name in anchors:
        # Among a task's own columns, "sample" and "min" seldom mean a unit.
        if len(words(name)) > 1 and (unit := time_unit(name)) in ("s", "ms", "us"):
            units[repr(name)] = None if name in recording.timed else unit
    require_one_unit(units)
    stated, said = next(filter(None, units.values()), None), options.time_unit
    if said and stated in SECONDS and said != stated:
        raise InputError(
            f"The data says that its times are in {stated}, and --time-unit {said} converts "
            "nothing. Leave it out."
        )
    assumed = "s" if options.sample_rate not in {None, 1} else None
    numeric = [trials[name] for name in anchors if trials[name].dtype.kind == "f"]
    return replace(
        recording,
        time_unit=said or stated or assumed,
        precision=max(recording.precision, precision(*_ends(trials), *numeric)),
    )


def instants(table: pd.DataFrame, timed: Iterable[str], start: object, stop: object) -> list[str]:
    """Pick the quantities that are moments in or near their trials, and not lengths of time."""
    start, stop = np.asarray(start), np.asarray(stop)
    reach = stop - start
    return [
        name
        for name in timed
        if name in table
        and not _SPANS & set(words(name))
        and not ((table[name] < start - reach) | (table[name] > stop + reach)).any()
    ]


def _ends(table: pd.DataFrame | None) -> list[pd.Series]:
    return [table[end] for end in ("start", "stop") if table is not None and end in table]


def _divided(table: pd.DataFrame, rate: float) -> pd.DataFrame:
    return table.assign(**{str(end.name): end / rate for end in _ends(table)})
