"""Folders written by Kilosort and Phy."""

import csv
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from bayeswarp.data.labels import counted, listing
from bayeswarp.data.readers.decoding import read_text
from bayeswarp.data.readers.numpy_files import load_npy
from bayeswarp.data.readers.recording import Options, Recording, parsing
from bayeswarp.errors import InputError

SAMPLES, SECONDS = "spike_times.npy", "spikes.times.npy"
_CLUSTERS = ("spike_clusters.npy", "spikes.clusters.npy", "spike_templates.npy")
_LABELS = ("cluster_group.tsv", "cluster_info.tsv", "cluster_KSLabel.tsv")


def is_phy(path: Path) -> bool:
    """Whether `path` is a folder, or the file of spike times in a sorter's folder."""
    return path.is_dir() or (
        path.name in {SAMPLES, SECONDS} and bool(_first(path.parent, _CLUSTERS))
    )


def read_phy(path: Path, options: Options) -> Recording:
    """Read spike times in seconds, with the curated cluster ids where there are any."""
    options.allow("a Phy folder", "quality")
    folder = path if path.is_dir() else path.parent
    times_file = _first(folder, (SAMPLES, SECONDS)) if path.is_dir() else path
    clusters_file = _first(folder, _CLUSTERS)
    if times_file is None or clusters_file is None:
        raise InputError(
            f"{folder} is a folder without {SAMPLES} and {_CLUSTERS[0]}. Give the folder that "
            "Kilosort or Phy wrote, or a file."
        )
    rate = options.sample_rate or (1.0 if times_file.name == SECONDS else _sample_rate(folder))
    time, unit = (load_npy(file, "events").ravel() for file in (times_file, clusters_file))
    if len(time) != len(unit) or unit.dtype.kind not in "iu" or time.dtype.kind not in "iuf":
        raise InputError(
            f"{clusters_file} needs an integer for each of the {len(time):,} times in "
            f"{times_file.name}; it has {len(unit):,} of {unit.dtype}. Take both from one sorting."
        )
    events = pd.DataFrame({"unit": unit.astype(np.int64), "time": time.astype(np.float64) / rate})
    recording = Recording(events, time_unit="s").with_units(options.units)
    labels = pd.Series(_labels(folder), dtype=str).reindex(recording.units).fillna("unsorted")
    if options.quality is None:
        noise = labels.index[labels == "noise"]
        note = (
            f"Kept the clusters labelled noise ({listing(noise)}). To choose, say --quality good."
        )
        return recording.noting(note) if len(noise) else recording
    wanted = {label.lower() for label in options.quality}
    kept = labels.isin(wanted)
    if not kept.any() or wanted - {"good", "mua", "noise", "unsorted", *labels}:
        raise InputError(
            f"--quality asks for {listing(sorted(wanted))}, but the clusters are labelled "
            f"{listing(labels.unique())}. Choose among those."
        )
    if not kept.all() and options.units is not None:
        raise InputError(f"Unit {listing(labels.index[~kept])} is not of that --quality. Drop one.")
    note = (
        f"Left out {counted((~kept).sum(), 'cluster')} labelled {listing(labels[~kept].unique())}."
    )
    return replace(recording.with_units(labels.index[kept]), notes=() if kept.all() else (note,))


def _first(folder: Path, names: tuple[str, ...]) -> Path | None:
    return next((folder / name for name in names if (folder / name).is_file()), None)


def _sample_rate(folder: Path) -> float:
    """Pick the one number out of params.py, which is code and is never run."""
    file = folder / "params.py"
    text = read_text(file)[0] if file.is_file() else ""
    number = r"\d+(?:_\d+)*\.?\d*(?:[eE][+-]?\d+)?"
    values = re.findall(r"^sample_rate *= *([^#\n]*)", text, re.MULTILINE)
    if not values or not re.fullmatch(number, values[-1].strip()) or not float(values[-1]):
        raise InputError(
            f"The times in {folder} are sample numbers, and no params.py there gives a plain "
            "number as sample_rate. Give it with --sample-rate, such as --sample-rate 30000."
        )
    return float(values[-1])


def _labels(folder: Path) -> dict[int, str]:
    if (file := _first(folder, _LABELS)) is None:
        return {}
    with parsing(file, "a table of cluster labels"):
        rows = list(csv.DictReader(read_text(file)[0].split("\n"), delimiter="\t"))
        column = "group" if rows and "group" in rows[0] else "KSLabel"
        return {
            int(row.get("cluster_id") or row["id"]): label.strip().lower()
            for row in rows
            if (label := row.get(column))
        }
