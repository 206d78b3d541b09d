"""The paper's spike study: which decoder best tells a held-out trial's condition.

The first half of each condition trains and the second tests. The paper's own recording is not to
be had, so this runs on three public ones and on a simulated stand-in.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

import bayeswarp as bw
from alignment.simulation import warped_trials
from alignment.warps import identity
from bayeswarp.analysis.decoding import nearest_mean, split
from bayeswarp.benchmark import ingredients
from bayeswarp.benchmark.scores import mean_and_error
from studies.runner import Result, Study
from studies.sources import recording
from studies.tables import table, text

DATA = "simulated", "m1-centre-out", "stn-joystick", "lip-decision"
MODELLED = "bayes", "bayes-shape", "poisson", "count"
MEANS = {"alignment": "dynamic", "cross-sectional": "cross-sectional"}
WIDTHS = 1 / 120, 1 / 40, 1 / 15, 1 / 6  # of the window; the first is the paper's


def stand_in(seed: int, trials_a_path: int = 60) -> bw.Trials:
    """Simulate one direction-tuned neuron while a hand goes round a square, from each corner.

    Trials last 5 s and hold about 80 spikes on every path. Their warps have corners, which our
    model's do not, and their gains have a standard deviation of 0.15.
    """
    rng, legs = np.random.default_rng(seed), 4 * identity(1001)
    speed, trains = np.sin(np.pi * legs) ** 2, []
    for path in np.tile(np.arange(4), trials_a_path):
        heading = (np.floor(legs) + path) * np.pi / 2
        rate = 75 * np.exp(0.6 * speed * np.cos(heading - 1.3)) * rng.gamma(0.15**-2, 0.15**2)
        trains.append(5 * warped_trials(rate, ingredients.cornered_warps(1, rng), rng=rng)[0])
    paths = {"path": np.arange(len(trains)) % 4 + 1}
    return bw.Trials.from_arrays(trains, (0, 5), trial_columns=paths, by="path")


def calls(replicates: int) -> Iterator:
    """One for each data set."""
    return ((measure, {"data": data}) for data in DATA)


def measure(data: str, seed: int) -> Result:
    """Decode one data set."""
    return decoded(stand_in(seed) if data == "simulated" else recording(data, by="condition"), seed)


def decoded(trials: bw.Trials, seed: int) -> Result:
    """Which test trials each decoder gets right. A nearest mean has its best bandwidth on them."""
    found = bw.decode(trials, decoders=MODELLED, method="laplace", cores=1, rng=seed)
    correct = [*(found["predicted"] == found["condition"]).to_numpy().reshape(len(MODELLED), -1)]
    training, test = split(trials)
    length, truth = np.median(training.stop - training.start), test.table[test.by].to_numpy()
    for mean in MEANS.values():
        tried = (nearest_mean(training, test, mean=mean, bandwidth=x * length) for x in WIDTHS)
        correct.append(max((pd.Index(training.conditions)[x] == truth for x in tried), key=sum))
    decoders = {"decoder": [*MODELLED, *MEANS]}
    return {"correct": xr.DataArray(np.array(correct, float), decoders, ("decoder", "test_trial"))}


def accuracies(dataset: xr.Dataset) -> pd.DataFrame:
    """Each decoder's accuracy, with its standard error."""
    mean, error = mean_and_error(100 * dataset["correct"], "test_trial")
    columns = {x: text("{:.0f}±{:.0f}", mean.sel(data=x), error.sel(data=x)) for x in DATA}
    return table("Right, %", columns)


STUDY = Study("decoding", calls, {"decoding": accuracies})
