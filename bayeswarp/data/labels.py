"""The user's own ids and labels: finding them, and naming them in messages."""

import re
import shlex
import unicodedata
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from bayeswarp.errors import InputError


def listing(items: Iterable[Any], most: int = 12) -> str:
    """Name the first few of `items` for a message.

    Examples
    --------
    >>> listing(range(5), most=2)
    '0, 1 and 3 more'
    """
    items = list(items)
    shown = ", ".join(repr(str(x)[:60]) if isinstance(x, str) else str(x) for x in items[:most])
    return shown + (f" and {len(items) - most:,} more" if len(items) > most else "")


def counted(number: int, noun: str) -> str:
    """Write a number with its noun: '1 trial', '1,200 events'."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def words(name: Any) -> list[str]:
    """Split a header into lower-case words.

    Examples
    --------
    >>> words(" SpikeTime (ms)")
    ['spike', 'time', 'ms']
    """
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", unicodedata.normalize("NFKC", str(name)))
    return re.findall(r"[^\W_]+", spaced.casefold())


def column_of(table: pd.DataFrame, name: str) -> pd.Series:
    """Find a column of a trials table, or say which there are. The ids serve as `trial`."""
    if name in table:
        return table[name]
    if name == "trial":
        return table.index.to_series(name=name)
    raise InputError(
        f"The trials have no column {name!r}. Their columns are: {listing(table, 40)}. Name "
        "one of those, or give a trials table that has it (--trials)."
    )


def as_numbers(column: pd.Series) -> np.ndarray:
    """Convert a column of a trials table to floats, with NaN where it is empty."""
    cells = column if column.dtype.kind in "iuf" else column.astype(object)
    numbers = pd.to_numeric(cells, errors="coerce").astype(float)
    if (text := numbers.isna() & column.notna()).any():
        raise InputError(
            f"The column {column.name!r} must hold numbers, but has "
            f"{listing(column[text].unique(), 3)} in trial {listing(column.index[text])}. Correct "
            "or empty those cells, or name another column."
        )
    return numbers.to_numpy()


def distinct(labels: pd.Series) -> pd.Index:
    """Each label once, sorted."""
    return pd.Index(pd.factorize(labels.drop_duplicates(), sort=True)[1].tolist())


def positions(ids: pd.Index, wanted: Any) -> np.ndarray:
    """Find each of `wanted` among the unique `ids`, or give -1. The text "6" finds the number 6."""
    wanted = pd.Series(wanted)
    if isinstance(wanted.dtype, pd.CategoricalDtype) and not wanted.hasnans:
        codes, labels = wanted.cat.codes.to_numpy(), wanted.cat.categories
    else:
        codes, labels = pd.factorize(wanted, use_na_sentinel=False)
    if ids.dtype.kind == labels.dtype.kind == "i":
        return ids.get_indexer(labels).astype(np.int32)[codes]
    known = {_as_seen(str(label)): k for k, label in enumerate(ids)}
    known |= {label: k for k, label in enumerate(ids)}

    def find(label: Any) -> int:
        spellings = [label, _as_seen(str(label))]
        if label not in known and isinstance(label, str):
            spellings.append(pd.to_numeric(label, errors="coerce"))
        return next((known[spelling] for spelling in spellings if spelling in known), -1)

    return np.array([find(label) for label in labels], dtype=np.int32)[codes]


def span_of(ids: pd.Index) -> str:
    """Write neighbouring ids as `locate` takes them: '3..7'."""
    return f"{ids[0]}..{ids[-1]}" if len(ids) > 1 else str(ids[0])


def runs_of(flags: np.ndarray) -> list[slice]:
    """Find the stretches in which flags are true."""
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False))
    return [slice(*ends) for ends in edges.reshape(-1, 2).tolist()]


def keeping(ids: pd.Index, kept: np.ndarray) -> str:
    """Write the flags that select the trials where `kept` is true."""
    return " ".join(f"--trial {shlex.quote(span_of(ids[run]))}" for run in runs_of(kept))


def locate(ids: pd.Index, wanted: Any, noun: str) -> np.ndarray:
    """The positions of one or several ids, each once. An unknown id lists the valid ones."""
    wanted = list(wanted) if pd.api.types.is_list_like(wanted) else [wanted]
    if not wanted:
        raise InputError(f"No {noun} was selected. Name at least one of: {listing(ids, 40)}.")
    found = [
        [k] if k >= 0 else _in_span(ids, label)
        for label, k in zip(wanted, positions(ids, wanted).tolist(), strict=True)
    ]
    if unknown := [label for label, rows in zip(wanted, found, strict=True) if not rows]:
        raise InputError(
            f"There is no {noun} {listing(unknown)}. The {noun}s are: {listing(ids, 40)}."
        )
    return pd.unique(np.concatenate(found))


def _in_span(ids: pd.Index, span: Any) -> list[int]:
    ends = positions(ids, str(span).split(".."))
    return list(range(ends[0], ends[1] + 1)) if len(ends) == 2 and ends.min() >= 0 else []


def merge_alike(labels: pd.Series) -> pd.Series:
    """Spell in one way the labels that differ only in what cannot be seen."""
    groups = _groups_by(_as_seen, labels)
    spelling = {label: min(group) for group in groups for label in group}
    return (
        labels.map(lambda x: spelling.get(x, x) if isinstance(x, str) else x) if groups else labels
    )


def look_alikes(labels: pd.Series | pd.Index) -> list[str]:
    """The labels that differ from another only in case, spacing, a dash or a full stop."""

    def skeleton(label: str) -> str:
        folded = unicodedata.normalize("NFKC", _as_seen(label)).casefold()
        return re.sub("[\u2010-\u2015\u2212]", "-", folded.replace(" ", "").rstrip("."))

    return [label for group in _groups_by(skeleton, labels) for label in group]


def _groups_by(key: Callable[[str], str], labels: pd.Series | pd.Index) -> list[list[str]]:
    """The groups of two or more texts that share a key."""
    if labels.dtype.kind != "O":
        return []
    groups: dict[str, list[str]] = {}
    values = labels if labels.dtype == object else labels.unique()
    for label in dict.fromkeys(x for x in values if isinstance(x, str)):
        groups.setdefault(key(label), []).append(label)
    return [group for group in groups.values() if len(group) > 1]


def _as_seen(label: str) -> str:
    if not label.isascii():
        visible = (x for x in label if unicodedata.category(x) != "Cf")
        label = unicodedata.normalize("NFC", "".join(visible))
    return " ".join(label.split())


def widened(values: pd.Series) -> pd.Series:
    """Make small and unsigned integers int64, since arithmetic on them wraps round."""
    is_integer = isinstance(values.dtype, np.dtype) and values.dtype.kind in "iu"
    return values.astype(np.int64) if is_integer and values.max() < 2**63 else values


def as_ids(labels: Any, noun: str) -> pd.Index:
    """Make an index of labels that are all present and all different."""
    ids = pd.Index(np.asarray(labels) if isinstance(labels, pd.Index) else list(labels), name=noun)
    if ids.hasnans:
        raise InputError(f"A {noun} has no id. Give each {noun} one.")
    if ids.has_duplicates:
        repeated = listing(ids[ids.duplicated()].unique())
        raise InputError(f"The {noun} id {repeated} is used twice. Give each {noun} its own id.")
    return ids
