import numpy as np
import pytest

import bayeswarp as bw

pytestmark = pytest.mark.filterwarnings("ignore::bayeswarp.FitWarning")


def named(warp, odd):
    rng = np.random.default_rng(0)
    peaks, sizes = rng.normal(0.4, 0.02, 30), rng.poisson(25, 30)
    if odd:
        peaks[3], sizes[7] = 0.65, 0
    trains = [
        np.append(rng.normal(peak, 0.03, size), rng.random(rng.poisson(12)))
        for peak, size in zip(peaks, sizes, strict=True)
    ]
    trials = bw.Trials.from_arrays(trains, (0, 1), trial_columns={"cue": np.arange(30)})
    table = bw.fit(trials, bw.Model(warp=warp), method="laplace", draws=200, rng=0).per_trial()
    assert list(table).index("outlier") == list(table).index("ambiguous") + 1
    return table["trial"][table["outlier"]].tolist()


@pytest.mark.parametrize("warp", ["shift", pytest.param("smooth", marks=pytest.mark.slow)])
def test_a_very_late_trial_and_one_with_no_response_are_named_and_no_others(warp):
    assert named(warp, odd=True) == [3, 7]
    assert named(warp, odd=False) == []
