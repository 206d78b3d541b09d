"""Pynapple's groups, series and intervals. Pynapple itself is not imported."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayeswarp.data.labels import as_ids
from bayeswarp.data.readers.arrays import from_trains
from bayeswarp.data.readers.options import Options
from bayeswarp.data.readers.quality import quality_column
from bayeswarp.data.readers.recording import Recording
from bayeswarp.data.readers.splitting import with_labels
from bayeswarp.data.readers.trial_tables import TrialsTable, trials_from

_ROUNDING, _LOST_AT_A_JOIN = 1e-9, 1e-6


def from_group(group: Any, options: Options) -> Recording:
    """Read a TsGroup whose keys are units on one clock or, with `axes`, trials."""
    role = options.use_axes("unit", "trial") or "unit"
    ids, members = as_ids(group.keys(), role), list(group.values())
    recording = from_trains([np.asarray(x.t) for x in members], (role,)).renamed(role, ids)
    recording = replace(recording, time_unit="s", precision=_ROUNDING)
    metadata = pd.DataFrame(group.metadata).drop(columns="rate", errors="ignore").set_axis(ids)
    support = _support(group, recording)
    if role == "unit":
        name = quality_column(metadata)
        observed = {} if support is None else {None: support}
        recording = replace(recording, observed=observed, quality=metadata.get(name))
    else:
        trials = metadata.rename(columns={x: f"{x}_original" for x in ("trial", "start", "stop")})
        if support is not None and len(support) == 1:
            trials = trials.assign(start=support[0, 0], stop=support[0, 1])
        recording = replace(recording, trials=trials)
    return with_values(recording, members, options)


def from_series(series: Any, options: Options) -> Recording:
    """Read a Ts, or the times of a Tsd or a TsdFrame."""
    events = pd.DataFrame({"time": np.asarray(series.t)})
    recording = Recording(events, time_unit="s", precision=_ROUNDING)
    if (support := _support(series, recording)) is not None:
        recording = replace(recording, observed={None: support})
    return with_values(recording, [series], options)


def with_values(recording: Recording, members: list[Any], options: Options) -> Recording:
    """Account for the values that the series hold beside their times."""

    def values(series: Any) -> pd.DataFrame:
        if hasattr(series, "columns"):
            return pd.DataFrame(series.values, columns=list(map(str, series.columns)))
        columns = {"values": series.values} if hasattr(series, "values") else {}
        return pd.DataFrame(columns, index=range(len(series)))

    beside = [values(series) for series in members if len(series)]
    return with_labels(recording, pd.concat(beside), options) if beside else recording


def interval_trials(intervals: Any, options: Options) -> TrialsTable:
    """Read an IntervalSet, with its metadata."""
    start, stop = pd.to_timedelta(_ends(intervals).ravel(), unit="s").to_numpy().reshape(-1, 2).T
    table = trials_from(intervals.as_dataframe().assign(start=start, end=stop), options)
    note = (
        "An IntervalSet merges trials that overlap and drops those with a missing end. "
        "If yours had any, give them as a DataFrame."
    )
    return replace(table, notes=(note,))


def _ends(intervals: Any) -> np.ndarray:
    """Give back the microsecond that pynapple takes from an interval that touches the next."""
    ends = np.array(intervals.values, dtype=np.float64)
    touches = np.abs(ends[1:, 0] - ends[:-1, 1] - _LOST_AT_A_JOIN) < _LOST_AT_A_JOIN / 4
    ends[:-1, 1] = np.where(touches, ends[1:, 0], ends[:-1, 1])
    return ends


def _support(source: Any, recording: Recording) -> np.ndarray | None:
    # By default the support runs from spike to spike, which says nothing of what was observed.
    is_default = np.isin(source.time_support.values, recording.events["time"]).all()
    return None if is_default else _ends(source.time_support)
