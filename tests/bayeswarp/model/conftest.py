import numpy as np
import pytest

import bayeswarp as bw


@pytest.fixture(scope="package")
def trials():
    """Three units, two conditions, unequal windows, an empty train and an unobserved one."""
    rng = np.random.default_rng(0)
    stops = np.append(rng.uniform(1.6, 2.4, 4), 5.5)
    trains = [[rng.uniform(-0.5, stop, 9) for _ in range(3)] for stop in stops]
    trains[0][0], trains[1][1], trains[2][0] = [], [], [-0.5, stops[2]]
    observed = np.ones((5, 3), bool)
    observed[1, 1] = False
    windows, columns = [(-0.5, stop) for stop in stops], {"side": np.arange(5) % 2}
    return bw.Trials.from_arrays(
        trains, windows, observed=observed, trial_columns=columns, by="side"
    )
