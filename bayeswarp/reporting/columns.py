"""The trials' latencies against the user's own trial columns."""

from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from bayeswarp.data.labels import listing
from bayeswarp.data.trials import Trials, timetable_of
from bayeswarp.errors import InputError
from bayeswarp.plots.timing import draw_latencies_by
from bayeswarp.reporting.drawing import grid, image, label_edges, title
from bayeswarp.reporting.parts import Section
from bayeswarp.reporting.results import Results
from bayeswarp.result.fit import record_of

PANELS, LABELS = 8, 12  # the most columns that are shown, and the most labels in one
CHANCE = 0.01  # over all columns, of naming one that has no link to latency


class Link(NamedTuple):
    """A column, the probability of so strong a link to latency by chance, and that link's size."""

    column: pd.Series
    probability: float
    size: str


def latencies(results: Results) -> Iterator[Section]:
    """Show the latencies against the columns that go with them most."""
    if not (found := links(results)):
        return
    shown, trials = found[:PANELS], results.fit.trials
    axes = grid(max(len(shown), 3), 3 if len(shown) in (1, 2, 3, 5, 6) else 4)
    for ax in axes[len(shown) :]:
        ax.remove()
    for ax, link in zip(axes, shown, strict=False):
        draw_latencies_by(trials, results.per_trial["latency"].to_numpy(), link.column, ax)
        title(ax, None, link.size)
    label_edges(axes[: len(shown)])
    caption = (
        "A point is a trial, and positive is late. The fit did not see these columns. Latencies "
        "are shrunk towards zero where events say little, which flattens a slope. "
    )
    if trials.conditions is not None:
        caption += "Latencies average zero in each condition, so figures are within conditions. "
    if len(found) > PANELS:
        caption += f"Shown are the {PANELS} strongest of {len(found):,} columns."
    yield Section("Latency against your trial columns", image=image(axes), caption=caption)


def strongest(results: Results) -> str | None:
    """Name the column that goes with latency most, if it does so beyond chance."""
    found = links(results)
    if found and found[0].probability * len(found) < CHANCE:
        return f"{listing([found[0].column.name])} ({found[0].size})"
    return None


def links(results: Results) -> list[Link]:
    """Regress latency on each column that varies within conditions; the strongest comes first."""
    trials, latency = results.fit.trials, results.per_trial["latency"].to_numpy()
    # Latencies that were drawn to some columns also go with whatever goes with those.
    if results.model.warp == "none" or results.model.latency or results.model.landmarks:
        return []
    seen = {"start", "stop", *record_of(results.fit).design.covariates.columns}
    columns = (_as_formula_reads(trials, name) for name in trials.table if name not in seen)
    found = (_link(column, latency, trials.condition_index) for column in columns)
    return sorted(filter(None, found), key=lambda link: link.probability)


def _as_formula_reads(trials: Trials, name: str) -> pd.Series:
    column = trials.table[name]
    if pd.api.types.is_any_real_numeric_dtype(column):
        with suppress(InputError):  # Its clock is open, and it is shown as it stands.
            return pd.Series(timetable_of(trials).read(name).values, column.index, name=name)
    return column


def _link(column: pd.Series, latency: np.ndarray, condition: np.ndarray) -> Link | None:
    if numeric := pd.api.types.is_any_real_numeric_dtype(column):
        column = column.astype(float).replace([np.inf, -np.inf], np.nan)
    else:
        column = column.astype(object).map(str, na_action="ignore")
    known = column.notna().to_numpy()
    if not 1 < column.nunique() <= (len(column) if numeric else LABELS):
        return None
    terms = column[known].to_frame() if numeric else pd.get_dummies(column[known], dtype=float)
    both = pd.DataFrame(np.column_stack([latency[known], terms - terms.iloc[0]]))
    centred = (both - both.groupby(condition[known]).transform("mean")).to_numpy()
    y, x = centred[:, 0], centred[:, 1:]
    rank = np.linalg.matrix_rank(x, tol=1e-9 * np.ptp(terms.to_numpy()))
    spare = len(y) - rank - len(set(condition[known]))
    if not rank or spare < 2 or not y.any():
        return None
    slopes = np.linalg.lstsq(x, y, rcond=1e-9)[0]
    share = min(np.sum((x @ slopes) ** 2) / (y @ y), 1)
    size = f"explains {share:.0%}"
    if numeric:
        size = f"r = {np.copysign(np.sqrt(share), slopes[0]):z.2f}, slope {slopes[0]:.2g}"
    return Link(column, float(stats.beta.sf(share, rank / 2, spare / 2)), size)
