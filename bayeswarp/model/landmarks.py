r"""Measured times that each trial's warp passes through.

A warp is made in two steps. The first is known: it carries a trial's *places* to *positions*, in
straight pieces, so that each landmark has one position in all trials. The second is inferred: its
log-slope :math:`f` is a sum of the basis, as without landmarks, but it is normalised between
neighbouring measured landmarks and not over the whole trial. A cell of the width :math:`b` rises by

.. math:: b_m e^{f_m} \, \sum_k b_k \Big/ \sum_k b_k e^{f_k},

where :math:`k` runs over the cells between the same two landmarks. The basis has a step in
:math:`f` at each landmark. It cancels where that landmark is measured, and moves it where not.
Each segment between landmarks has cosines of its own, so that it bends as a bridge by itself.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from bayeswarp.data.clocks import Timetable, cure
from bayeswarp.data.labels import column_of, listing
from bayeswarp.data.trials import Trials, timetable_of
from bayeswarp.errors import InputError
from bayeswarp.model.clock import Clock, place_in_trial
from bayeswarp.model.examination import on_codes
from bayeswarp.model.families import CELLS, Kink, WarpBasis
from bayeswarp.model.priors import LogNormal

LEAST_KINK = 1e-3  # for a landmark that never moves


@dataclass(frozen=True, eq=False)
class Landmarks:
    """The landmarks of some trials. Along `knot`, the trial's start and stop count among them.

    Attributes
    ----------
    names : tuple of str
    medians : ndarray, shape (knot,)
        Their template times.
    measured : ndarray, shape (trial, knot)
        Their places in each trial, or NaN.
    clocks : dict
        The clock that each one's column was read on.
    in_turn : bool
        Whether the trials lay along a recording, which a single held-out trial cannot show.
    """

    names: tuple[str, ...]
    medians: np.ndarray
    measured: np.ndarray
    clocks: dict[str, str]
    in_turn: bool

    @classmethod
    def of(cls, trials: Trials, clock: Clock, names: tuple[str, ...]) -> "Landmarks":
        """Read the landmarks, and put them in the order of their medians."""
        table = timetable_of(trials)
        clocks = {name: table.read(name, moment=True).clock for name in names}
        times = _times(table, clocks)
        if (rare := np.isfinite(times).sum(axis=0) < 2).any():
            raise InputError(
                f"The landmark {listing(np.array(names)[rare])} is measured on fewer than two "
                "trials. Fill it in, or leave it out."
            )
        medians = clock.to_model(np.nanmedian(times - clock.zeros(trials)[:, None], axis=0))
        names = tuple(names[k] for k in np.argsort(medians, kind="stable"))
        clocks = {name: clocks[name] for name in names}
        measured, medians = _places(trials, table, clocks), np.r_[0, np.sort(medians), 1]
        if (np.diff(medians) <= 0).any():
            raise InputError(
                f"The medians of the landmarks {listing(names)} must differ, and lie inside the "
                "median trial's window. Leave one out, or widen the window (--window)."
            )
        return cls(names, medians, measured, clocks, not clock.common)

    def over(self, trials: Trials) -> "Landmarks":
        """Other trials' landmarks, which go to the same medians."""
        table = timetable_of(trials, False if self.in_turn else None)
        return replace(self, measured=_places(trials, table, self.clocks))

    def readings(self, trials: Trials) -> Iterator[str]:
        """Say what was done to the columns' numbers, and name any code for missing."""
        for name, clock in self.clocks.items():
            if (reading := timetable_of(trials).read(name, like=clock)).change:
                yield f"The landmark {name!r} is taken as {reading}. {cure(name)}"
            yield from on_codes(column_of(trials.table, name), reading.values)

    @cached_property
    def kinks(self) -> tuple[Kink, ...]:
        """The steps of the basis. Their prior is the spread of the steps that were measured."""
        steps = np.diff(np.log(np.diff(self.medians) / np.diff(self.places)))
        n = np.isfinite(self.measured[:, 1:-1]).sum(axis=0)
        spread = np.maximum(np.sqrt((steps**2).sum(axis=0) / (n - 1)), LEAST_KINK)
        priors = map(LogNormal, spread, (2 * n) ** -0.5)
        return tuple(map(Kink, self.names, self._edges[1:-1], priors))

    @cached_property
    def places(self) -> np.ndarray:
        """The places (trial, knot), with a missing one where a straight warp would put it."""
        each = zip(self.measured, np.isfinite(self.measured), strict=True)
        return np.array([np.interp(self.medians, self.medians[has], x[has]) for x, has in each])

    def position(self, place: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Carry places in the trials `rows`, which broadcast, and also give the slope there."""
        return _through(place, self.places[rows], self._positions)

    def place(self, position: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Undo `position`."""
        return _through(position, self._positions, self.places[rows])[0]

    def log_rises(self, log_slopes: Any, rows: Any) -> Any:
        """The log of each cell's rise (..., row, cell), from NumPy's or PyTensor's arrays."""
        return self._log_rises(log_slopes, self._joined[rows])

    @cached_property
    def pinned(self) -> np.ndarray:
        """Whether a measured landmark, or the trial's stop, ends each cell: (trial, cell)."""
        pinned = np.zeros((len(self.measured), CELLS), bool)
        pinned[:, self._edges[1:] - 1] = np.isfinite(self.measured[:, 1:])
        return pinned

    def warps(self, log_slopes: np.ndarray, rows: Any) -> np.ndarray:
        """Template times (..., row, cell + 1) at evenly spaced positions."""
        return _summed(np.exp(self.log_rises(log_slopes, rows)))

    def template_warps(self, log_slopes: np.ndarray) -> np.ndarray:
        """Warps (..., time) of the template's own window, which keep the medians still."""
        rises = np.exp(self._log_rises(log_slopes, np.eye(len(self.names) + 1)))
        time, edges = np.linspace(0, 1, 10 * CELLS + 1), _summed(self.widths)
        return _summed(rises) @ np.array([np.interp(time, edges, x) for x in np.eye(CELLS + 1)])

    def derivatives(
        self, basis: WarpBasis, coefficients: np.ndarray, rows: np.ndarray, pieces: int
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Do what `WarpBasis.derivatives` does."""
        to_cells, joined, split = (
            basis.map[:, 2:],
            self._joined[rows],
            np.lcm(pieces, CELLS) // CELLS,
        )
        rises = np.exp(self.log_rises(coefficients @ to_cells, rows))
        mean = self._pooled(rises * to_cells[:, None], joined) / self._pooled(rises, joined)
        slopes = np.repeat(to_cells.T - np.moveaxis(mean, 0, -1), split, axis=1)
        rises = np.repeat(rises / split, split, axis=-1)
        moves = rises[..., None] * slopes
        return _summed(rises), np.cumsum(moves, axis=1) - moves / 2, slopes

    def _log_rises(self, log_slopes: Any, joined: np.ndarray) -> Any:
        due = self.widths * self._pooled(self.widths, joined)
        reached = self._pooled(np.exp(log_slopes) * self.widths, joined)
        return log_slopes + np.log(due) - np.log(reached)

    def _pooled(self, values: Any, joined: np.ndarray) -> Any:
        """Sum values (..., cell) over all the cells between the same two measured landmarks."""
        members = np.repeat(np.eye(len(self.names) + 1), np.diff(self._edges), axis=0)
        return ((values @ members)[..., None, :] * joined).sum(axis=-1) @ members.T

    @cached_property
    def _joined(self) -> np.ndarray:
        """One where no measured landmark parts two segments, (trial, segment, segment)."""
        passed = np.isfinite(self.measured[:, :-1]).cumsum(axis=1)
        return (passed[:, None] == passed[..., None]).astype(float)

    @cached_property
    def _edges(self) -> np.ndarray:
        """The cell's edge (knot,) that each is carried to: near its median, and no two alike."""
        spare = CELLS - len(self.names) - 1
        return np.rint(self.medians * spare).astype(int) + np.arange(len(self.medians))

    @property
    def _positions(self) -> np.ndarray:
        return self._edges / CELLS

    @cached_property
    def widths(self) -> np.ndarray:
        """Each cell's rise (cell,) when all coefficients are zero."""
        return np.diff(np.interp(np.linspace(0, 1, CELLS + 1), self._positions, self.medians))


def _summed(rises: np.ndarray) -> np.ndarray:
    return np.cumulative_sum(rises, axis=-1, include_initial=True)


def _through(
    at: np.ndarray, knots: np.ndarray, values: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Join values at knots (..., knot) by lines that go on past the ends, and give their slopes."""
    reached = at[..., None] >= knots[..., 1:-1]
    within = np.equal.outer(reached.sum(axis=-1), range(knots.shape[-1] - 1))
    slopes = np.diff(values) / np.diff(knots)
    lines = values[..., :-1] + slopes * (at[..., None] - knots[..., :-1])
    return np.vecdot(within, lines), np.vecdot(within, slopes)


def _times(table: Timetable, clocks: dict[str, str]) -> np.ndarray:
    return np.column_stack([table.moments(name, like) for name, like in clocks.items()])


def _places(trials: Trials, table: Timetable, clocks: dict[str, str]) -> np.ndarray:
    """The places (trial, knot), and refuse any that no warp could pass through."""
    ids, names = trials.table.index, list(clocks)
    places = place_in_trial(trials, _times(table, clocks), np.arange(len(ids))[:, None])
    for k, (name, place) in enumerate(zip(names, places.T, strict=True)):
        if (outside := (place <= 0) | (place >= 1)).any():
            raise InputError(
                f"The landmark {name!r} is not inside the window of trial {listing(ids[outside])}. "
                "Give it on the clock of the trial's start and stop, widen the window (--window), "
                "or leave those cells empty."
            )
        if (late := places[:, :k] >= place[:, None]).any():
            raise InputError(
                f"Landmarks are out of order on trial {listing(ids[late.any(axis=1)])}: {name!r} "
                f"does not come after {names[late.any(axis=0).argmax()]!r}, as it mostly does. "
                "Correct those cells, leave them empty, or use only one of the two."
            )
    return np.pad(places, ((0, 0), (1, 1)), constant_values=((0, 0), (0, 1)))
