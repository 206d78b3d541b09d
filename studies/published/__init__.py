"""The tables that the manual shows, as text, from the published Datasets."""

from collections.abc import Callable

import pandas as pd

from studies.published import real, runs, simulated

TABLES: dict[str, Callable[[], pd.DataFrame]] = real.TABLES | simulated.TABLES | runs.TABLES
