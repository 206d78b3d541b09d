"""What the first release computed, by public calls alone.

Run in a checkout of commit b3ce347, `python recipe.py release.json` writes the stored figures.
"""

import json
import sys
from pathlib import Path

import numpy as np

import bayeswarp as bw

MODELS = [("none", "area"), ("shift", "area")] + [
    (warp, action) for warp in ("smooth", "linear", "free") for action in ("area", "amplitude")
]
SIZES = {"knot_intervals": 10, "cosines": 3}
TIMES = np.linspace(0.1, 0.9, 5)


def trials():
    """Two units with one bump each, in two conditions, with unequal windows and a masked train."""
    rng = np.random.default_rng(0)
    stops, late = rng.uniform(0.95, 1.1, 12), rng.normal(0, 0.04, 12)
    trains = [
        [
            np.append(rng.uniform(0, stop, 10), rng.normal(peak + lag, 0.07, rng.poisson(25)))
            for peak in (0.4, 0.6)
        ]
        for stop, lag in zip(stops, late, strict=True)
    ]
    trains[1][1], observed = [], np.arange(24).reshape(12, 2) != 3
    windows, columns = [(0, stop) for stop in stops], {"side": np.arange(12) % 2}
    return bw.Trials.from_arrays(
        trains, windows, observed=observed, trial_columns=columns, by="side"
    )


def density(model):
    """The log-density at a fixed point, then each variable's gradient along a fixed line."""
    import pytensor
    from pymc.model.transform.conditioning import remove_value_transforms

    built = model.build(trials())
    shapes = {x.name: x.shape.eval(mode="FAST_COMPILE") for x in built.free_RVs}
    built.rvs_to_initial_values = dict.fromkeys(built.free_RVs)
    built = remove_value_transforms(built)
    names, rng = sorted(shapes), np.random.default_rng(1)
    point = [rng.uniform(0.05, 0.3, shapes[name]) for name in names]
    symbols, value = [built.rvs_to_values[built[name]] for name in names], built.logp()
    outputs = [value, *pytensor.grad(value, symbols)]
    value, *gradients = pytensor.function(symbols, outputs, mode="FAST_COMPILE")(*point)
    along = [float((rng.normal(size=g.shape) * g).sum()) for g in gradients]
    return {"value": float(value), **dict(zip(names, along, strict=True))}


def posterior(model):
    """The means of some rates and warps, and their Monte Carlo errors."""
    import arviz as az

    fit = bw.fit(trials(), model, draws=250, rng=0)
    curves = [fit.intensity(TIMES)] + [fit.warp(TIMES)[:, :, :2]] * (model.warp != "none")
    draws = np.concatenate([x.to_numpy().reshape(4, 250, -1) for x in curves], axis=-1)
    errors = [float(az.mcse(draws[..., k])) for k in range(draws.shape[-1])]
    return {
        "mean": draws.mean(axis=(0, 1)).round(5).tolist(),
        "error": np.round(errors, 6).tolist(),
    }


if __name__ == "__main__":
    models = {f"{w}-{a}": bw.Model(warp=w, action=a, **SIZES) for w, a in MODELS}
    figures = {k: {"density": density(x), "posterior": posterior(x)} for k, x in models.items()}
    Path(sys.argv[1]).write_text(json.dumps(figures) + "\n")
