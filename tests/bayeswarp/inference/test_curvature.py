import numpy as np
from bayeswarp.inference.curvature import Curvature
from hypothesis import given, settings
from hypothesis import strategies as st

from bayeswarp.model.splines import Splines


@settings(max_examples=25, deadline=None, derandomize=True)
@given(intervals=st.integers(2, 30), events=st.sampled_from([0, 1, 1e4]), seed=st.integers(0, 99))
def test_bands_and_vectors_act_as_the_dense_matrices_do(intervals, events, seed):
    rng, splines = np.random.default_rng(seed), Splines(intervals, 1, 2)
    basis, differences = splines.at_nodes, splines.to_bends[:, 1:].T
    at_nodes, on_bends = (
        events * rng.random((2, 3, len(basis))),
        rng.random((2, 3, len(differences))),
    )
    level, trend = np.ones((2, 3, splines.size, 1)), rng.normal(size=(2, 3, splines.size, 1))
    curvature = Curvature(at_nodes @ splines.node_products[:, None], level) + Curvature(
        on_bends @ splines.difference_products[:, None], trend
    )
    dense = (
        basis.T @ (at_nodes[..., None] * basis)
        + differences.T @ (on_bends[..., None] * differences)
        + level @ level.mT
        + trend @ trend.mT
    )

    inverse, directions = np.linalg.inv(dense), rng.normal(size=(splines.size, 4))
    solved = inverse @ directions
    np.testing.assert_allclose(curvature.solve(directions), solved, atol=0.01 * abs(solved).max())
    np.testing.assert_allclose(curvature.variances(directions), (directions * solved).sum(-2), 0.01)
    np.testing.assert_allclose(curvature.log_determinant, np.linalg.slogdet(dense)[1], atol=0.01)
