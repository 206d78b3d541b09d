"""Public recordings, downloaded on first use and checked against their SHA-256."""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import pandas as pd

from bayeswarp.data.labels import listing
from bayeswarp.data.readers import read
from bayeswarp.data.readers.numpy_files import load_npy
from bayeswarp.data.trials import Trials
from bayeswarp.errors import InputError

__all__ = ["Source", "describe", "load", "names"]


@dataclass(frozen=True)
class Source:
    """Where a recording comes from, and whom to credit.

    Attributes
    ----------
    description, time_unit, citation, licence : str
    url : str
        The folder that holds the files.
    files : mapping
        Each file's SHA-256, by name.
    """

    description: str
    time_unit: str
    citation: str
    licence: str
    url: str
    files: Mapping[str, str] = field(repr=False)


def names() -> list[str]:
    """List the recordings.

    Examples
    --------
    >>> "stn-joystick" in names()
    True
    """
    return list(_CATALOGUE)


def describe(name: str) -> Source:
    """A recording's description, citation and licence, without downloading it."""
    if name not in _CATALOGUE:
        raise InputError(f"There is no recording {name!r}. Choose from: {listing(_CATALOGUE)}.")
    return _CATALOGUE[name][0]


def load(name: str) -> Trials:
    """Load a recording, from the folder that `BAYESWARP_DATA` names or else by download.

    Parameters
    ----------
    name : str
        One of `names()`. `describe(name)` gives its unit of time and whom to cite.
    """
    source = describe(name)
    trials = _CATALOGUE[name][1](*(_fetch(source, file) for file in source.files))
    return replace(trials, time_unit=source.time_unit.split()[0].rstrip(","), name=name)


def _fetch(source: Source, file: str) -> Path:
    import pooch

    url, digest = source.url + file, source.files[file]
    if folder := os.environ.get("BAYESWARP_DATA"):
        path = Path(folder).expanduser() / file
        if not path.is_file() or pooch.file_hash(str(path)) != digest:
            raise InputError(
                f"{path} is missing or is not the published file. Put {url} there, "
                "or unset BAYESWARP_DATA to have it downloaded."
            )
        return path
    try:
        return Path(pooch.retrieve(url, digest, fname=file, path=pooch.os_cache("bayeswarp")))
    except (OSError, ValueError) as error:
        raise InputError(
            f"{url} could not be downloaded intact ({error}). Try again, or put the file in a "
            "folder and name that folder in BAYESWARP_DATA."
        ) from error


def _with_columns(trials: Trials, **columns: object) -> Trials:
    return replace(trials, table=trials.table[["start", "stop"]].assign(**columns), notes=())


def _olfaction_sniff(path: Path) -> Trials:
    trials = read(path)
    return _with_columns(trials, sniff_onset=trials.table["sniff_onsets"].round(2))


def _rat_lever_press(path: Path) -> Trials:
    return read(path, units=[3, 4, 10, 12, 13, 15, 19, 25, 28, 29])


def _stn_joystick(path: Path) -> Trials:
    trials = read(path, variable="train", axes="trial,time", columns={"time": "t"})
    # A 1 marks a spike at that millisecond, and not in the one that follows.
    trials = replace(trials, time=trials.time - 0.5, table=trials.table.reset_index(drop=True))
    condition = trials.table["direction"].map({0: "left", 1: "right"})
    return _with_columns(trials, condition=condition, go_cue=0)


def _lip_decision(path: Path) -> Trials:
    cells = read(path, variable="s", axes="trial", where={"x_1": 1625})
    coherence, target, correct, dots_on, saccade = (
        cells.table[f"x_{column}"].to_numpy() for column in (3, 5, 6, 7, 9)
    )
    return Trials.from_arrays(
        [train - onset for train, onset in zip(cells.trains(), dots_on, strict=True)],
        window=[(-100, time + 300) for time in saccade],
        trial_columns={
            "condition": np.where(target == 1, "into_RF", "away"),
            "saccade": saccade,
            "coherence_pct": coherence / 10,
            "correct": correct.astype(int),
        },
    )


def _m1_centre_out(reaches: Path, *units: Path) -> Trials:
    direction, onset = load_npy(reaches).T
    trains = [load_npy(path).ravel() for path in units]
    table = pd.DataFrame({"move": onset})
    trials = read(trains, axes="unit", trials=table, align_to="move", window=(-1, 1))
    condition = [f"deg{angle:03.0f}" for angle in direction]
    return _with_columns(
        replace(trials, time=trials.time.round(5)), condition=condition, move_onset=0
    )


