"""The manual's tables of real noise and of recordings."""

from collections.abc import Callable
from functools import partial

import pandas as pd

from studies import auto, effects_recordings, real_noise, real_timing, recordings, timing
from studies.published.formatting import PERCENT, THREE, TWO, least_in_bold, table, text


def _real_noise(*by: str) -> pd.DataFrame:
    return real_noise.summarised(
        real_noise.STUDY.load().drop_sel(estimator="auto"), [*by, "estimator"]
    )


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


def command() -> pd.DataFrame:
    """Tabulate the README's command on each recording, beside the rivals' correlations."""
    x, rivals = auto.STUDY.load(), recordings.STUDY.load()["correlation"]
    words = x["command_converged"].to_series().map({1: "yes", 0: "**no**"})
    rhats = (x[f"{name}_rhat"] for name in ("template", "warp", "scale"))
    columns = {
        "Method": text("{}", x["route"]),
        "Converged": text("{}: {:.3f}, {:.2f}, {:.2f}", words, *rhats),
        "Named": text("{}", x["chosen"]),
        "Gain over `none`": text("{:z,.0f} ± {:.0f}", x["over_none"], x["over_none_se"]),
        "Seconds": text("{:.0f}", x["seconds"]),
        "GB": text("{:.1f}", x["gigabytes"]),
        "Correlation": text(TWO, x["correlation"]),
        "affinewarp's": text(TWO, rivals.sel(aligner="affinewarp")),
        "The paper's": text(TWO, rivals.sel(aligner="paper")),
    }
    return table("Recording", columns)


def auto_under_noise() -> pd.DataFrame:
    """Tabulate the warp "auto" on real noise."""
    x = auto.tables(auto.STUDY.load())["Real noise"]
    columns = {
        "Template covered": text(PERCENT, x["template_coverage"]),
        "Warps covered": text(PERCENT, x["warp_coverage"]),
        "Error over the true family's": text(TWO, x["error_ratio"]),
        "Claims warping": text(PERCENT, x["claimed"]),
        "Converged": text(PERCENT, x["converged"]),
    }
    return table("Kind", columns)


def sniff_timing() -> pd.DataFrame:
    """Tabulate each method's onsets against the sniff."""
    x = real_timing.STUDY.load()
    columns = {"Correlation": text(TWO, x["correlation"]), "Error, ms": text("{:.1f}", x["error"])}
    return table("Method", columns)


def _checks() -> pd.Series:
    return effects_recordings.STUDY.load().to_dataframe().replace("", None).bfill().iloc[0]


def predictions() -> pd.DataFrame:
    """Tabulate the errors of predicted reaction times."""
    x = timing.tables(timing.STUDY.load())["Predictions"]
    times = {"deviation": "Their deviation", "error": "RMS error", "median_error": "Median error"}
    columns = {heading: text("{:.0f} ms", 1000 * x[name]) for name, heading in times.items()}
    columns = {"Reactions": text("{:.0f}", x["trials"])} | columns
    return table("Side", columns | {"Covered": text("{:.0%}", x["covered"])})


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
    "command": command,
    "auto-noise": auto_under_noise,
    "sniff-timing": sniff_timing,
    "predictions": predictions,
    "effects-recordings": effects_found,
    "song": song_edges,
}
