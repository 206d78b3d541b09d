"""All that a fit holds: what `Fit` reads, and what its file stores."""

from dataclasses import dataclass, field
from functools import cached_property
from importlib.metadata import version

import numpy as np
import pandas as pd
import xarray as xr

from bayeswarp.errors import InputError
from bayeswarp.inference.convergence import Diagnostics
from bayeswarp.model import labelling
from bayeswarp.model.design import Design
from bayeswarp.model.draws import Draws
from bayeswarp.model.specification import Specification
from bayeswarp.result import summary
from bayeswarp.result.estimate import bootstrap_summary, paper_estimate
from bayeswarp.result.timing import timing_slopes

LIBRARIES = (
    "bayeswarp",
    "pymc",
    "pytensor",
    "nutpie",
    "arviz",
    "numba",
    "numpy",
    "scipy",
    "xarray",
)


@dataclass(frozen=True, kw_only=True)
class Settings:
    """How a fit was made.

    Attributes
    ----------
    method, centre, bandwidth
        As given to `fit`, but that the method "auto" becomes the one that it took.
    sampler : str, optional
        The library that sampled the PyMC model, if one did.
    seed : int
        Repeats the fit, as `rng`.
    chains, draws, tune : int
        The chains, and the draws kept and discarded in each.
    target_accept, max_depth : optional
        Of the sampler, in the run that was kept. A trajectory had under ``2**max_depth`` steps.
    given : tuple of str
        Which of "draws" and "target_accept" the user set; the sampler chose the others.
    knot_intervals, cosines : int
        The sizes of the bases.
    steep_ends : bool
        Whether the events asked for warps and templates that may be powers at the ends.
    versions : dict
        Of this package and of the libraries under it.
    """

    method: str
    centre: str
    bandwidth: float | str
    seed: int
    sampler: str | None = None
    chains: int = 1
    draws: int = 0
    tune: int = 0
    target_accept: float | None = None
    max_depth: int | None = None
    given: tuple[str, ...] = ()
    knot_intervals: int = 0
    cosines: int = 0
    steep_ends: bool = False
    versions: dict[str, str] = field(default_factory=lambda: {x: version(x) for x in LIBRARIES})


@dataclass(frozen=True, eq=False, kw_only=True)
class Record:
    """A fit's contents. The paper's estimator has no draws, and only sampling has diagnostics."""

    design: Design
    settings: Settings
    ambiguous: np.ndarray
    warnings: tuple[str, ...] = ()
    draws: Draws | None = None
    own_variables: xr.Dataset | None = None  # the draws of what a user added in PyMC
    sample_stats: xr.Dataset | None = None
    diagnostics: Diagnostics | None = None
    saved_estimate: xr.Dataset | None = None
    chosen: Specification | None = None  # the named model that describes a fit of the warp "auto"
    ranking: pd.DataFrame | None = None  # the held-out scores behind that
    command: str | None = None  # that made the fit, where it came from the command line

    @cached_property
    def estimate(self) -> xr.Dataset:
        """The paper's estimate, worked out when it is first wanted."""
        overlay = self.settings.method != "alignment"
        return self.saved_estimate or paper_estimate(self.design, self.settings.bandwidth, overlay)

    @property
    def posterior(self) -> Draws:
        """The draws, for what cannot do without them."""
        if self.draws is None:
            raise InputError("The method 'alignment' has no posterior. Use 'bayes' or 'laplace'.")
        return self.draws

    @cached_property
    def mean_warps(self) -> np.ndarray:
        """Each trial's mean warp in the user's times, at even positions: (trial, position)."""
        if self.draws is None:
            return self.summary(0.95, population=False)["warp"].to_numpy()
        return summary.mean_warps(self.draws.thinned(1000))

    @cached_property
    def timing_slopes(self) -> np.ndarray:
        """Draws (draw, term, time) of the slopes of `timing_by`."""
        return timing_slopes(self.posterior, np.random.default_rng(self.settings.seed))

    def summary(self, level: float, population: bool) -> xr.Dataset:
        """The curves of `Fit.summary`. They are kept, so the caller must not change them."""
        if (level, population) not in self._summaries:
            design, settings = self.design, self.settings
            if self.draws is None:
                curves = bootstrap_summary(
                    design, self.estimate, settings.bandwidth, level, settings.seed, population
                )
            else:
                curves = summary.template_summary(self.draws, level, population)
                curves.update(summary.warp_summary(self.draws, level, population))
            band = "population" if population else "sample"
            self._summaries[level, population] = (
                curves.assign(alignment=self.estimate["intensity"].variable)
                .assign_coords(labelling.clock_time(design, labelling.time_grid(design)))
                .assign_attrs(level=level, band=band, method=settings.method)
            )
        return self._summaries[level, population]

    @cached_property
    def _summaries(self) -> dict[tuple[float, bool], xr.Dataset]:
        return {}
