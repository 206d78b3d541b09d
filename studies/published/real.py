"""The manual's tables of real noise and of recordings."""

from collections.abc import Callable
from functools import partial

import pandas as pd
import xarray as xr

from studies import effects_recordings, real_noise, real_timing, recordings
from studies.published.formatting import PERCENT, THREE, TWO, least_in_bold, table, text

COMPARED = ("auto", "affinewarp", "paper")


def _real_noise(*by: str) -> pd.DataFrame:
    return real_noise.summarised(real_noise.STUDY.load(), [*by, "estimator"])


def headline() -> pd.DataFrame:
    """Tabulate the default model beside Poisson noise, on real noise."""
    names = {"bayes": "The default model", "poisson": "With `--noise poisson`, by Laplace"}
    x = _real_noise().loc[list(names)].rename(index=names)
    columns = {
        "90% bands hold the rate": text(PERCENT, x["template_coverage"]),
        "and the warps": text(PERCENT, x["warp_coverage"]),
        "Error of the rate": text(TWO, x["template_error"]),
    }
    return table("", columns, "{}")


def bands() -> pd.DataFrame:
    """Tabulate the bands of each of our estimators on real noise."""
    x = _real_noise()
    warped = x.drop(index="unaligned")
    columns = {
        "Template covered": text(PERCENT, x["template_coverage"]),
        "Interval score": text(TWO, x["template_score"]),
        "Warps covered": text(PERCENT, warped["warp_coverage"]),
        "Their interval score": text(TWO, warped["warp_score"]),
    }
    return table("Estimator", columns)


def bands_by_part() -> pd.DataFrame:
    """Tabulate the default model on each recording's noise, and on each kind of response."""
    x = pd.concat([_real_noise("recording"), _real_noise("kind")]).unstack(sort=False)
    columns = {
        "Template covered": text(PERCENT, x["template_coverage", "bayes"]),
        "Warps covered": text(PERCENT, x["warp_coverage", "bayes"]),
        "Converged": text(PERCENT, x["converged", "bayes"]),
        "`auto` chooses warps": text(PERCENT, x["warps_chosen", "auto"]),
    }
    return table("`bayes`", columns)


def errors() -> pd.DataFrame:
    """Tabulate every estimator's errors on real noise. The oracle is no contender."""
    by_kind, by_units = _real_noise("kind"), _real_noise("kind", "units")
    chosen = {f"`{kind}`": by_kind.loc[kind, "template_error"] for kind in ("flat", "still")}
    for name, words in {"template_error": "", "warp_error": "Warps: "}.items():
        for kind in ("smooth", "shift"):
            for units in real_noise.UNITS:
                chosen[f"{words}`{kind}`, {units}"] = by_units.loc[(kind, units), name]
    columns = {
        heading: pd.concat([least_in_bold(THREE, x.drop("oracle")), text(THREE, x[["oracle"]])])
        for heading, x in chosen.items()
    }
    return table("Estimator", columns)


def _convergence(fit: xr.Dataset) -> pd.Series:
    words = fit["converged"].to_series().map({1: "yes", 0: "**no**"})
    return text("{}: {:.2f}, {:.1f} min", words, fit["max_rhat"], fit["cpu_minutes"])


def recordings_fitted() -> pd.DataFrame:
    """Tabulate what "auto" makes of each recording, beside the default and the rivals."""
    x = recordings.STUDY.load()
    default, auto = (x.sel(aligner=name) for name in ("default", "auto"))

    def side_by_side(form: str, name: str) -> pd.Series:
        return text(" / ".join([form] * len(COMPARED)), *(x[name].sel(aligner=k) for k in COMPARED))

    columns = {
        "The default converges": _convergence(default),
        "`auto` converges": _convergence(auto),
        "Its choice": text("{}", auto["setting"]),
        "Gain over `none`": text("{:z,.0f} ± {:.0f}", auto["over_none"], auto["over_none_se"]),
        "Timing's share": text("{:.1%}", auto["timing_share"]),
        "Measured time": side_by_side(TWO, "correlation"),
        "Units left out": side_by_side("{:z,.0f}", "gain"),
    }
    return table("Recording", columns)


def sniff_seeds() -> pd.DataFrame:
    """Tabulate the correlation of latencies with the sniff, seed by seed."""
    x = recordings.STUDY.load()["sniff_correlation"]
    return table("Warp", {f"Seed {n + 1}": text(TWO, x.sel(run=n)) for n in x["run"].values})


def sniff_timing() -> pd.DataFrame:
    """Tabulate each method's onsets against the sniff."""
    x = real_timing.STUDY.load()
    columns = {"Correlation": text(TWO, x["correlation"]), "Error, ms": text("{:.1f}", x["error"])}
    return table("Method", columns)


def _checks() -> pd.Series:
    return effects_recordings.STUDY.load().to_dataframe().replace("", None).bfill().iloc[0]


def effects_found() -> pd.DataFrame:
    """Tabulate the answers of regressions, landmarks and `az.loo`."""
    forms = {
        "`olfaction-sniff`: the slope of latency on the sniff, with its 95% interval": (
            "{slope mean:.2f} ({slope lower:.2f} to {slope upper:.2f}), explaining "
            "{explained mean:.0%} of the variance"
        ),
        "The same with Poisson noise": (
            "{poisson slope mean:.2f} ({poisson slope lower:.2f} to {poisson slope upper:.2f})"
        ),
        "Shuffles of that column whose interval holds 0": "{holding zero:.0f} of {shuffles:.0f}",
        "`rat-lever-press`, 60 trials: the landmark `tap2` is aligned to": "{largest miss:.0e} ms",
        "Held-out gain over no warp: that landmark alone; with `smooth`; `smooth` alone": (
            "{none with tap2, over_none:z.0f} ± {none with tap2, over_none_se:.0f}; "
            "{smooth with tap2, over_none:z.0f} ± {smooth with tap2, over_none_se:.0f}; "
            "{smooth, over_none:z.0f} ± {smooth, over_none_se:.0f}"
        ),
        "A simulation, sampled: `az.loo` against 10-fold `compare`, for `shift`; for `none`": (
            "{shift, loo elpd:.0f} against {shift, compare elpd:.0f}; "
            "{none, loo elpd:.0f} against {none, compare elpd:.0f}"
        ),
    }
    found = _checks().rename(lambda name: name.replace(":", ","))
    return table("Question", {"Result": pd.Series(forms).map(lambda x: x.format_map(found))}, "{}")


def song_edges() -> pd.DataFrame:
    """Tabulate the bands at the syllables' edges that the fit was not given."""
    found = _checks()

    def of(name: str) -> pd.Series:
        return pd.Series({edge: found[f"{edge}: {name}"] for edge in effects_recordings.HIDDEN})

    in_ms = partial(text, "{:.1f}")
    columns = {
        "Covered": text(PERCENT, of("coverage")),
        "Width, ms": in_ms(1000 * of("width")),
        "Deviation before, ms": in_ms(1000 * of("spread before")),
        "and after": in_ms(1000 * of("spread after")),
    }
    return table("Hidden edge", columns)


TABLES: dict[str, Callable[[], pd.DataFrame]] = {
    "headline": headline,
    "real-noise": bands,
    "real-noise-parts": bands_by_part,
    "rivals": errors,
    "recordings": recordings_fitted,
    "sniff-seeds": sniff_seeds,
    "sniff-timing": sniff_timing,
    "effects-recordings": effects_found,
    "song": song_edges,
}
