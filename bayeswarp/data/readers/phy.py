"""Folders written by Kilosort and Phy, under their own names or those of ALF."""

import io
import re
from pathlib import Path

import numpy as np
import pandas as pd

from bayeswarp.data.labels import listing
from bayeswarp.data.readers.decoding import read_text
from bayeswarp.data.readers.numpy_files import load_npy, npy_length
from bayeswarp.data.readers.options import Options
from bayeswarp.data.readers.recording import Recording, parsing
from bayeswarp.errors import InputError

SAMPLES, SECONDS = "spike_times.npy", "spikes.times.npy"
_TIMES = r"spikes?[._]times"
_CLUSTERS = ("spike_clusters.npy", "spikes.clusters.npy", "spike_templates.npy")
_LABELS = (
    "cluster_group.tsv",
    "cluster_groups.csv",
    "cluster_groups.tsv",
    "cluster_group.csv",
    "cluster_info.tsv",
    "cluster_KSLabel.tsv",
)


def is_phy(path: Path) -> bool:
    """Whether `path` is a folder, or a file of spike times with a file of their clusters."""
    if path.is_dir():
        return True
    if path.suffix != ".npy" or not re.search(_TIMES, path.name) or not (ids := _clusters(path)):
        return False
    return path.name in {SAMPLES, SECONDS} or npy_length(path) == npy_length(ids)


def read_events(path: Path, options: Options) -> Recording:
    """Read spike times, with the curated cluster ids and labels where there are any."""
    times_file = _times_in(path) if path.is_dir() else path
    if times_file is None or (clusters_file := _clusters(times_file)) is None:
        raise InputError(
            f"{path} is a folder without {SAMPLES} and {_CLUSTERS[0]}. Give the folder that "
            "Kilosort or Phy wrote, or a file."
        )
    time, unit = (load_npy(file, "events").ravel() for file in (times_file, clusters_file))
    whole = unit.dtype.kind in "iu" or (unit.dtype.kind == "f" and (unit % 1 == 0).all())
    if len(time) != len(unit) or not whole or time.dtype.kind not in "iuf":
        raise InputError(
            f"{clusters_file} needs an integer for each of the {len(time):,} times in "
            f"{times_file.name}; it has {len(unit):,} of {unit.dtype}. Take both from one sorting."
        )
    in_seconds = bool(re.search(r"spikes\.times|[._](s|secs?|seconds)[._]", times_file.name))
    in_samples = not in_seconds and (times_file.name == SAMPLES or time.dtype.kind != "f")
    time = time.astype(np.float64)
    if in_samples and options.sample_rate is None:
        time, in_seconds = time / _sample_rate(times_file.parent), True
    return Recording(
        pd.DataFrame({"unit": unit.astype(np.int64), "time": time}, copy=False),
        time_unit="s" if in_seconds else None,
        quality=_labels(times_file.parent),
    )


def _times_in(folder: Path) -> Path | None:
    files = [x for x in sorted(folder.glob("*.npy")) if re.search(_TIMES, x.name)]
    files = [x for x in files if x.name == SAMPLES] or [x for x in files if _clusters(x)]
    if len(files) > 1:
        raise InputError(
            f"{folder} has several files of spike times: {listing(x.name for x in files)}. "
            "Give one of them in place of the folder."
        )
    return next(iter(files), None)


def _clusters(times_file: Path) -> Path | None:
    """Find the clusters under the name of the times, or under a usual name."""
    folder, twin = times_file.parent, times_file.name.replace("times", "clusters")
    usual = [folder / name for name in (twin, *_CLUSTERS) if (folder / name).is_file()]
    # Names in an archive end in an identifier that differs from file to file.
    tagged = [list(folder.glob(f"*spikes.{part}.*npy")) for part in ("times", "clusters")]
    return next(iter(usual or (tagged[1] if list(map(len, tagged)) == [1, 1] else [])), None)


def _text(file: Path) -> str:
    """Read a file in any code page: only its ASCII matters."""
    return read_text(file, "latin-1")[0] if file.is_file() and file.read_bytes().strip() else ""


def _sample_rate(folder: Path) -> float:
    """Pick the one number out of params.py, which is code and is never run."""
    number = r"\d+(?:_\d+)*\.?\d*(?:[eE][+-]?\d+)?"
    values = re.findall(r"^sample_rate *= *([^#\n]*)", _text(folder / "params.py"), re.MULTILINE)
    if not values or not re.fullmatch(number, values[-1].strip()) or not float(values[-1]):
        raise InputError(
            f"The times in {folder} are sample numbers, and no params.py there gives a plain "
            "number as sample_rate. Give it with --sample-rate, such as --sample-rate 30000."
        )
    return float(values[-1])


def _labels(folder: Path) -> pd.Series:
    """Find the first labels that are filled in: a curator's, or else Kilosort's."""
    for file, text in ((folder / x, text) for x in _LABELS if (text := _text(folder / x))):
        with parsing(file, "a table of cluster labels"):
            separator = "\t" if "\t" in text.partition("\n")[0] else ","
            table = pd.read_csv(io.StringIO(text), sep=separator, index_col=False)
            ids = table.get("cluster_id", table.get("id", pd.Series())).dropna()
            table = table.loc[ids.index].set_axis(ids.astype(int)).dropna(axis=1, how="all")
            if (labels := table.get("group", table.get("KSLabel"))) is not None:
                return labels[~labels.index.duplicated(keep="last")]
    return pd.Series(dtype=str)
