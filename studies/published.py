"""The tables that the manual shows, as text, from the published Datasets."""

from collections.abc import Callable, Mapping
from typing import Any

import pandas as pd
import xarray as xr

from studies import choosing, real_noise, recordings
from studies.tables import mean_and_error

PERCENT, WHOLE, TWO, THREE = "{:.0%}", "{:z,.0f}", "{:z.2f}", "{:z.3f}"


def text(form: str, *values: Any) -> pd.Series:
    """Format Series or arrays over one dimension, row by row. A row with a NaN is left empty."""
    series = [x.to_series() if isinstance(x, xr.DataArray) else x for x in values]
    rows = pd.concat(series, axis=1, ignore_index=True)
    return rows.apply(lambda x: "" if x.isna().any() else form.format(*x), axis=1)


def table(first: str, columns: Mapping[str, pd.Series]) -> pd.DataFrame:
    """Join columns of text under their headings, without empty rows. Row names become code."""
    joined = pd.concat(columns, axis=1).fillna("")
    return joined[(joined != "").any(axis=1)].rename(index="`{}`".format).rename_axis(first)


def _real_noise(*by: str) -> pd.DataFrame:
    return real_noise.summarised(real_noise.STUDY.load(), [*by, "estimator"])


def headline() -> pd.DataFrame:
    """Tabulate the default model beside Poisson noise, on real noise."""
    names = {"bayes": "The default model", "poisson": "With `--noise poisson`, by Laplace"}
    x = _real_noise().loc[list(names)].rename(index=names).rename_axis(None)
    return pd.DataFrame(
        {
            "90% bands hold the rate": text(PERCENT, x["template_coverage"]),
            "and the warps": text(PERCENT, x["warp_coverage"]),
            "Error of the rate": text(TWO, x["template_error"]),
        }
    )


def real_noise_overall() -> pd.DataFrame:
    """Each estimator on real noise."""
    x = _real_noise()
    warped = x.drop(index="unaligned")
    columns = {
        "Template covered": text(PERCENT, x["template_coverage"]),
        "Error": text(THREE, x["template_error"]),
        "Interval score": text(TWO, x["template_score"]),
        "Warps covered": text(PERCENT, warped["warp_coverage"]),
        "Their error": text(THREE, x["warp_error"]),
        "Their interval score": text(TWO, warped["warp_score"]),
    }
    return table("Estimator", columns)


def real_noise_parts() -> pd.DataFrame:
    """Tabulate the default model on each recording's noise, and on each kind of response."""
    x = pd.concat([_real_noise("recording"), _real_noise("kind")]).unstack(sort=False)
    columns = {
        "Template covered": text(PERCENT, x["template_coverage", "bayes"]),
        "Warps covered": text(PERCENT, x["warp_coverage", "bayes"]),
        "Template's error": text(THREE, x["template_error", "bayes"]),
        "`unaligned`": text(THREE, x["template_error", "unaligned"]),
        "`oracle`": text(THREE, x["template_error", "oracle"]),
        "Warps' error": text(THREE, x["warp_error", "bayes"]),
        "with no alignment": text(THREE, x["warp_error", "unaligned"]),
        "Converged": text(PERCENT, x["converged", "bayes"]),
    }
    return table("`bayes`", columns)


def choices() -> pd.DataFrame:
    """Tabulate the warp "auto" against the true family."""
    x = choosing.STUDY.load()
    columns = {
        "Chosen": text(WHOLE, x["true_family"].sum("replicate")),
        "Predicts as well": text(WHOLE, x["as_well"].sum("replicate")),
        "Log-density lost": text("{:z.0f} ± {:.0f}", *mean_and_error(-x["gain"])),
        "Template covered": text(PERCENT, x["coverage"].mean("replicate")),
    }
    return table("True model", columns)


def _convergence(fit: xr.Dataset) -> pd.Series:
    words = fit["converged"].to_series().map({1: "yes", 0: "**no**"})
    figures = fit["max_rhat"], fit["min_ess"], fit["cpu_minutes"]
    return text("{}: {:.2f}, {:,.0f}; {:.1f} min", words, *figures)


def recordings_fitted() -> pd.DataFrame:
    """Tabulate what the default model and "auto" make of each recording."""
    default, auto, poisson = (recordings.STUDY.load().sel(aligner=x) for x in recordings.MODELS)
    columns = {
        "The default converges": _convergence(default),
        "`auto` converges": _convergence(auto),
        "Its choice": text("{}", auto["setting"]),
        "Gain over `none`": text("{:z,.0f} ± {:.0f}", auto["over_none"], auto["over_none_se"]),
        "Share that is timing": text("{:.1%}", auto["timing_share"]),
        "Choice under Poisson noise": text("{}", poisson["setting"]),
    }
    return table("Recording", columns)


def _by_aligner(form: str, *names: str) -> pd.DataFrame:
    x = recordings.STUDY.load()
    each = {name: x.sel(aligner=name) for name in x["aligner"].values}
    return table(
        "Recording", {f"`{k}`": text(form, *(v[n] for n in names)) for k, v in each.items()}
    )


def sniff_seeds() -> pd.DataFrame:
    """Tabulate the correlation of latencies with the sniff, seed by seed."""
    x = recordings.STUDY.load()["sniff_correlation"]
    return table("Warp", {f"Seed {n + 1}": text(TWO, x.sel(run=n)) for n in x["run"].values})


TABLES: dict[str, Callable[[], pd.DataFrame]] = {
    "headline": headline,
    "real-noise": real_noise_overall,
    "real-noise-parts": real_noise_parts,
    "choosing": choices,
    "recordings": recordings_fitted,
    "measured-times": lambda: _by_aligner(TWO, "correlation"),
    "left-out-units": lambda: _by_aligner("{:z,.0f} ± {:.0f}", "gain", "gain_se"),
    "sniff-seeds": sniff_seeds,
}
