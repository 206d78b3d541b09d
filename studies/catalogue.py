"""Every study. The longest tasks come first, so that no core ends up waiting for them."""

from studies import (
    behaviour,
    calibration,
    decoding,
    effects,
    noise,
    paper,
    planning,
    recordings,
    simulations,
)

_MODULES = (
    recordings,
    noise,
    effects,
    behaviour,
    simulations,
    paper,
    calibration,
    decoding,
    planning,
)
STUDIES = {module.STUDY.name: module.STUDY for module in _MODULES}
