"""How accurate each estimator is, and how often bands hold, under the noise of real neurons."""

from collections.abc import Iterator
from itertools import product

import numpy as np
import pandas as pd
import xarray as xr

from bayeswarp import benchmark
from bayeswarp.benchmark.scores import mean_and_error
from bayeswarp.benchmark.stretches import KINDS
from studies.rivals import RIVALS
from studies.runner import Result, Study
from studies.sources import CONTINUOUS, UNSEEN, continuous
from studies.tables import covered, errors_against, table, text

UNITS = {"one": 1, "many": 8}
BAYESIAN = "auto", "named", "laplace", "untempered", "none"
DATA_SETS = ["recording", "kind", "units", "replicate"]


def calls(replicates: int) -> Iterator:
    """One for each data set."""
    for place in product(CONTINUOUS, KINDS, UNITS, range(replicates)):
        yield measure, dict(zip(DATA_SETS, place, strict=True))


def measure(recording: str, kind: str, units: str, replicate: int, seed: int) -> Result:
    """Put every estimator to one data set."""
    scenario = benchmark.real_noise(continuous(recording), 1, kind, n_units=UNITS[units])
    ours = *BAYESIAN, "paper"
    found = benchmark.run(RIVALS, {kind: scenario}, beside=ours, replicates=1, rng=seed)
    return found.drop_dims("against").squeeze(drop=True)


def _groups(dataset: xr.Dataset) -> dict[str, xr.Dataset]:
    """Unwarped and warped data of the recordings that shaped the model, and of the others."""
    parts = {"": dataset.drop_sel(recording=UNSEEN), ", unseen": dataset.sel(recording=UNSEEN)}
    kinds = {"Unwarped": ["still"], "Warped": ["smooth", "shift"]}
    return {a + b: parts[b].sel(kind=kinds[a]) for b, a in product(parts, kinds)}


def _columns(dataset: xr.Dataset, name: str) -> dict[str, xr.DataArray]:
    groups = {heading: group[name] for heading, group in _groups(dataset).items()}
    return {k: x.sel(curve="template", drop=True) for k, x in groups.items()} | {
        k.replace("Warped", "Warps"): x.sel(curve="warp", drop=True)
        for k, x in groups.items()
        if k.startswith("Warped")
    }


def errors(dataset: xr.Dataset) -> pd.DataFrame:
    """Each estimator's error, against that of `auto`."""
    columns = _columns(dataset, "error")
    cells = table("Error", {k: errors_against(x, "auto", DATA_SETS) for k, x in columns.items()})
    return cells.loc[sorted(cells.index, key=lambda x: x not in BAYESIAN)]


def bands(dataset: xr.Dataset) -> pd.DataFrame:
    """How often 90% bands held the truth."""
    columns = _columns(dataset, "coverage")
    return table("Covered, %", {k: covered(x, DATA_SETS) for k, x in columns.items()})


def findings(dataset: xr.Dataset) -> pd.DataFrame:
    """What `auto` pays for not knowing the family, and what it says."""
    over, auto = [x for x in DATA_SETS if x != "kind"], dataset.sel(estimator="auto")
    errors = dataset["error"].sel(curve="template")
    ratios = errors.sel(estimator="auto") / errors.sel(estimator="named")
    mean, error = mean_and_error(xr.apply_ufunc(np.log, ratios), over)
    ratio, count = xr.apply_ufunc(np.exp, mean), auto["converged"].count(over)
    columns = {
        "Error over `named`": text("{:.2f}±{:.2f}", ratio, ratio * error),
        "Claims warping": text("{:.0f}/{}", auto["claims_warping"].sum(over), count),
        "Converged": text("{:.0f}/{}", auto["converged"].sum(over), count),
    }
    return table("`auto`", columns)


STUDY = Study("noise", calls, {"noise": errors, "noise-bands": bands, "noise-auto": findings})
