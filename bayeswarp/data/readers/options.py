"""What the user says about a source, and the check that all of it was used."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bayeswarp.data.clocks import CLOCKS
from bayeswarp.data.times import SHOWN_UNITS
from bayeswarp.errors import InputError, require_choice

_OF_SOME_FORMATS = (
    "variable",
    "axes",
    "quality",
    "intervals",
    "sheet",
    "encoding",
    "decimal",
    "blank_lines",
)


@dataclass(frozen=True)
class Options:
    """The options of `read`, which documents them, as the readers need them.

    A reader takes an option that only some formats have with `use`. One that no reader took is
    refused, so a new format cannot ignore an option by forgetting it.

    Attributes
    ----------
    groups : tuple of str
        The trial columns that `by` and `where` name.
    has_table : bool
        Whether the user gives a trials table of their own.
    used : set of str
        The options taken so far. Copies share it.
    """

    units: Any = None
    columns: Mapping[str, str] = field(default_factory=dict)
    variable: str | None = None
    axes: tuple[str, ...] | None = None
    sample_rate: float | None = None
    time_unit: str | None = None
    quality: tuple[str, ...] | None = None
    intervals: str | None = None
    sheet: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    blank_lines: str | None = None
    align_to: str | None = None
    clocks: Mapping[str, str] = field(default_factory=dict)
    groups: tuple[str, ...] = ()
    has_table: bool = False
    used: set[str] = field(default_factory=set)

    def check(self) -> None:
        """Refuse values that no source could take."""
        if self.sample_rate is not None and not 0 < self.sample_rate < np.inf:
            raise InputError(f"--sample-rate must be a positive number, not {self.sample_rate}.")
        for flag, value, choices in [
            ("--time-unit", self.time_unit, SHOWN_UNITS),
            ("--decimal", self.decimal, (".", ",")),
            ("--blank-lines", self.blank_lines, ("skip", "empty")),
        ]:
            if value is not None and value not in choices:
                raise InputError(f"{flag} takes {choices[0]!r} or {choices[1]!r}, not {value!r}.")
        for name, clock in self.clocks.items():
            require_choice(f"--clock for {name!r}:", clock, CLOCKS)

    @property
    def numbers_columns(self) -> bool:
        """Whether the times are picked from columns with no header, as in `--column time=2`."""
        return self.columns.get("time", "").removeprefix("column_").isdigit()

    def use(self, name: str) -> Any:
        """Give an option's value, and record that it has an effect."""
        self.used.add(name)
        return getattr(self, name)

    def use_axes(self, *choices: str) -> str | None:
        """Take `axes` if it is one of `choices`, each written as on the command line."""
        if self.axes is None:
            return None
        if (axes := ",".join(self.use("axes"))) not in choices:
            raise InputError(
                f"--axes {axes} does not fit this data. Say --axes {' or --axes '.join(choices)}."
            )
        return axes

    def use_columns(self, roles: Iterable[str]) -> None:
        """Record that the columns chosen for these roles were found."""
        self.used.update(f"column {role}" for role in roles)

    def require_all_used(self, source: str) -> None:
        """Refuse the options that had no effect."""
        given = {x: x.replace("_", "-") for x in _OF_SOME_FORMATS if getattr(self, x) is not None}
        given |= {f"column {role}": f"column {role}={name}" for role, name in self.columns.items()}
        if ignored := [f"--{flag}" for name, flag in given.items() if name not in self.used]:
            raise InputError(f"{' or '.join(ignored)} does not apply to {source}. Leave it out.")
