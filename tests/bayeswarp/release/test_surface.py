import runpy
from pathlib import Path

SURFACE = runpy.run_path(str(Path(__file__).with_name("surface.py")))
INTERNAL = "bayeswarp.Priors.log_warp_scale"  # it took a basis, which no public call gives


def test_all_that_a_release_offered_is_still_there(tmp_path):
    today = {*SURFACE["names"](), *SURFACE["flags"](), *SURFACE["outputs"](tmp_path)}
    released = Path(__file__).with_name("surface.txt").read_text().splitlines()
    assert [line for line in released if line not in today and not line.startswith(INTERNAL)] == []
