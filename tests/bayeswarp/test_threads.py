import os
import threading

import numpy as np
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import bayeswarp as bw
from bayeswarp import threads
from bayeswarp.benchmark.scenarios import Scenario


@given(st.integers(0, 500), st.floats(1, 1e7))
def test_shares_cover_a_range_once_and_in_order(length, work):
    whole = list(range(length))
    assert [k for share in threads.shares(length, work) for k in whole[share]] == whole


def test_work_within_work_stays_on_its_thread():
    def inner(_):
        return {threading.get_ident(), *threads.spread(lambda _: threading.get_ident(), range(4))}

    with threads.using_cores(2):
        seen = threads.spread(inner, range(3))
    assert [len(x) for x in seen] == [1, 1, 1]
    assert threading.get_ident() not in set.union(*seen)


def test_a_fit_in_shares_is_the_whole_fit_and_does_not_depend_on_the_cores(monkeypatch):
    def rate(cores):
        trials = Scenario(trials=12, units=2, events=40)(0).trials
        return bw.fit(trials, method="laplace", draws=20, cores=cores, rng=0).intensity()

    whole = rate(1)
    monkeypatch.setattr(threads, "WORTH_A_THREAD", 1000)
    xr.testing.assert_identical(rate(1), shared := rate(3))
    np.testing.assert_allclose(shared, whole, rtol=1e-4)


def test_workers_get_one_thread_in_apples_libraries_too():
    with bw.open_executor(workers=2) as executor:
        assert executor.submit(os.getenv, "VECLIB_MAXIMUM_THREADS").result() == "1"
