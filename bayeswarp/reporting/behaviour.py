"""The warps, checked against measured times that the fit never saw."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from bayeswarp.model.clock import place_in_trial
from bayeswarp.model.specification import is_unwarped
from bayeswarp.plots.style import percent
from bayeswarp.reporting.opening import implied_warps
from bayeswarp.reporting.parts import Finding, Section
from bayeswarp.reporting.results import WARPS, Results
from bayeswarp.result.fit import record_of


def section(results: Results) -> Iterator[Section]:
    """Those checks, for the page."""
    if found := findings(results):
        caption = "Deviations are within conditions. Each trial's aligned time is in marks.csv."
        yield Section("The warps against your measured times", findings=found, caption=caption)


def findings(results: Results) -> list[Finding]:
    """For each marked column that the model does not use, what aligning does to its spread."""
    if is_unwarped(results.model) or WARPS not in results.reliable:
        return []
    seen = {*record_of(results.fit).design.covariates.columns, *results.model.landmarks}
    tables = {name: x for name, x in results.aligned_marks.items() if name not in seen}
    return [_spread(results, name, table) for name, table in tables.items()]


def _spread(results: Results, name: str, table: pd.DataFrame) -> Finding:
    trials, design = results.fit.trials, record_of(results.fit).design
    time, rows = table["time"].to_numpy(), np.arange(trials.n_trials)
    places = np.nan_to_num(place_in_trial(trials, time, rows))[:, None]
    by_landmarks = design.clock.to_user(implied_warps(design, places)[:, 0])
    table = table.assign(
        time=time - design.clock.zeros(trials),
        implied=np.where(np.isnan(time), np.nan, by_landmarks),
    )
    centres = table[["time", "implied", "mean"]].groupby(trials.condition_index).transform("mean")
    before, implied, after = np.sqrt(((table[centres.columns] - centres) ** 2).mean())
    unit = f" {trials.time_unit}" if trials.time_unit else ""
    detail = "The fit did not see this column."
    if design.landmarks:
        detail += f" The landmarks alone take it to {implied:.3g}{unit}."
    if (known := table["lower"].notna()).any():
        holding = centres["mean"].between(table["lower"], table["upper"]).sum()
        detail += (
            f" On {holding:,} of {known.sum():,} trials, the {percent(results.level)} interval of "
            "its aligned time holds the mean over trials."
        )
    change = f"from {before:.3g} to {after:.3g}{unit}"
    return Finding(f"Aligning takes the standard deviation of {name} {change}.", detail)
