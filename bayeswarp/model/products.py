"""Matrix products as plain loops.

The matrices are small, and each call to BLAS in a graph is compiled again by every new process.
"""

from pytensor.tensor import TensorVariable


def matvec(matrix: TensorVariable, vector: TensorVariable) -> TensorVariable:
    """Multiply (..., m, n) by (..., n)."""
    return (matrix * vector[..., None, :]).sum(axis=-1)


def matmul(left: TensorVariable, right: TensorVariable) -> TensorVariable:
    """Multiply (m, n) by (n, k)."""
    return (left[..., None] * right).sum(axis=-2)
