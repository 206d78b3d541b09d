"""What the user says about a source, and the check that all of it was used."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from bayeswarp.data.clocks import CLOCKS
from bayeswarp.data.times import SHOWN_UNITS, as_times
from bayeswarp.errors import InputError, require_choice

_OF_SOME_FORMATS = "variable axes quality intervals sheet encoding decimal blank_lines"
_CHOICES = {"time_unit": SHOWN_UNITS, "decimal": (".", ","), "blank_lines": ("skip", "empty")}


@dataclass(frozen=True)
class Options:
    """The arguments of `read`, which documents them.

    A reader takes an option that only some formats have with `use`. One that no reader took is
    refused, so a new format cannot ignore an option by forgetting it.
    """

    source: Any
    trials: Any
    window: Any
    align_to: str | None
    clocks: Mapping[str, str]
    units: Any
    trial_ids: Any
    where: Mapping[str, Any]
    mask: Mapping[Any, Any]
    by: str | None
    columns: Mapping[str, str]
    variable: str | None
    axes: tuple[str, ...] | None
    sample_rate: float | None
    time_unit: str | None
    quality: Any
    intervals: str | None
    sheet: str | None
    encoding: str | None
    decimal: str | None
    blank_lines: str | None
    first_id: int = 0  # of trials and units that are only counted
    used: set[str] = field(default_factory=set)  # the options taken so far; copies share it

    @classmethod
    def checked(cls, **given: Any) -> Self:
        """Put each argument in one form, and refuse values that no source could take."""
        given |= {x: dict(given[x] or {}) for x in ("clocks", "where", "mask", "columns")}
        given |= {x: [given[x]] for x in ("axes", "quality") if isinstance(given[x], str)}
        given["columns"] = {role: str(name) for role, name in given["columns"].items()}
        if given["axes"] is not None:
            given["axes"] = tuple(" ".join(given["axes"]).replace(",", " ").split())
        if (rate := given["sample_rate"]) is not None and not 0 < rate < np.inf:
            raise InputError(f"--sample-rate must be a positive number, not {rate}.")
        for name, (one, other) in _CHOICES.items():
            if given[name] not in (None, one, other):
                raise InputError(f"{_flag(name)} takes {one!r} or {other!r}, not {given[name]!r}.")
        for name, clock in given["clocks"].items():
            require_choice(f"--clock for {name!r}:", clock, CLOCKS)
        (options := cls(**given)).window_in(None)
        return options

    @property
    def has_table(self) -> bool:
        """Whether the user gives a trials table of their own."""
        return self.trials is not None

    @property
    def groups(self) -> list[str]:
        """The trial columns that `by` and `where` name."""
        return [name for name in (self.by, *self.where) if name is not None]

    @property
    def numbers_columns(self) -> bool:
        """Whether the times are picked from columns with no header, as in `--column time=2`."""
        return self.columns.get("time", "").removeprefix("column_").isdigit()

    def window_in(self, unit: str | None) -> list[float] | None:
        """The user's one window for all trials, if any. Quantities are converted to `unit`."""
        if self.window is None:
            return None
        ends = as_times(self.window, "--window", unit)
        if ends.shape != (2,) or not np.isfinite(ends).all() or ends[0] >= ends[1]:
            raise InputError(
                f"--window needs a finite start and a later stop, not {ends.tolist()}."
            )
        return ends.tolist()

    def use(self, name: str) -> Any:
        """An option's value, which is recorded as having an effect."""
        self.used.add(name)
        return getattr(self, name)

    def use_axes(self, *choices: str) -> str | None:
        """Take `axes` if it is one of `choices`, each written as on the command line."""
        if (axes := self.axes and ",".join(self.use("axes"))) not in (None, *choices):
            raise InputError(
                f"--axes {axes} does not fit this data. Say --axes {' or --axes '.join(choices)}."
            )
        return axes or None

    def use_columns(self, roles: Iterable[str]) -> None:
        """Record that the columns chosen for these roles were found."""
        self.used.update(f"column {role}" for role in roles)

    def require_all_used(self, source: str) -> None:
        """Refuse the options that had no effect."""
        given = {x: _flag(x) for x in _OF_SOME_FORMATS.split() if getattr(self, x) is not None}
        given |= {f"column {x}": f"--column {x}={name}" for x, name in self.columns.items()}
        if ignored := " or ".join(flag for name, flag in given.items() if name not in self.used):
            beside = " with --trials" * self.has_table
            raise InputError(f"{ignored} does not apply to {source}{beside}. Leave it out.")


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")
