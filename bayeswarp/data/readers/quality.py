"""Choose units by the labels that a spike sorter or its user gave them."""

import shlex
from typing import Any

import pandas as pd

from bayeswarp.data.labels import counted, listing, words
from bayeswarp.data.readers.options import Options
from bayeswarp.data.readers.recording import Recording
from bayeswarp.errors import InputError

_HEADERS = ("quality", "unitquality", "clusterquality", "clustergroup", "kslabel")
_USUAL = {"good", "mua", "noise", "unsorted"}
_NOISE = ("noise", "artifact", "artefact", "bad")


def names_quality(name: Any) -> bool:
    """Whether a column of a table of units may hold their quality."""
    return "".join(words(name)) in ("group", *_HEADERS)


def quality_among(units: pd.DataFrame) -> pd.Series | None:
    """Pick the labels from a table of units: a curator's `group`, or else the sorter's."""
    spelt = {"".join(words(name)): column for name, column in units.items()}
    if "group" in spelt and set(spelt["group"].dropna().map(_spelt)) & _USUAL:
        return spelt["group"]
    return next((spelt[header] for header in _HEADERS if header in spelt), None)


def choose_by_quality(recording: Recording, options: Options) -> Recording:
    """Keep the units with the wanted labels. With no choice made, name those labelled noise."""
    if recording.quality is None:
        return recording
    known = recording.quality.dropna().map(_spelt).astype(str)
    units = recording.listed().with_units(options.units).units
    labels = known[known != ""].reindex(units).fillna("unsorted")
    if options.use("quality") is None:
        return recording.noting(*_kept_noise(labels))
    present = set(labels)
    wanted = {
        word
        for label in map(_spelt, options.quality or ())
        for word in ([label] if label in present else label.replace(",", " ").split())
    }
    kept = labels.isin(wanted)
    if not kept.any() or wanted - _USUAL - present:
        raise InputError(
            f"--quality asks for {listing(sorted(wanted))}, but the units are labelled "
            f"{listing(labels.unique())}. Choose among those."
        )
    if kept.all():
        return recording
    if options.units is not None:
        raise InputError(f"Unit {listing(labels.index[~kept])} is not of that --quality. Drop one.")
    return recording.with_units(labels.index[kept]).noting(
        f"Left out {counted((~kept).sum(), 'cluster')} labelled {listing(labels[~kept].unique())}."
    )


def _spelt(label: Any) -> str:
    if isinstance(label, bytes):
        label = label.decode(errors="replace")
    return (f"{label:g}" if isinstance(label, float) else str(label)).strip().lower()


def _kept_noise(labels: pd.Series) -> list[str]:
    if not (noise := labels.isin(_NOISE)).any():
        return []
    others = labels[~noise].unique().tolist()
    best = "good" if "good" in others else next(iter(others), None)
    cure = "" if best is None else f" To choose, say --quality {shlex.quote(best)}"
    kind, units = labels[noise].iloc[0], listing(labels.index[noise])
    return [f"Kept the clusters labelled {kind} ({units}).{cure}"]
