from itertools import combinations

import numpy as np
import pytest
from numpy.testing import assert_allclose

from alignment import estimate_intensity
from alignment.densities import cdf, optimal_warp
from alignment.elastic import elastic_match, register_fisher_rao, square_root_velocity
from alignment.examples import exponential_warps, paper_simulation
from alignment.warps import evaluate, identity, invert


def cost(first, second, penalty, rows, columns):
    time = (np.arange(3000) + 0.5) / 3000 * len(first)
    root = np.sqrt(np.diff(columns) / np.diff(rows))[np.searchsorted(rows, time) - 1]
    warped = second[np.interp(time, rows, columns).astype(int)] * root
    return np.mean((first[time.astype(int)] - warped) ** 2 + penalty * (1 - root) ** 2)


@pytest.mark.parametrize("penalty", [0, 0.5])
@pytest.mark.parametrize("seed", range(3))
def test_dynamic_programming_finds_the_best_of_all_paths(seed, penalty):
    first, second = np.random.default_rng(seed).normal(size=(2, 5))
    best = min(
        cost(first, second, penalty, [0, *rows, 5], [0, *columns, 5])
        for n_corners in range(5)
        for rows in combinations(range(1, 5), n_corners)
        for columns in combinations(range(1, 5), n_corners)
    )
    assert elastic_match(first, second, penalty)[1] ** 2 == pytest.approx(best)


def test_penalty_leads_from_the_closed_form_to_the_identity():
    time = identity(101)
    densities = 1 + time, 2 + np.sin(6 * time)
    roots = square_root_velocity(cdf(densities), 100)
    assert_allclose(elastic_match(*roots, 0.01)[0], optimal_warp(*densities), atol=0.01)
    assert_allclose(elastic_match(*roots, 1e3)[0], time, atol=1e-12)


def test_dynamic_mean_is_near_the_closed_form():
    trains = paper_simulation("mild", rng=0).trains
    dynamic, closed = (estimate_intensity(trains, method=m) for m in ("dynamic", "karcher"))
    assert np.abs(dynamic.warp - closed.warp).mean() < 0.01
    assert np.abs(dynamic.intensity - closed.intensity).mean() < 0.1 * closed.intensity.mean()


@pytest.fixture(scope="module")
def curves():
    heights = np.array([1.1, 0.8, 1.0, 1.2, 0.9])[:, None]
    return 2 + heights * np.sin(4 * np.pi * exponential_warps(np.linspace(-1.5, 1.5, 5), 101))


def test_fisher_rao_aligns_peaks_and_keeps_their_height(curves):
    mean, warps = register_fisher_rao(curves)
    assert np.ptp(evaluate(curves, invert(warps))[:, :40].argmax(axis=1)) <= 1
    assert mean.max() == pytest.approx(3, abs=0.02)


def test_fisher_rao_agrees_with_fdasrsf(curves):
    fdasrsf = pytest.importorskip("fdasrsf")
    theirs = fdasrsf.fdawarp(curves.T.copy(), identity(101))
    theirs.srsf_align(parallel=False, verbose=False)
    mean, warps = register_fisher_rao(curves)
    assert_allclose(warps, invert(theirs.gam.T), atol=0.01)
    assert_allclose(mean, theirs.fn.mean(axis=1), atol=0.05)
