"""Recognise the columns that matter under the names that people give them."""

import re
import unicodedata
from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from bayeswarp.data.labels import listing
from bayeswarp.errors import InputError

EVENT_ROLES = ("time", "trial", "unit")
TRIAL_ROLES = ("start", "stop", "trial")

_ID = "s?(ids?|ind(ex|ices)|idx|n(umber|um|o|r)|name|label)?"
_SYNONYMS = {
    "time": "(spike|spk|event)?(times?|timestamps?)|ts?|spikes",
    "trial": f"(trial|sweep|repetition|repeat|rep){_ID}",
    "unit": f"(unit|neurone?|cell|(spike)?cluster){_ID}",
    "start": "(trial|window|t)?(start|begin|onset)s?(times?)?|tmin",
    "stop": "(trial|window|t)?(stop|end|offset)s?(times?)?|tmax",
}
_TIME_UNITS = {
    "s": "s|secs?|seconds?",
    "ms": "ms|msecs?|milliseconds?",
    "us": "us|\N{GREEK SMALL LETTER MU}s|usecs?|microseconds?",
    "min": "mins?|minutes?",
    "h": "h|hrs?|hours?",
    "samples": "samples?",
}


def words(name: Any) -> list[str]:
    """Split a header into lower-case words.

    Examples
    --------
    >>> words(" SpikeTime (ms)")
    ['spike', 'time', 'ms']
    """
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", unicodedata.normalize("NFKC", str(name)))
    return re.findall(r"[^\W_]+", spaced.casefold())


def time_unit(name: Any) -> str | None:
    """Give the unit of time that a header ends in, if any."""
    last = "".join(words(name)[-1:])
    return next((unit for unit, names in _TIME_UNITS.items() if re.fullmatch(names, last)), None)


def require_one_unit(units: Mapping[str, str | None]) -> None:
    """Refuse times, named by the keys, whose headers give different units."""
    known = {name: unit for name, unit in units.items() if unit}
    if len(set(known.values())) > 1:
        found = " and ".join(f"{name} in {unit}" for name, unit in known.items())
        raise InputError(
            f"The units of time differ: {found}. Convert one. Beside a separate trials table, "
            "--sample-rate divides the event times (1000 turns ms into s)."
        )


def role_of(name: Any) -> str | None:
    """Say which of time, trial, unit, start and stop a header stands for, if any."""
    parts = words(name)
    spellings = ["".join(parts)]
    if time_unit(name):
        spellings.append("".join(parts[:-1]).removesuffix("in"))
    matches = (r for s in spellings for r, names in _SYNONYMS.items() if re.fullmatch(names, s))
    return next(matches, None)


def named(names: Iterable[Any], wanted: str) -> Any:
    """Find the one name that is `wanted`, exactly or but for case and spacing. Else None."""
    names = list(names)
    if wanted in names:
        return wanted
    alike = [name for name in names if words(name) == words(wanted)]
    return alike[0] if len(alike) == 1 else None


def find_roles(
    names: Iterable[Any], roles: Iterable[str], columns: Mapping[str, str]
) -> dict[str, Any]:
    """Map each of `roles` that is present to its header. The user's `columns` come first."""
    names, found = list(names), {}
    for role in roles:
        if role in columns:
            if (name := named(names, columns[role])) is not None:
                found[role] = name
                continue
            if role != "trial":  # The one role that two tables share, perhaps under two names.
                continue
        taken = [named(names, source) for source in columns.values()]
        matches = [name for name in names if role_of(name) == role and name not in taken]
        exact = [name for name in matches if words(name) == [role]]
        if len(matches := exact or matches) > 1:
            raise InputError(
                f"The columns {listing(matches)} could each be the {role}. "
                f"Choose one with --column {role}=NAME."
            )
        if matches:
            found[role] = matches[0]
    return found


def trial_column(table: pd.DataFrame, wanted: str, flag: str) -> str:
    """Find the column of the trials that an option names, under its present or its first name."""
    name = named(table.columns, wanted)
    if name is None and role_of(wanted) in {"start", "stop"} & set(table.columns):
        name = role_of(wanted)
    if name is None:
        raise InputError(
            f"{flag} names {wanted!r}, but the trials have no such column. "
            f"Their columns are: {listing(table.columns, 40) or 'none; add some with --trials'}."
        )
    return name
