"""The manual's tables of simulations."""

from collections.abc import Callable

import pandas as pd
import xarray as xr

from studies import accuracy, calibration, effects, paper, selection, timing
from studies.published.formatting import PERCENT, TWO, table, text
from studies.scenarios import MODELS, PAPER
from studies.tables import mean_and_error, paired_ratio

GROUPS = {
    "Draws from the prior": ["prior"],
    "Each model's own data": list(MODELS),
    "Other warps and shapes": ["corners", "powers", "sharp", "sparse", "unwarped", "gain"],
    "The paper's, but for the triangle": [x for x in PAPER if x != "triangle"],
    **{f"`{x}`": [x] for x in ("triangle", "jump", "refractory", "bursty", "drift", "shared")},
}


def errors() -> pd.DataFrame:
    """Tabulate each estimator's error on the paper's simulations."""
    l2 = accuracy.STUDY.load()["error"].sel(target="centred", norm="L2")
    form = "{:,.0f} ± {:.0f}"
    columns = {f"`{x}`": text(form, *mean_and_error(l2.sel(scenario=x))) for x in PAPER}
    return table("Estimator", columns)


def papers_table() -> pd.DataFrame:
    """Tabulate the paper's published errors beside ours of the same estimators."""
    found = accuracy.beside_paper(accuracy.STUDY.load()["error"]).xs("L2", level="norm")
    cells = text("{:,.0f} ({:,.0f})", found["published"], found["ours"]).unstack(sort=False)
    return table("L2 error: published (ours)", {f"`{name}`": cells[name] for name in cells})


def coverage() -> pd.DataFrame:
    """Tabulate the coverage of the sample's bands, over groups of scenarios."""
    studies = (x.STUDY.load()[["coverage", "converged"]] for x in (calibration, accuracy))
    both = xr.concat(list(studies), "scenario", join="outer").sel(band="sample")
    means = (both.sel(scenario=x).mean(["scenario", "replicate"]) for x in GROUPS.values())
    x = xr.concat(list(means), pd.Index(list(GROUPS), name="group"))

    def held(curve: str, kind: str, estimator: str) -> xr.DataArray:
        return x["coverage"].sel(curve=curve, kind=kind, estimator=estimator)

    columns = {}
    for curve in ("template", "warps"):
        bayes, *others = (held(curve, "pointwise", x) for x in ("bayes", "laplace", "poisson"))
        columns[curve.capitalize()] = text(PERCENT, bayes) + text(" / {:.0%} / {:.0%}", *others)
        columns[f"{curve.capitalize()}, simultaneous"] = text(
            PERCENT, held(curve, "simultaneous", "bayes")
        )
    columns["Converged"] = text(PERCENT, x["converged"].sel(estimator="bayes"))
    return table("Data", columns, "{}")


def flags() -> pd.DataFrame:
    """Tabulate how often `compare` claims warping, and `check` warns."""
    x = selection.STUDY.load()
    raised = x["claimed"].fillna(x["warned"]).sum("replicate")
    without_warps = ["unwarped", "unwarped-gain", "unwarped-refractory"]
    groups = {
        "`compare` claims warping: none, with Poisson or regular events": without_warps,
        "none, with bursts": ["unwarped-bursty"],
        "the paper's mild warps": ["mild"],
        "`check` warns: Poisson events": list(selection.POISSON),
        "regular events": ["refractory"],
        "bursts": ["bursty"],
    }

    def count(noise: str, names: list[str]) -> str:
        found = raised.sel(noise=noise, scenario=names).sum()
        return f"{found:.0f} of {len(names) * x.sizes['replicate']}"

    headings = {"Default noise": "auto", "Poisson noise": "poisson"}
    columns = {
        heading: pd.Series({words: count(noise, names) for words, names in groups.items()})
        for heading, noise in headings.items()
    }
    return table("", columns, "{}")


def slopes() -> pd.DataFrame:
    """Tabulate the bias and coverage of a latency's slope."""
    dataset = effects.STUDY.load()
    x = pd.concat([effects.summarised(dataset, [by, "estimator"]) for by in ("effect", "noise")])
    cells = text("{:z.2f} ± {:.2f}; {:.0%}", x["bias"], x["its error"], x["coverage"])
    headings = {"laplace": "In the model", "poisson": "With Poisson noise", "by hand": "By hand"}
    return table("Bias; coverage", {k: cells.xs(name, level=1) for name, k in headings.items()})


def timing_slopes() -> pd.DataFrame:
    """Tabulate how often the band of `timing_by` holds the truth, and its median width."""
    x = timing.tables(timing.STUDY.load())["Slopes"]
    places = {"flat": "0 before both", "first": "0 at the first", "second": "1 at the second"}
    columns = {
        heading: text("{:.0%}; {:.2f}", x[f"{name}_covered"], x[f"{name}_width"])
        for name, heading in places.items()
    }
    return table("Band holds; its width", columns | {"Tells them apart": text(PERCENT, x["apart"])})


def bandwidths() -> pd.DataFrame:
    """Tabulate each rule's error over that of the best fixed bandwidth."""
    x = paper.STUDY.load()
    best = x["fixed_error"].sel(bandwidth=x["fixed_error"].mean("replicate").idxmin("bandwidth"))
    ratio = paired_ratio(x["error"], best)[0]
    return table("Rule", {f"`{k}`": text(TWO, ratio.sel(scenario=k)) for k in x["scenario"].values})


def bootstrap() -> pd.DataFrame:
    """Tabulate the coverage of the bootstrap's bands."""
    x = paper.STUDY.load().mean("replicate")
    rows = {
        "The sample's template": x["coverage"].sel(band="sample"),
        "simultaneous": x["simultaneous"].sel(band="sample"),
        "Its warps": x["warps"].sel(band="sample"),
        "The population's template": x["coverage"].sel(band="population"),
    }
    cells = pd.DataFrame({name: text(PERCENT, row) for name, row in rows.items()}).T
    return table("Covered", {f"`{name}`": cells[name] for name in cells}, "{}")


def zeros() -> pd.DataFrame:
    """Tabulate the shares of the silence, and of the rest, that are set to zero."""
    x = paper.STUDY.load().mean("replicate")
    each = {f"`{name}`": x.sel(scenario=name) for name in ("triangle", "gap")}
    form = "{:.0%} ({:.0%})"
    columns = {k: text(form, one["true_zeros"], one["false_zeros"]) for k, one in each.items()}
    return table("Bandwidth", columns)


TABLES: dict[str, Callable[[], pd.DataFrame]] = {
    "accuracy": errors,
    "papers-table": papers_table,
    "calibration": coverage,
    "flags": flags,
    "effects": slopes,
    "timing": timing_slopes,
    "bandwidths": bandwidths,
    "bootstrap": bootstrap,
    "zeros": zeros,
}
