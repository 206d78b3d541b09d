import numpy as np
import pytest

from bayeswarp.model.tempering import Tempering


@pytest.mark.parametrize(
    ("share", "units", "warp_size", "strength", "power"),
    [
        (0.25, 1, 3, 1, 0.75),
        (0.25, 3, 6, 1, 0.625),
        (0.25, 1, 3, 2, 0.625),
        (0.25, 3, 0, 1, 1),
        (0.25, 3, 6, 0, 1),
        (1.0, 3, 6, 1, 1),
    ],
)
def test_the_power_is_the_manuals(share, units, warp_size, strength, power):
    tempering = Tempering.of(np.full((units, 5), share), warp_size, strength)
    assert tempering.power == pytest.approx(power)
