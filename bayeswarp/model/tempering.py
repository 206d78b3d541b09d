r"""How much of the likelihood is believed, where the noise is far from Poisson.

No model of a neuron's noise is exact, and a sharp template with loose warps is one more model of
clumps of events. Where it describes them a little better than the Pólya tree does, that little adds
up over the trials, and the exact posterior aligns noise. The remedy for a likelihood that is wrong
is to raise it to a power below 1 [1]_. Both powers here are 1 for a Poisson process.

References
----------
.. [1] Grünwald and van Ommen (2017). Inconsistency of Bayesian inference for misspecified linear
   models, and a proposal for repairing it. Bayesian Analysis 12, 1069-1103.
"""

from dataclasses import dataclass

import numpy as np

HALF_STRENGTH = 3  # warp coefficients at which the exponent of the power is half its limit


@dataclass(frozen=True)
class Tempering:
    """The powers that parts of the likelihood are raised to.

    Attributes
    ----------
    power : float
        Of the whole likelihood.
    within_leaves : tuple of float
        For each unit, or for all, a further power of the events' places within their leaves. It
        stands for the levels below the leaves, which would cost more than all the others.
    lost : tuple of float
        For each unit, or for all, the share of Poisson's information that the noise takes. The
        floor under the templates' roughness follows it.
    """

    power: float = 1.0
    within_leaves: tuple[float, ...] = (1.0,)
    lost: tuple[float, ...] = (0.0,)

    @classmethod
    def of(cls, kept: np.ndarray, warp_size: int, strength: float) -> "Tempering":
        r"""Choose the powers from the share `kept` (unit, level) of Poisson's information.

        .. math:: \eta = (1 + \bar w^{\,d \frac{P}{P + 3} \frac{2 U}{U + 1}}) / 2

        Here :math:`\bar w` is the mean share, :math:`d` is `strength`, :math:`P` is `warp_size`,
        and :math:`U` counts the units: the more freely a trial can move, and the more units it
        has, the more clumps it can align. Within its leaves, a unit keeps what it keeps at the
        finest level.
        """
        if not (kept.size and strength):
            return cls()
        freedom, units = warp_size / (warp_size + HALF_STRENGTH), len(kept)
        exponent = strength * freedom * 2 * units / (units + 1)
        by_unit = kept[:, -1], (1 - kept.mean(axis=1)).clip(0)
        return cls(float(1 + kept.mean() ** exponent) / 2, *(tuple(x.tolist()) for x in by_unit))
