"""Intensity estimation for Poisson processes with compositional noise.

This is the method of Schluck, Wu and Srivastava. The three functions here take event times. The
paper's definitions are in the modules `warps`, `densities`, `distances`, `kernels`, `zeros` and
`elastic`, and its simulations in `simulation` and `examples`.

References
----------
Glenna Schluck, Wei Wu and Anuj Srivastava, "Intensity Estimation for Poisson Process with
Compositional Noise". Sections, equations and algorithms are cited by their numbers there.
"""

from alignment.bootstrap import bootstrap_intensity
from alignment.classification import classify
from alignment.estimator import estimate_intensity

__all__ = ["bootstrap_intensity", "classify", "estimate_intensity"]
