"""Pynapple's groups, series and intervals. Pynapple itself is not imported."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayeswarp.data.bins import COUNTS, Grid
from bayeswarp.data.labels import as_ids
from bayeswarp.data.readers.arrays import from_trains
from bayeswarp.data.readers.columns import Table
from bayeswarp.data.readers.coverage import FEWEST_DUE
from bayeswarp.data.readers.options import Options
from bayeswarp.data.readers.quality import quality_among
from bayeswarp.data.readers.recording import Recording, from_units
from bayeswarp.data.readers.splitting import with_labels
from bayeswarp.data.readers.trial_tables import trials_from
from bayeswarp.data.times import as_times, bin_width

_LOST_AT_A_JOIN = 1e-6
_OF_PYNAPPLE: dict[str, Any] = {
    "time_unit": "s",
    "precision": 1e-9,
    "observed_by": ", by pynapple's time_support (by default, a group's first to last spike)",
}


def from_group(group: Any, options: Options) -> Recording:
    """Read a TsGroup whose keys are units on one clock or, with `axes`, trials."""
    role = options.use_axes("unit", "trial") or "unit"
    ids, members = as_ids(group.keys(), role), list(group.values())
    recording = replace(from_trains(members, (role,)).renamed(role, ids), **_OF_PYNAPPLE)
    metadata = pd.DataFrame(group.metadata).drop(columns="rate", errors="ignore").set_axis(ids)
    support = _support(group, recording)
    if role == "unit":
        observed = {} if support is None else {None: support}
        recording = replace(recording, observed=observed, quality=quality_among(metadata))
    else:
        trials = metadata.rename(columns={x: f"{x}_original" for x in ("trial", "start", "stop")})
        if support is not None and len(support) == 1:
            trials = trials.assign(start=support[0, 0], stop=support[0, 1])
        recording = replace(recording, trials=trials)
    return with_values(recording, members, options)


def from_series(series: Any, options: Options) -> Recording:
    """Read a Ts; or the counts, or else the times, of a Tsd or a TsdFrame."""
    recording = from_units([as_times(series, "The series")], None)
    if hasattr(series, "columns") and bin_width(series):
        trains = [series.t.repeat(counts.astype(int)) for counts in series.values.T]
        recording = from_units(trains, as_ids(series.columns, "unit"))
    if (support := _support(series, recording)) is not None:
        # A group's member has the group's support, which may end at another unit's spikes.
        may_be_default = len(support) == 1 and support[0, 0] % 1 and not bin_width(series)
        leeway = FEWEST_DUE * np.ptp(support) / max(len(series), 1) if may_be_default else 0.0
        recording = replace(recording, observed={None: support}, leeway=leeway)
    return with_values(replace(recording, **_OF_PYNAPPLE), [series], options)


def with_values(recording: Recording, members: list[Any], options: Options) -> Recording:
    """Account for the values that the series hold beside their times."""

    def values(series: Any) -> pd.DataFrame:
        if hasattr(series, "columns"):
            return pd.DataFrame(series.values, columns=list(map(str, series.columns)))
        columns = {"values": series.values} if hasattr(series, "values") else {}
        return pd.DataFrame(columns, index=range(len(series)))

    if width := max(map(bin_width, members), default=0):
        recording = replace(recording, grid=Grid(width, COUNTS))
        return recording.noting("The values were read as counts in bins.")
    beside = [values(series) for series in members if len(series)]
    if any(len(x) > 20 and np.ptp(np.diff(x.t)) < 1e-6 and hasattr(x, "values") for x in members):
        recording = recording.noting(
            "Each sample of an evenly sampled series was read as an event. If its values are "
            "rates, give the counts or the events' times instead."
        )
    return with_labels(recording, Table(pd.concat(beside)), options) if beside else recording


def interval_trials(intervals: Any, options: Options) -> Recording:
    """Read an IntervalSet, with its metadata."""
    start, stop = pd.to_timedelta(_ends(intervals).ravel(), unit="s").to_numpy().reshape(-1, 2).T
    table = trials_from(intervals.as_dataframe().assign(start=start, end=stop), options)
    note = (
        "An IntervalSet merges trials that overlap and drops those with a missing end. "
        "If yours had any, give them as a DataFrame."
    )
    return replace(table, notes=(note,))


def _ends(intervals: Any) -> np.ndarray:
    """The ends, with the microsecond that pynapple takes from an interval that touches the next."""
    ends = np.array(intervals.values, dtype=np.float64)
    touches = np.abs(ends[1:, 0] - ends[:-1, 1] - _LOST_AT_A_JOIN) < _LOST_AT_A_JOIN / 4
    ends[:-1, 1] = np.where(touches, ends[1:, 0], ends[:-1, 1])
    return ends


def _support(source: Any, recording: Recording) -> np.ndarray | None:
    # By default the support runs from spike to spike, which says nothing of what was observed.
    times = source.t if hasattr(source, "t") else recording.events["time"]
    is_default = np.isin(source.time_support.values, times).all()
    return None if is_default else _ends(source.time_support)
