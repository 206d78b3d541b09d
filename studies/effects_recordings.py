"""Regressions, landmarks and ArviZ's leave-one-out, on real recordings."""

import argparse
import os
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import bayeswarp as bw
from studies.effects import LEVEL, simulate
from studies.runner import Result, Study, Task, seed_for, skipped

SHUFFLES = 40
PRESSES = 60  # trials of the 1,266, picked at random
SONG, TRACK = "zebra-finch-song", "linear-track"
GIVEN, HIDDEN = ("a_off", "c_off"), ("b_on", "b_off", "c_on", "d_on")


def tasks(args: argparse.Namespace) -> Iterator[Task]:
    """List the tasks. A quick run has the one that needs no recording."""
    size = {"draws": 400} if args.quick else {}
    checks = sniff, shuffled, lever, song, track, leave_one_out
    for check in checks[-1:] if args.quick else checks:
        name = check.__name__
        yield Task({"check": name}, check, {"seed": seed_for(args.seed, name)} | size)


def sniff(seed: int) -> Result:
    """Regress the olfactory bulb's latency on the time of the first sniff."""
    trials, model = (
        bw.datasets.load("olfaction-sniff"),
        bw.Model(warp="shift", latency="sniff_onset"),
    )
    effects, poisson = (
        bw.fit(trials, replace(model, noise=x), method="laplace", rng=seed).effects()
        for x in ("auto", "poisson")
    )
    slope = {f"slope {end}": effects.loc[0, end] for end in ("mean", "lower", "upper")}
    slope |= {f"poisson slope {end}": poisson.loc[0, end] for end in ("mean", "lower", "upper")}
    shares = {f"explained {end}": x for end, x in effects.attrs["explained"]["latency"].items()}
    return slope | shares


def shuffled(seed: int) -> Result:
    """Count the shuffles of that column whose interval holds zero."""
    trials, held = bw.datasets.load("olfaction-sniff"), 0
    for rng in np.random.default_rng(seed).spawn(SHUFFLES):
        table = trials.table.assign(x=rng.permutation(trials.table["sniff_onset"]))
        model = bw.Model(warp="shift", latency="x")
        effect = bw.fit(replace(trials, table=table), model, method="laplace", rng=rng).effects()
        held += effect.loc[0, "lower"] < 0 < effect.loc[0, "upper"]
    return {"holding zero": held, "shuffles": SHUFFLES}


def lever(seed: int) -> Result:
    """Align the second press, and ask whether the spikes hold timing beyond it."""
    trials, rng = bw.datasets.load("rat-lever-press"), np.random.default_rng(seed)
    trials = trials.select(rng.choice(trials.table.index, PRESSES, replace=False))
    model, taps = bw.Model(landmarks=["tap2"]), trials.table["tap2"]
    fit = bw.fit(trials, model, method="laplace", rng=rng)
    aligned = bw.apply(fit, taps.rename("time").reset_index())["aligned_time"]
    with bw.open_executor(workers=1) as executor:
        table = bw.compare(trials, model, warps=["smooth"], folds=2, executor=executor, rng=rng)
    return {
        "largest miss": (aligned - taps.median()).abs().max(),
        "verdict": table.attrs["verdict"],
    } | {
        f"{x.warp}{' with tap2' * x.landmarks}{', rates' * (x.action != 'area')}: {name}": x[name]
        for _, x in table.iterrows()
        for name in ("over_none", "over_none_se")
    }


def song(seed: int) -> Result:
    """Give some syllable edges, and see whether the warps' bands hold the others."""
    if (trials := _from_folder(SONG)) is None:
        return skipped(f"there is no folder {SONG} under BAYESWARP_DATA")
    fit = bw.fit(trials, bw.Model(landmarks=GIVEN), method="laplace", rng=seed)
    return {f"{name}: {key}": x for name in HIDDEN for key, x in _hidden(fit, name).items()}


def track(seed: int) -> Result:
    """Give two places on a track, and see whether the warps' bands hold the one between them."""
    if (trials := _from_folder(TRACK)) is None:
        return skipped(f"there is no folder {TRACK} under BAYESWARP_DATA")
    result: dict[str, float] = {}
    models = {"area": bw.Model(), "amplitude": bw.Model(action="amplitude")}
    for name, model in (models | {"auto": bw.Model(warp="auto")}).items():
        model = replace(model, landmarks=["at_30", "at_70"])
        fit = bw.fit(trials.group_by("condition"), model, method="laplace", rng=seed)
        result |= {f"{name}: {key}": x for key, x in _hidden(fit, "at_50").items()}
    return result


def _from_folder(name: str) -> bw.Trials | None:
    folder = next(Path(os.environ.get("BAYESWARP_DATA", ".")).rglob(name), None)
    return bw.read(folder / "events.csv", trials=folder / "trials.csv") if folder else None


def _hidden(fit: bw.Fit, name: str) -> dict[str, float]:
    edges = fit.trials.table[name].dropna()
    warps = fit.warp(edges).sel(trial=edges.index).to_numpy()
    aligned = np.concatenate(warps.diagonal(axis1=2, axis2=3))
    # An edge's own template time is unknown, so each draw's mean over the trials stands for it.
    misses = aligned - aligned.mean(axis=1, keepdims=True)
    lower, upper = np.quantile(misses, [(1 - LEVEL) / 2, (1 + LEVEL) / 2], axis=0)
    return {
        "coverage": np.mean((lower < 0) & (upper > 0)),
        "width": np.mean(upper - lower),
        "spread before": edges.std(ddof=0),
        "spread after": misses.mean(axis=0).std(),
    }


def leave_one_out(seed: int, draws: int = 2000) -> Result:
    """Score one simulation by `arviz.loo` and by `compare`, which refits."""
    import arviz as az

    trials, model = simulate("poisson", "slope 1", seed), bw.Model(warp="shift")
    with bw.open_executor(workers=1) as executor:
        table = bw.compare(trials, warps=["shift"], folds=10, executor=executor, rng=seed)
    trees = {
        warp: bw.to_arviz(
            bw.fit(trials, replace(model, warp=warp), cores=1, rng=seed), draws=draws, rng=seed
        )
        for warp in table["warp"]
    }
    theirs, ours, result = az.compare(trees, round_to="none"), table.set_index("warp"), {}
    for warp, tree in trees.items():
        result[f"{warp}: largest k"] = float(az.loo(tree, pointwise=True).pareto_k.max())
        result |= {f"{warp}: loo {x}": theirs.loc[warp, x] for x in ("elpd", "se", "dse")}
        result |= {f"{warp}: compare {x}": ours.loc[warp, x] for x in ("elpd", "mcse", "dse")}
    return result


def tables(dataset: xr.Dataset) -> dict[str, pd.DataFrame]:
    """Give each check's figures."""
    rows = dataset.drop_vars("seed").to_dataframe().replace("", np.nan)
    return {str(check): row.dropna().to_frame("value") for check, row in rows.iterrows()}


STUDY = Study(
    name="effects_recordings",
    description=__doc__,
    tasks=tasks,
    tables=tables,
    choices={"check": ("sniff", "shuffled", "lever", "song", "track", "leave_one_out")},
)

if __name__ == "__main__":
    raise SystemExit(STUDY.main())
