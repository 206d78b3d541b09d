import numpy as np
import pytest
from studies.scenarios import TIME

from bayeswarp import Trials
from studies import peers
from studies.rivals import RIVALS


@pytest.mark.parametrize("name", [name for name in RIVALS if name != "kernel"])
def test_a_rivals_warps_line_up_a_plain_response(name):
    if reason := peers.absence(name):
        pytest.skip(reason)
    rng, peaks = np.random.default_rng(0), np.linspace(0.4, 0.6, 6)
    trains = [np.append(rng.normal(x, 0.03, 150), rng.random(30)) for x in peaks]
    tried = RIVALS[name](Trials.from_arrays(trains), 0)
    left = [
        np.std([np.interp(x, TIME, warp) for x, warp in zip(peaks, warps, strict=True)])
        for warps in tried.warps
    ]
    assert min(left) < peaks.std() / 3
    tallest = max(tried.templates, key=np.max)[0]
    assert TIME[tallest.argmax()] == pytest.approx(0.5, abs=0.05)
