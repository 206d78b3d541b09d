import os
import subprocess
import sys

import numpy as np
import pytest

from bayeswarp.model.kernel.jit import compiler

FITS = """
import sys
import numpy as np
import bayeswarp as bw
from alignment.examples import paper_simulation

trials = bw.Trials.from_arrays(paper_simulation(n_trials=6, total=60, rng=0).trains)
fits = [bw.fit(trials, method=method, draws=20, rng=1) for method in ("laplace", "bayes")]
np.save(sys.argv[1], np.concatenate([fit.intensity() for fit in fits]))
"""


@pytest.mark.slow
def test_the_run_that_compiles_says_so_and_draws_what_later_runs_draw(tmp_path):
    empty_caches = {"NUMBA_CACHE_DIR": str(tmp_path / "numba")}

    def run(name):
        command = [sys.executable, "-c", FITS, tmp_path / name]
        done = subprocess.run(
            command, env=os.environ | empty_caches, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr
        return np.load(tmp_path / name), done.stderr

    (first, first_said), (second, second_said) = run("first.npy"), run("second.npy")
    assert "Compiling" in first_said
    assert "Compiling" not in second_said
    np.testing.assert_array_equal(first, second)


def test_code_compiles_where_no_folder_can_be_written_to(monkeypatch, tmp_path):
    def refuse(*_, **__):
        raise PermissionError

    monkeypatch.setattr(os, "makedirs", refuse)
    doubled = compiler(tmp_path)(lambda x: 2 * x)
    assert doubled(3) == 6
    assert doubled.stats.cache_path is None
