"""The manual's tables of speed, and of what each study ran on."""

from collections.abc import Callable

import pandas as pd
import xarray as xr

from studies import benchmark
from studies.published.formatting import table, text
from studies.runner import RESULTS


def _duration(seconds: float) -> str:
    units = ((120, 60, "min"), (0.1, 1, "s"), (1e-6, 1e-3, "ms"), (0, 1e-9, "ns"))
    size, unit = next((size, unit) for least, size, unit in units if seconds >= least)
    return f"{seconds / size:.{2 if seconds < 10 * size else 3}g} {unit}"


def speed() -> pd.DataFrame:
    """Tabulate the benchmark's medians."""
    whole = benchmark.STUDY.load()
    x = whole.drop_vars(["against", "target", "skipped"], errors="ignore").median("replicate")
    seconds = x["seconds"].to_pandas().map(_duration, na_action="ignore")
    words, ours = whole.isel(replicate=0), x.sel(side="ours")
    columns = {
        "Ours": text("{}", seconds["ours"]),
        "With Poisson noise": text("{}", seconds["poisson"]),
        "Against": text("{}: {}", words["against"], seconds["other"]),
        "Ratio": text("{:.2g}", x["time_ratio"]),
        "Our memory, GB": text("{:.1f}", ours["peak_mb"] / 1000),
        "Our least ESS": text("{:,.0f}", ours["ess"]),
        "Its": text("{:,.0f}", x["ess"].sel(side="other")),
    }
    return table("Row", columns)


def origins() -> pd.DataFrame:
    """Tabulate the commit that made each Dataset."""
    paths = sorted(RESULTS.glob("*.nc"))
    attrs = pd.DataFrame({x.stem: xr.load_dataset(x, engine="h5netcdf").attrs for x in paths}).T
    names = attrs.groupby(["commit", "hardware"], sort=False).apply(
        lambda x: ", ".join(f"`{name}`" for name in x.index)
    )
    found = names.reset_index(name="names").set_index("names")
    columns = {"Commit": found["commit"].str.replace(" | ", ", "), "Hardware": found["hardware"]}
    return table("Studies", columns, "{}")


TABLES: dict[str, Callable[[], pd.DataFrame]] = {"speed": speed, "origins": origins}
