import numpy as np
import pytest

from bayeswarp import Trials, benchmark
from bayeswarp.benchmark.scenarios import TIME
from studies import rivals


@pytest.mark.parametrize("name", rivals.ALIGNERS)
def test_as_a_user_gets_it_a_rival_lines_up_a_plain_response(name):
    if name != "paper":
        pytest.importorskip(name)
    rng, peaks = np.random.default_rng(0), np.linspace(0.4, 0.6, 6)
    trains = [5 + 2 * np.append(rng.normal(x, 0.03, 150), rng.random(30)) for x in peaks]
    warps = next(rivals.ALIGNERS[name](Trials.from_arrays(trains, (5, 7)), rng))
    left = np.std([np.interp(x, TIME, warp) for x, warp in zip(peaks, warps, strict=True)])
    assert left < peaks.std() / 3


def test_cross_validation_smooths_nearly_as_well_as_the_best_bandwidth():
    found = benchmark.run(rivals.KERNEL, ["unwarped"], beside=(), replicates=8, rng=0)
    user, best = found["error"].sel(curve="template").mean("replicate").squeeze()
    assert best <= user < 1.2 * best
