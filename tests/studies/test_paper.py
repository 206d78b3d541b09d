"""The study of the paper's estimator, at its quick size."""

import numpy as np
import pytest
import xarray as xr
from studies.scenarios import Truth

from studies import paper


def test_quick(tmp_path):
    places = ["--out", str(tmp_path / "out.nc"), "--checkpoints", str(tmp_path)]
    dataset = paper.STUDY.run(["--quick", "--workers", "1", *places])
    assert (dataset["error"] < dataset["fixed_error"].median()).all()
    assert (dataset["coverage"] > 0.6).all()  # a truth on the wrong axis gives far less
    assert (dataset["true_zeros"] > dataset["false_zeros"]).all()
    assert not any(table.empty for table in paper.tables(dataset).values())


def test_the_interval_score_charges_for_width_and_for_misses():
    bands = xr.Dataset({"lower": ("time", [9, 11]), "upper": ("time", [11, 13])}, {"time": [0, 1]})
    truth = Truth(np.full((1, 1, 2), 10.0), np.empty(0))
    assert paper.interval_score(bands, truth) == pytest.approx((2 + 22) / 2 / 10)
