"""Read trials from files and Python objects.

A format's reader gives a `Recording`, which is joined with its trials table and cut into `Trials`.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from bayeswarp.data.building import unpadded
from bayeswarp.data.readers.cutting import cut
from bayeswarp.data.readers.joining import join, select_trials
from bayeswarp.data.readers.options import Options
from bayeswarp.data.readers.quality import choose_by_quality
from bayeswarp.data.readers.recording import Recording
from bayeswarp.data.readers.sources import name_of, read_source
from bayeswarp.data.trials import Trials, finished
from bayeswarp.errors import InputError

__all__ = ["read"]


def read(
    source: Any,
    *,
    trials: Any = None,
    window: tuple[float, float] | None = None,
    align_to: str | None = None,
    clocks: Mapping[str, str] | None = None,
    units: Any = None,
    trial_ids: Any = None,
    where: Mapping[str, Any] | None = None,
    mask: Mapping[Any, Any] | None = None,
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
    trials : path, DataFrame, dict, array of onsets, neo.Epoch or pynapple.IntervalSet, optional
        A row a trial: `trial`, `start`, `stop` and any others. Events that name no trial are on
        one clock. They are cut by this table, and come back counted from each trial's start.
    window : (float, float), optional
        Crop each trial to this start and stop, in the data's unit of time.
    align_to : str, optional
        The trial column that becomes time 0, or a sum of columns such as "start+cue".
    clocks : mapping, optional
        For a trial column (key) whose numbers leave it open, what its times count from:
        "recording", "trial" (before `align_to`) or "aligned"; or "none" if it is no time.
    units, trial_ids : id or sequence of ids, optional
        The units and trials to keep. "3..7" stands for those from one id to the other.
    where : mapping, optional
        Keep the trials whose column (key) has this value, or one of these values.
    mask : mapping, optional
        For a unit (key), the trials in which it was not recorded.
    by : str, optional
        The trial column that holds the conditions.
    columns : mapping, optional
        The header or variable that holds `time`, `trial`, `unit`, `start` or `stop` (keys).
        "block+trial" names ids that are numbered afresh in each block. Columns with no header
        are numbered from 1.
    variable : str, optional
        The MATLAB or NumPy variable that holds the events. Dots lead into structs.
        In NWB, the table of units.
    axes : str or sequence of str, optional
        What each axis of the array runs over: "trial", "unit", "time" (bins of counts) or "event"
        (padded times). For example "trial,time". Any other name becomes a trial column.
    sample_rate : float, optional
        Samples or bins per unit of time. The source's times are divided by it.
    time_unit : {"s", "ms"}, optional
        The unit of the times, where the source does not state it. Nothing is converted.
    quality : str or sequence of str, optional
        The labels of the units to keep, such as "good", "mua", "noise", "unsorted".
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
    options = Options.checked(**locals())
    try:
        return finished(cut(_recording(options), options) | {"name": name_of(source)}, Trials)
    except MemoryError:
        raise InputError(
            f"There is not enough memory to read {name_of(source) or 'the data'}. Free some, or "
            "save the units and trials that you need to a smaller file."
        ) from None


def _recording(options: Options) -> Recording:
    """Read the events and the chosen trials into one recording, in one unit of time."""
    columns = options.columns.items()
    own = {role: x for role, x in columns if not (options.has_table and role in ("start", "stop"))}
    recording = read_source(options.source, replace(options, columns=own))
    recording = choose_by_quality(recording.divided(options.sample_rate), options)
    table, unit = recording.sheet, options.time_unit or recording.time_unit
    if options.has_table:
        table = read_source(options.trials, replace(options, time_unit=unit), as_trials=True)
    options.require_all_used(name_of(options.source) or "this object")
    recording = join(recording, table, options)
    events, notes = (recording.events, []) if recording.grid.step else unpadded(recording.events)
    return select_trials(replace(recording, events=events).noting(*notes), options)