_GITHUB = "https://raw.githubusercontent.com/"
_AFFINEWARP = f"{_GITHUB}ahwillia/affinewarp/6042b2a8d4c6646b725cc53ebf1161aa9c49d32b/examples/"
_WILLIAMS = (
    "Williams AH et al. (2020) Discovering precise temporal patterns in large-scale neural "
    "recordings through robust and interpretable time warping. Neuron 105(2):246-259."
)
_CATALOGUE: dict[str, tuple[Source, Callable[..., Trials]]] = {
    "olfaction-sniff": (
        Source(
            "30 cells in a mouse's olfactory bulb over 45 puffs of pinene, with the time of each "
            "first sniff. Recorded by Chris Wilson in Dmitry Rinberg's lab.",
            "ms from odour onset",
            "Wilson CD, Serrano GO, Koulakov AA, Rinberg D (2017) A primacy code for odor "
            f"identity. Nat Commun 8:1477. {_WILLIAMS}",
            "none stated",
            f"{_AFFINEWARP}olfaction/",
            {"pinene_data.npz": "32cdb91b17ff40ace3dd0c36fe6992e85c65e5bce5cc2020024f765a0a16977d"},
        ),
        _olfaction_sniff,
    ),
    "rat-lever-press": (
        Source(
            "10 of 30 units in a rat's motor cortex over 1,266 timed pairs of lever presses, "
            "ordered by the second press. Recorded by Ashesh Dhawale in Bence Olveczky's lab.",
            "ms, with the first press at 500",
            _WILLIAMS,
            "none stated",
            f"{_AFFINEWARP}rat_motor_cortex/",
            {
                "motor_ctx_data.npz": (
                    "8c127bd4070c4810088ba5d0ece11ed9f4bb58c044952b90c9911ac69d467551"
                )
            },
        ),
        _rat_lever_press,
    ),
    "stn-joystick": (
        Source(
            "A neuron in a patient's subthalamic nucleus over 50 joystick movements. A teaching "
            "case, whose source does not say whether it was altered or simulated.",
            "ms from the go cue",
            "Kramer MA, Eden UT (2016) Case Studies in Neural Data Analysis. MIT Press, ch. 10.",
            "MIT",
            f"{_GITHUB}Mark-Kramer/Case-Studies-Python/060e67e81096b900773e2166910c5f3aca6365f8/"
            "matfiles/",
            {"10_spikes-1.mat": "785262e6607596c375f515f100ea290527f68432cf187ff92ba51a593b2057d4"},
        ),
        _stn_joystick,
    ),
    "lip-decision": (
        Source(
            "One of 54 neurons in macaque area LIP over 240 decisions about moving dots. The "
            "windows are inferred: from 100 ms before the dots to 300 ms after the saccade.",
            "ms from the onset of the dots",
            "Roitman JD, Shadlen MN (2002) Response of neurons in the lateral intraparietal area "
            "during a combined visual discrimination reaction time task. J Neurosci "
            "22(21):9475-9489.",
            "none stated",
            f"{_GITHUB}silicondosa/cosmo2017/29a44e4f97a482967c1c35e45bd4afe811ebb8a9/"
            "day06/Bayesian%20Brains/rs_datacode/",
            {"T1RT.mat": "2dc5554ca9911f57a6b3b17d3068557d273bc4d5d500eda3096eba9ef8599452"},
        ),
        _lip_decision,
    ),
    "m1-centre-out": (
        Source(
            "4 units in macaque primary motor cortex over 136 reaches in 8 directions.",
            "s from movement onset",
            "Brown University, Exploring Neural Data (Coursera), problem set 2.",
            "none stated",
            f"{_GITHUB}catarina-moreira/ExploringNeuralData/"
            "6634ff41487bec6a49269854e7c8ab6222480757/ProblemSet%202/",
            {
                "trials.npy": "ec1ad47a3edf0c19baeeab387032049a96718a3dee50dc4f8a75a0841b9551a2",
                "example_spikes.npy": (
                    "cfcc0bccbe04394c396de262298b07d507ff2fc865f7de3e02c3cfbcb51001af"
                ),
                "neuron1.npy": "1fc4733b3487e27f95c0997ea60216f6ce3de29aab2fdda19d27da119e0220aa",
                "neuron2.npy": "2deb27f90df4f610787e7ae3f713fb81f199c8c66a8e0abc688cb3dcd1e8b3ab",
                "neuron3.npy": "c366b0e2860cbbc545b052b362c86f8d918f46558c95794bd8055e03b255555b",
            },
        ),
        _m1_centre_out,
    ),
}
