"""Event times in trials, with a window for each trial and the user's own labels."""

import html
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from bayeswarp.data import building, saving
from bayeswarp.data.bins import CENTRE, CROPPED, Grid, grid_of
from bayeswarp.data.clocks import Timetable, Timing
from bayeswarp.data.doubts import doubts
from bayeswarp.data.labels import as_ids, counted, listing, locate
from bayeswarp.data.limits import check_limit
from bayeswarp.data.times import SHOWN_UNITS, carries_unit
from bayeswarp.data.validation import check_inside, checked_table, put_in_order, read_only
from bayeswarp.errors import InputError, require_choice


@dataclass(frozen=True, eq=False, repr=False)
class Trials:
    """Event times over repeated trials. Make one with `read`, `from_arrays` or `from_tables`.

    Attributes
    ----------
    time : ndarray, shape (n_events,)
        Event times, on the clock of their trial's start and stop, sorted by trial, unit and time.
    trial_index, unit_index : ndarray of int, shape (n_events,)
        Each event's position in `table` and in `units`.
    table : DataFrame
        A row a trial, indexed by the user's ids: `start`, `stop`, then the user's own columns.
        A window includes both its ends.
    units : Index or None
        The user's unit ids, or None where the data has no units.
    observed : ndarray of bool, shape (n_trials, n_units)
        False where a unit was not observed through the whole trial. That train has no events.
    by : str or None
        The column of `table` that holds each trial's condition.
    notes : tuple of str
        What was inferred, was left out, or looks wrong.
    time_unit : {"s", "ms", None}
        The unit of all times, where the source or the user states it.
    name : str or None
        The name of the file or the public recording that the events come from.
    resolution : float
        The width of the bins in which events were counted, or the step that their times were
        rounded to; 0 where times are exact. An event then stands at the centre of its bin, and a
        trial's bins lie on one grid. A window's end may cut a bin.
    """

    time: np.ndarray
    trial_index: np.ndarray
    unit_index: np.ndarray
    table: pd.DataFrame
    units: pd.Index | None
    observed: np.ndarray
    by: str | None = None
    notes: tuple[str, ...] = ()
    time_unit: str | None = None
    name: str | None = None
    resolution: float = 0.0
    _timing: Timing = field(default_factory=Timing)

    def __post_init__(self) -> None:
        if self.time_unit is not None:
            require_choice("unit of time", self.time_unit, SHOWN_UNITS)
        put_in_order(vars(self))
        vars(self).update(
            table=checked_table(self.table),
            units=None if self.units is None else as_ids(self.units, "unit"),
            observed=read_only(np.array(self.observed, dtype=bool)),
            notes=tuple(self.notes),
        )
        self._check_events()
        self._check_conditions()

    def __reduce__(self) -> tuple[type, tuple]:
        return type(self), tuple(getattr(self, name) for name in self.__dataclass_fields__)

    @classmethod
    def from_arrays(
        cls,
        trains: Iterable[Any],
        window: Any = (0, 1),
        *,
        trial_ids: Iterable[Any] | None = None,
        unit_ids: Iterable[Any] | None = None,
        trial_columns: Mapping[str, Any] | pd.DataFrame | None = None,
        observed: Any = None,
        by: str | None = None,
        time_unit: str | None = None,
    ) -> Self:
        """Build trials from one array of times a trial, or from one list of arrays a trial.

        Parameters
        ----------
        trains : sequence
            `trains[trial]` or `trains[trial][unit]` holds event times, in any order.
        window : array_like, shape (2,) or (n_trials, 2)
            Start and stop. An event outside is an error; `read` crops instead.
        trial_ids, unit_ids : sequence, optional
            Labels. Positions from 0 by default.
        trial_columns : mapping, optional
            Further columns, with a value a trial.
        observed : array_like of bool, shape (n_trials, n_units), optional
            False for a train that was not recorded.
        by : str, optional
            The column that holds the conditions.
        time_unit : {"s", "ms"}, optional
            The unit of the times. Quantities are converted to it, or else to seconds.

        Examples
        --------
        >>> Trials.from_arrays([[], [0.4], []])
        <Trials: 3 trials, 1 event, window 0 to 1>
        """
        trains = list(trains) if pd.api.types.is_list_like(trains) else trains
        time_unit = time_unit or ("s" if carries_unit([trains, window]) else None)
        columns = {} if trial_columns is None else dict(trial_columns)
        tables = building.tidy_tables(trains, window, trial_ids, unit_ids, columns, time_unit)
        timing = Timing(converted=tuple(str(x) for x in columns if carries_unit(columns[x])))
        fields = building.fields_of(*tables, observed, time_unit)
        return finished(fields | {"by": by, "_timing": timing}, cls)

    @classmethod
    def from_tables(
        cls,
        events: pd.DataFrame,
        trials: pd.DataFrame,
        *,
        unit_ids: Iterable[Any] | None = None,
        observed: Any = None,
        by: str | None = None,
        notes: Iterable[str] = (),
        time_unit: str | None = None,
    ) -> Self:
        """Build trials from two tidy tables. `read` also takes other headers, and crops.

        Parameters
        ----------
        events : DataFrame
            A row an event: `trial`, `time` and optionally `unit`.
        trials : DataFrame
            A row a trial: `trial` (a column, or else the index), `start`, `stop` and any others.
        unit_ids : sequence, optional
            All units, silent ones too, in order. By default those of the events, sorted.
        observed : array_like of bool, shape (n_trials, n_units), optional
            False for a train that was not recorded throughout. Its events are left out.
        by : str, optional
            The column that holds the conditions.
        notes : sequence of str
            Remarks that stay with the data.
        time_unit : {"s", "ms"}, optional
            The unit of the times. Durations are converted to it, or else to seconds.
        """
        fields = building.fields_of(events, trials, unit_ids, observed, time_unit)
        return finished(fields | {"by": by, "notes": (*notes, *fields["notes"])}, cls)

    @property
    def n_trials(self) -> int:
        """Number of trials, empty ones included."""
        return len(self.table)

    @property
    def n_units(self) -> int:
        """Number of units: 1 where the data names none."""
        return 1 if self.units is None else len(self.units)

    @property
    def n_events(self) -> int:
        """Number of events."""
        return len(self.time)

    @property
    def start(self) -> np.ndarray:
        """Start of each trial, shape (n_trials,)."""
        return self.table["start"].to_numpy()

    @property
    def stop(self) -> np.ndarray:
        """Stop of each trial, shape (n_trials,)."""
        return self.table["stop"].to_numpy()

    @cached_property
    def counts(self) -> np.ndarray:
        """Number of events in each train, shape (n_trials, n_units)."""
        train = self.trial_index * self.n_units + self.unit_index
        counts = np.bincount(train, minlength=self.observed.size)
        return read_only(counts.reshape(self.observed.shape))

    @cached_property
    def conditions(self) -> pd.Index | None:
        """The distinct labels in the column `by`, sorted, or None."""
        if self.by is None:
            return None
        return as_ids(pd.factorize(self.table[self.by], sort=True)[1], "condition")

    @cached_property
    def condition_index(self) -> np.ndarray:
        """Each trial's position in `conditions`, shape (n_trials,). Zeros without conditions."""
        if self.by is None:
            return read_only(np.zeros(self.n_trials, dtype=np.intp))
        return read_only(pd.factorize(self.table[self.by], sort=True)[0])

    @property
    def events(self) -> pd.DataFrame:
        """A row an event: `trial`, `unit` where there are units, and `time`."""
        unit = {} if self.units is None else {"unit": self.units[self.unit_index]}
        trial = self.table.index[self.trial_index]
        return pd.DataFrame({"trial": trial, **unit, "time": self.time})

    def trains(self, unit: Any = None) -> list[np.ndarray]:
        """The sorted times of each trial, for the unit with this id or for all pooled."""
        source = self if unit is None else self.select(units=[unit])
        ends = np.cumsum(source.counts.sum(axis=1))
        return [np.sort(train) for train in np.split(source.time, ends[:-1])]

    def group_by(self, column: str | None) -> Self:
        """Return a copy whose conditions are the labels in `column`; None removes them."""
        return self._with_own_doubts(replace(self, by=column))

    def select(self, trial_ids: Any = None, *, units: Any = None) -> Self:
        """Keep the trials and units with these ids, in the order given, with or without events."""
        if units is not None and self.units is None:
            raise InputError("The data has no units to select from. Leave out the unit.")
        rows, columns = np.arange(self.n_trials), np.arange(self.n_units)
        if trial_ids is not None:
            rows = locate(self.table.index, trial_ids, "trial")
        if units is not None:
            columns = locate(self.units, units, "unit")
        trial = pd.Index(rows).get_indexer(self.trial_index)
        unit = pd.Index(columns).get_indexer(self.unit_index)
        kept = (trial >= 0) & (unit >= 0)
        whole = self.table if self._timing.whole is None else self._timing.whole
        chosen = replace(
            self,
            _timing=replace(self._timing, whole=whole),
            time=self.time[kept],
            trial_index=trial[kept],
            unit_index=unit[kept],
            table=self.table.iloc[rows],
            units=None if self.units is None else self.units[columns],
            observed=self.observed[np.ix_(rows, columns)],
        )
        return self._with_own_doubts(chosen)

    def to_xarray(self) -> xr.DataTree:
        """The groups `events` and `trials`, which netCDF stores without loss."""
        return saving.to_tree(vars(self))

    @classmethod
    def from_xarray(cls, tree: xr.DataTree) -> Self:
        """Undo `to_xarray`."""
        return cls(**saving.from_tree(tree))

    def __str__(self) -> str:
        parts = [counted(self.n_trials, "trial")]
        if self.units is not None:
            parts.append(counted(self.n_units, "unit"))
        parts.append(counted(self.n_events, "event"))
        if self.conditions is not None:
            parts.append(f"{counted(len(self.conditions), 'condition')} by {self.by!r}")
        unit = f" {self.time_unit}" if self.time_unit else ""
        if np.ptp(self.start) == np.ptp(self.stop) == 0:
            return ", ".join([*parts, f"window {self.start[0]:g} to {self.stop[0]:g}{unit}"])
        length = self.stop - self.start
        return ", ".join([*parts, f"windows {length.min():g} to {length.max():g}{unit} long"])

    def __repr__(self) -> str:
        return f"<Trials: {self}>"

    def _repr_html_(self) -> str:
        table = self.table.copy()
        table.insert(2, "events", self.counts.sum(axis=1), allow_duplicates=True)
        notes = "".join(f"<li>{html.escape(note)}</li>" for note in self.notes)
        return (
            f'<div class="tex2jax_ignore mathjax_ignore"><p><b>Trials</b>: {html.escape(str(self))}'
            f"</p>{table.to_html(max_rows=10, max_cols=20)}<ul>{notes}</ul></div>"
        )

    @cached_property
    def _doubts(self) -> tuple[str, ...]:
        return doubts(self)

    def _with_own_doubts(self, changed: Self) -> Self:
        of_reading = [note for note in self.notes if note not in self._doubts]
        return replace(changed, notes=(*of_reading, *changed._doubts))

    def _check_events(self) -> None:
        check_limit("events", self.n_events)
        if self.observed.shape != (self.n_trials, self.n_units):
            raise InputError("'observed' needs a row for each trial and a column for each unit.")
        if not self.observed[self.trial_index, self.unit_index].all():
            raise InputError("A train that was not observed has events. Leave them out.")
        check_inside(self.time, self.trial_index, self.table)

    def _check_conditions(self) -> None:
        if self.by is None:
            return
        if self.by not in self.table:
            raise InputError(
                f"The trials have no column {self.by!r} to group by. "
                f"Their columns are: {listing(self.table, 40)}."
            )
        if (missing := self.table[self.by].isna()).any():
            raise InputError(
                f"Trial {listing(self.table.index[missing])} has no label in {self.by!r}. "
                "Fill it in, or select the other trials."
            )


