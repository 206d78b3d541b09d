"""Read trials from files and Python objects.

A format's reader gives a `Recording`, which is joined with its trials table and cut into `Trials`.
"""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from bayeswarp.data.readers import headers
from bayeswarp.data.readers.cutting import cut
from bayeswarp.data.readers.headers import require_one_unit, trial_column, words
from bayeswarp.data.readers.joining import join, select_trials
from bayeswarp.data.readers.numpy_files import read_numpy
from bayeswarp.data.readers.nwb import read_nwb
from bayeswarp.data.readers.objects import read_object, trials_of_object
from bayeswarp.data.readers.phy import is_phy, read_phy
from bayeswarp.data.readers.recording import Options, Recording
from bayeswarp.data.readers.tables import WORKBOOKS, TrialsTable, read_trials, read_workbook
from bayeswarp.data.readers.text import read_text_file
from bayeswarp.data.readers.windows import anchor_columns, checked_window, infer_window
from bayeswarp.data.times import SHOWN_UNITS
from bayeswarp.data.trials import Trials
from bayeswarp.errors import InputError

__all__ = ["read"]


def read(
    source: Any,
    *,
    trials: Any = None,
    window: tuple[float, float] | None = None,
    align_to: str | None = None,
    units: Any = None,
    trial_ids: Any = None,
    where: Mapping[str, Any] | None = None,
    by: str | None = None,
    columns: Mapping[str, str] | None = None,
    variable: str | None = None,
    axes: str | Sequence[str] | None = None,
    sample_rate: float | None = None,
    time_unit: str | None = None,
    quality: str | Sequence[str] | None = None,
    intervals: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    blank_lines: str | None = None,
) -> Trials:
    """Read event times and their trials.

    Messages name options as the command line does: `--align-to` is `align_to`.

    Parameters
    ----------
    source : path or object
        A CSV, TSV, text, xlsx, NWB, MATLAB or NumPy file, a Phy folder, a DataFrame, a list of
        arrays, or a Neo or pynapple object.
    trials : path, DataFrame, dict, neo.Epoch or pynapple.IntervalSet, optional
        A row a trial: `trial`, `start`, `stop` and any others. Events that name no trial are on
        one clock. They are cut by this table, and come back counted from each trial's start.
    window : (float, float), optional
        Crop each trial to this start and stop, in the data's unit of time.
    align_to : str, optional
        The trial column that becomes time 0, or a sum of columns such as "start+cue".
    units, trial_ids : id or sequence of ids, optional
        The units and trials to keep.
    where : mapping, optional
        Keep the trials whose column (key) has this value, or one of these values.
    by : str, optional
        The trial column that holds the conditions.
    columns : mapping, optional
        The header or variable that holds `time`, `trial`, `unit`, `start` or `stop` (keys).
    variable : str, optional
        The MATLAB or NumPy variable that holds the events. Dots lead into structs.
    axes : str or sequence of str, optional
        What each axis of the array runs over: "trial", "unit", "time" (bins of counts) or "event"
        (times padded with NaN). For example "trial,time".
    sample_rate : float, optional
        Samples or bins per unit of time. The source's times are divided by it.
    time_unit : {"s", "ms"}, optional
        The unit of the times, where the source does not state it. Nothing is converted.
    quality : str or sequence of str, optional
        The Phy labels to keep: "good", "mua", "noise", "unsorted".
    intervals : str, optional
        The NWB table of intervals to use in place of `trials`.
    sheet : str, optional
        The sheet of a workbook that holds the events.
    encoding : str, optional
        The encoding of text files, where it is not UTF-8 or marked.
    decimal : {".", ","}, optional
        The decimal mark, where the numbers leave it open.
    blank_lines : {"skip", "empty"}, optional
        What a blank line is, in text with one train a line.

    Returns
    -------
    Trials
        Its `notes` say what was inferred, was left out, or looks wrong.

    Examples
    --------
    >>> trials = read([10.2, 10.9, 20.4], trials={"cue": [10, 20]}, align_to="cue", window=(0, 1))
    >>> trials.counts.ravel().tolist()
    [2, 1]
    """
    options = Options(
        units=units,
        columns=dict(columns or {}),
        variable=variable,
        axes=_names(axes),
        sample_rate=sample_rate,
        quality=_names(quality),
        intervals=intervals,
        sheet=sheet,
        encoding=encoding,
        decimal=decimal,
        blank_lines=blank_lines,
    )
    window = None if window is None else checked_window(window)
    table = None if trials is None else _read_trials(trials, options)
    recording, bundled = _read_events(source, options)
    table = table or bundled
    # Units are listed first, so that one that is silent in the chosen trials is kept.
    recording = select_trials(join(recording, table).with_units(None), trial_ids, where or {})
    if align_to is not None:
        _require_anchors_in_one_unit(recording, table, align_to)
    has_ends = any(end in getattr(recording.trials, "columns", ()) for end in ("start", "stop"))
    if not (window or table or has_ends) and "trial" in recording.events:
        window, notes = infer_window(recording, align_to)
        recording = recording.noting(*notes)
    result = cut(recording.with_units(units), window, align_to)
    stated = recording.time_unit or (table and table.time_unit) or (sample_rate and "s")
    name = Path(source).resolve().name if isinstance(source, str | os.PathLike) else None
    time_unit = time_unit or (str(stated) if stated in SHOWN_UNITS else None)
    result = replace(result, time_unit=time_unit, name=name)
    return result if by is None else result.group_by(trial_column(result.table, by, "--by"))


