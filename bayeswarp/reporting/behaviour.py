"""The warps, checked against measured times that the fit never saw."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from bayeswarp.model.specification import is_unwarped
from bayeswarp.plots.style import percent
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
    trials, clock = results.fit.trials, record_of(results.fit).design.clock
    table = table.assign(time=table["time"] - clock.zeros(trials))
    centres = table[["time", "mean"]].groupby(trials.condition_index).transform("mean")
    before, after = np.sqrt(((table[["time", "mean"]] - centres) ** 2).mean())
    unit = f" {trials.time_unit}" if trials.time_unit else ""
    detail = "The fit did not see this column."
    if (known := table["lower"].notna()).any():
        holding = centres["mean"].between(table["lower"], table["upper"]).sum()
        detail += (
            f" On {holding:,} of {known.sum():,} trials, the {percent(results.level)} interval of "
            "its aligned time holds the mean over trials."
        )
    change = f"from {before:.3g} to {after:.3g}{unit}"
    return Finding(f"Aligning takes the standard deviation of {name} {change}.", detail)