def timetable_of(trials: Trials, shared_zero: bool | None = None) -> Timetable:
    """Open the trials' columns as times. `shared_zero` is a fit's, for new trials."""
    timing = trials._timing
    if shared_zero is not None:
        timing = replace(timing, shared_zero=shared_zero, whole=None)
    return Timetable(trials.table, timing, trials.time_unit)


def finished[T: Trials](fields: dict[str, Any], kind: type[T]) -> T:
    """Make trials of what was read: at the centres of any bins, and with notes on any doubts."""
    put_in_order(fields)  # In place, so that no array is held twice.
    trials = kind(**fields)
    if not trials.resolution:
        trials = _on(trials, grid_of(trials.time, trials.trial_index, trials.start, trials.stop))
    return replace(trials, notes=(*trials.notes, *trials._doubts))


def binned_like(trials: Trials, fitted: Trials) -> Trials:
    """Read times on the fitted trials' clock as those were read, though too few to show it."""
    grid = Grid(fitted.resolution, fitted._timing.ticks.replace(CROPPED, CENTRE))
    since, length = trials.time - trials.start[trials.trial_index], trials.stop - trials.start
    centres = (since + grid.to_centre) / length[trials.trial_index]
    is_alike = grid.holds(since) and np.all((centres >= 0) & (centres <= 1))
    return _on(trials, grid) if is_alike and not trials._timing.ticks else trials


def _on[T: Trials](trials: T, grid: Grid) -> T:
    return replace(
        trials,
        time=trials.time + grid.to_centre if grid.to_centre else trials.time,
        table=trials.table.assign(start=trials.start - grid.margin, stop=trials.stop + grid.margin),
        resolution=grid.step,
        _timing=replace(trials._timing, ticks=grid.meaning),
    )