def _require_anchors_in_one_unit(
    recording: Recording, table: TrialsTable | None, align_to: str
) -> None:
    units = {"the events": recording.time_unit, "the trials": table.time_unit if table else None}
    for name in anchor_columns(pd.DataFrame(recording.trials), align_to):
        # Among a task's own columns, "sample" and "min" seldom mean a unit.
        if len(words(name)) > 1 and (unit := headers.time_unit(name)) in ("s", "ms", "us"):
            units[repr(name)] = unit
    require_one_unit(units)


def _names(names: str | Sequence[str] | None) -> tuple[str, ...] | None:
    if names is None:
        return None
    return tuple((names if isinstance(names, str) else ",".join(names)).replace(",", " ").split())


def _existing(source: Any) -> Path:
    path = Path(source).expanduser()
    if not path.exists():
        raise InputError(f"There is no file {path}. Check the name and the folder.")
    return path


def _read_trials(source: Any, options: Options) -> TrialsTable:
    if isinstance(source, str | os.PathLike):
        return read_trials(_existing(source), options)
    return trials_of_object(source, options)


def _read_events(source: Any, options: Options) -> tuple[Recording, TrialsTable | None]:
    """Read the source in its format, with the trials table that a workbook may bring."""
    path = _existing(source) if isinstance(source, str | os.PathLike) else None
    suffix, table = path.suffix.lower() if path else "", None
    if options.sheet is not None and suffix not in WORKBOOKS:
        raise InputError("--sheet applies only to events in an Excel workbook. Leave it out.")
    if path is None:
        recording = read_object(source, options)
    elif is_phy(path):
        return read_phy(path, options), None
    elif suffix in WORKBOOKS:
        recording, table = read_workbook(path, options)
    elif suffix == ".nwb":
        recording = read_nwb(path, options)
    elif suffix == ".mat":
        from bayeswarp.data.readers.matlab import read_matlab  # SciPy and h5py are slow to import.

        recording = read_matlab(path, options)
    elif suffix in {".npy", ".npz"}:
        recording = read_numpy(path, options)
    else:
        recording = read_text_file(path, options)
    return _rescaled(recording, options.sample_rate), table


def _rescaled(recording: Recording, rate: float | None) -> Recording:
    """Divide all times that the source itself holds by the sample rate."""
    if rate is None:
        return recording
    trials = recording.trials
    if trials is not None:
        trials = trials.assign(**{x: trials[x] / rate for x in ("start", "stop") if x in trials})
    return replace(
        recording,
        events=recording.events.assign(time=recording.events["time"] / rate),
        trials=trials,
        observed={unit: spans / rate for unit, spans in recording.observed.items()},
        invalid=recording.invalid / rate,
        time_unit=None,
    )
