"""The model as users hold it: a specification that can build itself and draw from its prior."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from alignment.simulation import Seed
from bayeswarp.data.trials import Trials
from bayeswarp.errors import InputError, require_count
from bayeswarp.inference.approximation import whitened
from bayeswarp.inference.prior import draw_prior
from bayeswarp.inference.search import search
from bayeswarp.model.design import Design
from bayeswarp.model.labelling import prior_dataset
from bayeswarp.model.limits import require_within_limits
from bayeswarp.model.specification import Specification

if TYPE_CHECKING:
    import pymc as pm


@dataclass(frozen=True, kw_only=True)
class Model(Specification):
    r"""Trials as noisy copies of a template, each seen through its own warp of time.

    The defaults are the paper's model, with a gain for each trial and noise beyond Poisson.

    Parameters
    ----------
    warp : {"smooth", "shift", "linear", "free", "none", "auto"}
        ``smooth`` bends time between fixed ends, ``shift`` delays a trial, ``linear`` shifts
        and stretches it, and ``free`` does all three. ``auto`` has all three too, each free to
        vanish, and infers the action; `Fit.model` and `Fit.ranking` then say what it found.
    action : {"area", "amplitude"}
        What a warp keeps: counts (:math:`k = 1`) or rates (:math:`k = 0`).
    gain : bool
        Whether a unit's rate has a factor of its own on each trial. Unless the noise is
        ``poisson``, all units share a second factor.
    priors : Priors
    knot_intervals : int, optional
        Of the template's spline, in its window. By default 40, doubled while the aligned
        events show finer detail; the templates' simultaneous bands then allow for finer still.
    cosines : int, optional
        Cosines in a warp's log-slope. By default 6 to 24, more where trials have more events, and
        the warps' simultaneous bands then allow for the finer ones that are left out. The default
        also lets warps be flat or vertical at their ends, where the events ask for it.
    noise : {"auto", "poisson"}, optional
        ``auto`` infers how far events vary beyond a Poisson process, in each unit and in all
        together, at every time scale. It is the default, except that ``gain=False`` alone gives
        the paper's Poisson model.
    latency, stretch, gain_by : str, optional
        Formulas over the trials' columns, such as ``"reaction_time + drug"``, for the mean of
        each trial's delay, log-stretch and log-gain. They take numbers, factors, ``C(column)``
        and interactions. `Fit.effects` gives the coefficients.
    timing_by : str, optional
        A formula for the mean of the whole warp, whose slopes in time `Fit.timing` gives. It needs
        the warp ``auto`` or ``free``, and turns ``smooth`` into the one that suits the action.
    landmarks : sequence of str
        Columns of measured times, on the clock of `start` and `stop`. Each warp sends them to their
        medians, and is straight between them (``warp="none"``) or inferred (``"smooth"``). A
        landmark that a trial lacks is inferred too. With them, ``auto`` is ``smooth`` with the
        action inferred.

    Notes
    -----
    The mean intensity of unit :math:`u` on trial :math:`i`, in condition :math:`c`, is

    .. math:: g_{iu} \, \lambda_{cu}(\gamma_i(t)) \, \gamma_i'(t)^k.

    Examples
    --------
    >>> Model(warp="shift").action
    'area'
    """

    def build(
        self,
        trials: Trials,
        *,
        latency: Callable[[], Any] | None = None,
        stretch: Callable[[], Any] | None = None,
        gain: Callable[[], Any] | None = None,
        warp_mean: Callable[[], Any] | None = None,
        compiled: bool = True,
        rng: Seed = 0,
    ) -> "pm.Model":
        """Build the PyMC model of these trials, to extend or to sample yourself.

        A quick pilot fit sets the resolution, the initial values and the coordinates that a
        sampler moves in.

        Parameters
        ----------
        trials : Trials
        latency, stretch, gain : callable, optional
            Each is called inside the model, where it may add variables, and returns a prior mean
            (trial,), which is added to any formula's. A latency is in the unit of the times, and
            later is positive. A stretch (slower is positive) and a gain are natural logarithms.
            Only differences in latency or stretch within a condition are seen by the events.
        warp_mean : callable, optional
            The same for all of a warp's coefficients, (trial, warp_basis), as the model has them.
        compiled : bool
            Whether the likelihood is the compiled kernel or plain PyTensor operations. The
            plain graph compiles anew for each data set, but has second derivatives and suits any
            backend.
        rng : int or numpy.random.Generator
            Seeds the pilot fit's search.

        Returns
        -------
        pymc.Model
            For `pymc.sample`, and then `from_pymc`. Its own variables are on a window of length 1.
            A warp takes clock time to template time, so in `warp_coefficients` a late trial has a
            negative shift, and a slow one a negative stretch.
        """
        from bayeswarp.model import graph  # which loads PyMC

        if not isinstance(trials, Trials):
            raise InputError("build takes Trials. Make them with bayeswarp.read.")
        if warp_mean and self.warp == "none":
            raise InputError("warp_mean needs warps to move. Choose another warp than 'none'.")
        given = {"latency": latency, "stretch": stretch, "gain": gain, "warp_mean": warp_mean}
        means = {name: x for name, x in given.items() if x is not None}
        for name, expression in means.items():
            if not callable(expression):
                raise InputError(
                    f"{name} must be a function of no arguments that returns a PyMC expression. "
                    "A formula goes to Model."
                )
            if not {"latency": self.family.shift, "stretch": self.family.stretch}.get(name, True):
                raise InputError(f"The warp {self.warp!r} has no {name}. Use 'linear' or 'free'.")
        design = Design.of(trials, self)
        require_within_limits(design)
        found = search(design, np.random.default_rng(rng))
        design, pilot = found.pilot.design, whitened(found.pilot)
        return graph.build(design, pilot, means, compiled=compiled, origin=found)

    def sample_prior(self, trials: Trials, *, draws: int = 200, rng: Seed = None) -> xr.Dataset:
        """Draw templates and warps from the prior, before any fitting.

        Parameters
        ----------
        trials : Trials
            Gives the windows, units and conditions, and the default number of cosines.
        draws : int
        rng : int or numpy.random.Generator, optional

        Returns
        -------
        xarray.Dataset
            The model's parameters, with `intensity` and `warp` as a fit gives them. They are
            left as drawn, and not moved to the paper's centring rule.
        """
        require_count("draws", draws, 1, 1_000_000)
        return prior_dataset(draw_prior(Design.of(trials, self), draws, np.random.default_rng(rng)))
