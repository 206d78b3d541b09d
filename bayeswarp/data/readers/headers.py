"""Recognise the columns that matter under the names that people give them."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayeswarp.data.labels import listing, words
from bayeswarp.data.times import time_unit
from bayeswarp.errors import InputError

EVENT_ROLES = ("time", "trial", "unit")
IDS, ENDS = ["trial", "unit"], ["start", "stop"]

_ID = "s?(ids?|ind(ex|ices)|idx|n(umber|um|o|r)|name|label)?"
_SYNONYMS = {
    "time": "(spike|spk|event)?(times?|timestamps?)|ts?|spikes",
    "trial": f"(trial|sweep|repetition|repeat|rep){_ID}",
    "unit": f"(unit|neurone?|cell|(spike)?cluster){_ID}",
    "start": "(trial|window|t)?(start|begin|onset)s?(times?)?|tmin",
    "stop": "(trial|window|t)?(stop|end|offset)s?(times?)?|tmax",
}
_BIN = r"(?P<before>\D*?)(?P<number>-?\d+(\.\d+)?(e-?\d+)?)(_-?[\d.]+)?(?P<after>\D*)"


def require_one_unit(of_events: str | None, of_trials: str | None) -> None:
    """Refuse events and trials whose headers give different units."""
    if of_events and of_trials and of_events != of_trials:
        raise InputError(
            f"The units of time differ: the events in {of_events} and the trials in {of_trials}. "
            "Convert one. Beside a separate trials table, --sample-rate divides the event times "
            "(1000 turns ms into s)."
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
            spellings = (named(names, x) for x in (columns[role], columns[role].split("+")[-1]))
            if (name := next((x for x in spellings if x is not None), None)) is not None:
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


def qualifiers(wanted: str | None, header: Any) -> list[str]:
    """The columns that come before an id's own in a choice such as 'block+trial'."""
    if wanted is None or named([header], wanted) is not None:
        return []
    *before, last = wanted.split("+")
    return before if named([header], last) is not None else []


def numbered_role(names: Iterable[Any]) -> str | None:
    """Say whether headers such as 'Neuron 1' and 'Neuron 2' all name units, or all trials."""
    roles = {role_of(re.split(r"\d", str(name))[0]) for name in names}
    return roles.pop() if roles in ({"trial"}, {"unit"}) else None


def bin_starts(names: Iterable[Any]) -> pd.Series | None:
    """Find the headers that number evenly spaced bins, and give when each starts.

    The result's name is what follows the number in each header.

    Examples
    --------
    >>> bin_starts(["odor", "-2ms", "-1ms", "0ms", "1ms"]).tolist()
    [-2.0, -1.0, 0.0, 1.0]
    """
    series: dict[tuple[str, str], dict[Any, float]] = {}
    for name in names:
        if parts := re.fullmatch(_BIN, str(name)):
            series.setdefault((parts["before"], parts["after"]), {})[name] = float(parts["number"])
    if not series:
        return None
    (before, after), numbers = max(series.items(), key=lambda item: len(item[1]))
    starts = pd.Series(numbers, name=after if time_unit(after) else before)
    steps = np.diff(starts)
    if len(starts) < 4 or steps.min() <= 0 or np.ptp(steps) > steps.min() / 2:
        return None
    if (role := role_of(before)) in {"trial", "unit"}:
        return None
    counts_bins = words(before) and role != "time" and not time_unit(starts.name)
    return starts - 1 if counts_bins and starts.iloc[0] == 1 else starts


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


def anchor_columns(table: pd.DataFrame, align_to: str | None) -> list[str]:
    """The columns whose sum is each trial's time 0."""
    terms = [] if align_to is None else [align_to] if align_to in table else align_to.split("+")
    return [trial_column(table, term.strip(), "--align-to") for term in terms]
