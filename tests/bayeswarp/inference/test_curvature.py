import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from bayeswarp.inference.matrices import inverse_root
from bayeswarp.model.splines import Splines


@given(intervals=st.integers(2, 30), events=st.sampled_from([0, 1, 1e4]), seed=st.integers(0, 99))
def test_bands_and_roots_act_as_the_dense_matrices_do(intervals, events, seed):
    splines = Splines(intervals, 1, 2)
    basis, identity = splines.at_nodes, np.eye(splines.size)
    weights = events * np.random.default_rng(seed).random((2, 3, len(basis)))
    dense = basis.T @ (weights[..., None] * basis)
    np.testing.assert_allclose(splines.gram(weights), dense, atol=1e-9)
    root = inverse_root(dense + identity)
    np.testing.assert_allclose(root @ root.mT, np.linalg.inv(dense + identity), atol=1e-9)
