"""Settle the unit and the precision of a recording's times."""

from dataclasses import replace

import pandas as pd

from bayeswarp.data.readers.headers import require_one_unit, trial_column
from bayeswarp.data.readers.options import Options
from bayeswarp.data.readers.recording import Recording
from bayeswarp.data.readers.trial_tables import TrialsTable
from bayeswarp.data.readers.windows import anchor_columns
from bayeswarp.data.times import SECONDS, precision, suffix_unit, unit_after_dividing
from bayeswarp.errors import InputError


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
        grid=recording.grid._replace(step=recording.grid.step / rate),
    ), bundled


def settled(recording: Recording, table: TrialsTable | None, options: Options) -> Recording:
    """Give a joined recording the unit that all of its parts agree on, and their precision."""
    trials = pd.DataFrame(recording.trials)
    anchors = [] if options.align_to is None else anchor_columns(trials, options.align_to)
    units = {"the events": recording.time_unit, "the trials": table.time_unit if table else None}
    require_one_unit(units)
    units |= {name: suffix_unit(name) for name in anchors if name not in recording.timed}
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
        clocks={trial_column(trials, name, "--clock"): x for name, x in options.clocks.items()},
        precision=max(recording.precision, precision(*_ends(trials), *numeric)),
    )


def _ends(table: pd.DataFrame | None) -> list[pd.Series]:
    return [table[end] for end in ("start", "stop") if table is not None and end in table]


def _divided(table: pd.DataFrame, rate: float) -> pd.DataFrame:
    return table.assign(**{str(end.name): end / rate for end in _ends(table)})
