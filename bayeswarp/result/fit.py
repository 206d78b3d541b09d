"""The fitted result."""

import html
import os
from functools import cached_property
from pathlib import Path
from typing import Any, cast

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from bayeswarp.data.labels import locate
from bayeswarp.data.times import as_times
from bayeswarp.data.trials import Trials
from bayeswarp.errors import InputError, require_choice, require_count
from bayeswarp.files import require_format
from bayeswarp.inference.convergence import Diagnostics
from bayeswarp.model import labelling
from bayeswarp.model.clock import place_in_trial
from bayeswarp.model.draws import Draws
from bayeswarp.modelling import Model
from bayeswarp.result import answers, effects, storage, summary, timing
from bayeswarp.result.bands import require_level
from bayeswarp.result.curves import blanked, in_pieces
from bayeswarp.result.landmarks import inferred_landmarks
from bayeswarp.result.outliers import outliers
from bayeswarp.result.record import Record, Settings

BANDS = ("sample", "population")


class Fit:
    """What `fit` and `load` return. Times and rates are in the user's units.

    Draws are held as coefficients, and become curves when they are asked for. Two options recur:

    level : float
        The probability of a band or an interval, which has equal tails.
    band : {"sample", "population"}
        The template of these very trials, or of the population that they came from, which is
        less certain by the sampling error of their mean warp.
    """

    def __init__(self, record: Record) -> None:
        self._record, self._design = record, record.design

    @property
    def trials(self) -> Trials:
        """The data."""
        return self._design.trials

    @property
    def model(self) -> Model:
        """The model. For the warp "auto", the simplest named one that describes the result.

        The draws are still those of "auto", even where this is "none".
        """
        return cast(Model, self._record.chosen or self._design.model)

    @property
    def ranking(self) -> pd.DataFrame | None:
        """The warp "auto" against no warps on held-out trials, in `compare`'s columns; or None."""
        return None if self._record.ranking is None else self._record.ranking.copy()

    @property
    def settings(self) -> Settings:
        """The method, the seed, the sizes that were used, and the libraries' versions."""
        return self._record.settings

    @property
    def diagnostics(self) -> Diagnostics | None:
        """Whether the sampler converged, and the figures behind that; None without sampling."""
        return self._record.diagnostics

    @property
    def warnings(self) -> tuple[str, ...]:
        """Doubts about the fit, and the data's notes. `check` tests the model itself."""
        return (*self._record.warnings, *self.trials.notes)

    @cached_property
    def idata(self) -> xr.DataTree:
        """The whole fit, as ArviZ takes it.

        `posterior` has the parameters, and `intensity` on the grid where convergence is judged.
        """
        return storage.to_tree(self._record)

    def summary(self, level: float = 0.95, *, band: str = "sample") -> xr.Dataset:
        """The means and bands of the templates and the warps.

        A template's bands assume a continuous rate: they miss a true jump for a few time points.

        Returns
        -------
        xarray.Dataset
            `intensity`, `lower`, `upper`, `lower_simultaneous`, `upper_simultaneous` and the
            paper's estimate `alignment`, over ([condition], [unit], time); and `warp`,
            `warp_lower`, `warp_upper` and their simultaneous pair, over (trial, time). A warp is
            given at evenly spaced times of its own trial, the coordinate `clock_time`.

            The simultaneous bands are widened for what the bases round off. `lower_plain`,
            `upper_plain` and the warps' pair are not: they hold `level` of the draws.

            With ``method="alignment"`` the means are the paper's estimate, the bands are the
            bootstrap's, and warps have pointwise bands only.
        """
        require_level(level)
        return self._record.summary(level, _is_population(band)).copy(deep=True)

    def intensity(
        self, time: ArrayLike | None = None, *, band: str = "sample", thin: int = 1
    ) -> xr.DataArray:
        """Draws of the templates, (chain, draw, [condition], [unit], time).

        Parameters
        ----------
        time : array_like, shape (n_times,), optional
            Template times; by default a grid over the window. NaN where the model does not reach.
        band : {"sample", "population"}
        thin : int
            Keep every `thin`-th draw of each chain.
        """
        clock, (low, high) = self._design.clock, self._design.splines.domain
        time = (
            clock.to_user(labelling.time_grid(self._design))
            if time is None
            else as_grid(time, self.trials)
        )
        draws, at, population = self._thinned(thin), clock.to_model(time), _is_population(band)
        rates = in_pieces(lambda x: x.templates(at, population) / clock.length, draws, at.size)
        dims = "condition", "unit", "time"
        intensity = labelling.label_draws(self._design, rates, self.settings.chains, dims, time)
        model_time = xr.Variable("time", at)
        reached = (model_time > low - 1e-9) & (model_time < high + 1e-9)
        return blanked(intensity.rename("intensity"), reached)

    def warp(
        self, time: ArrayLike | None = None, *, band: str = "sample", thin: int = 1
    ) -> xr.DataArray:
        """Draws of the template time at each clock time, (chain, draw, trial, time).

        Parameters
        ----------
        time : array_like, shape (n_times,), optional
            Clock times; the result is NaN outside a trial's window. By default, evenly spaced
            times of each trial, which the coordinate `clock_time` gives.
        band : {"sample", "population"}
        thin : int
            Keep every `thin`-th draw of each chain.
        """
        places, population = self._places(time).clip(0, 1), _is_population(band)
        clock, draws = self._design.clock, self._thinned(thin)
        warps = in_pieces(
            lambda x: clock.to_user(x.warps(places, population=population)), draws, places.size
        )
        return self._by_trial(warps, ("trial", "time"), time).rename("warp")

    def trial_intensity(self, time: ArrayLike | None = None, *, thin: int = 1) -> xr.DataArray:
        """Draws of each trial's own intensity, (chain, draw, trial, [unit], time).

        It is on the trial's clock and includes its gain. `time` and `thin` are as in `warp`.
        """
        draws = self._thinned(thin)
        places = self._places(time).clip(0, 1)
        rates = in_pieces(lambda x: x.trial_rates(places), draws, places.size * self.trials.n_units)
        gains = draws.gains(draws.expected_counts(), np.random.default_rng(self.settings.seed))
        rates *= gains[..., None] / self._design.clock.length
        return self._by_trial(rates, ("trial", "unit", "time"), time).rename("trial_intensity")

    def aligned(self) -> pd.DataFrame:
        """Every event: `trial`, [`unit`,] `time`, and `aligned_time` under the mean warp."""
        trials = self.trials
        aligned = self._design.aligned(self._record.mean_warps, trials.time, trials.trial_index)
        return trials.events.assign(aligned_time=aligned)

    def answers(self, level: float = 0.95, *, band: str = "sample") -> pd.DataFrame:
        """Each template's headline numbers, with intervals.

        Returns
        -------
        pandas.DataFrame
            [`condition`, `unit`,] `quantity`, `mean`, `lower`, `upper`. The quantities are
            `total` (events in the window), `peak_time`, `peak_rate`, and `timing_variability`:
            the root mean square of clock time minus template time, over the condition's trials
            that respond.
            After those of all templates come `onset`, when the rate has made half of its largest
            change from the window's start, and `n_peaks`, the peaks that could be the highest.

            Then comes the deepest trough: `trough_rate` (the mean over its middle half),
            `trough_depth` (the baseline less that rate), and `trough_start` and `trough_end`
            (where the rate is a half to two thirds down, or else the window's ends).
            `trough_is_response` is the probability that the rate falls further below its baseline
            than it rises above it. Where that is high, the response is a pause.

            Last comes `responding_share`, the share of trials that have the response at all. It is
            one number for the fit. The template is that of those trials.
        """
        require_level(level)
        if self._record.draws is None:
            rng = np.random.default_rng(self.settings.seed)
            curves = self.summary(level, band=band)
            return answers.bootstrap_answers(self._design, curves, level, rng)
        return answers.posterior_answers(self._record.draws, level, _is_population(band))

    def per_trial(self, level: float = 0.95) -> pd.DataFrame:
        """A row a trial, to join with behaviour.

        Returns
        -------
        pandas.DataFrame
            `trial`; `latency` (the mean of clock time minus template time: positive is late),
            `stretch` (above 1 is slow) and `gain` (over all units), each with `_lower` and
            `_upper`; `ambiguous`; `outlier`, for a trial with no response or with timing far from
            the others'; `responds`, the probability that it has the response; and the user's own
            columns. Each landmark adds `NAME_inferred`, with its interval: the time that was
            measured, or else the one that the warp implies.
        """
        require_level(level)
        design, ambiguous = self._design, self._record.ambiguous
        if (draws := self._record.draws) is None:
            estimates = answers.bootstrap_per_trial(design, self.summary(level))
            return answers.per_trial_table(design, estimates, ambiguous, None, 1.0)
        rng = np.random.default_rng(self.settings.seed)
        estimates = answers.posterior_per_trial(draws, level, rng)
        estimates |= inferred_landmarks(draws, level)
        responds = draws.for_sums(500).responds().mean(axis=0)
        outlier = outliers(draws, responds)
        return answers.per_trial_table(design, estimates, ambiguous, outlier, responds)

    def effects(self, level: float = 0.95) -> pd.DataFrame:
        """The coefficients of the model's `latency`, `stretch` and `gain_by` formulas.

        Returns
        -------
        pandas.DataFrame
            `part` ("latency", "stretch" or "gain"), `term`, `mean`, `lower`, `upper`: the change
            for one unit of the term. A latency is in the unit of the times, and later is positive.
            A stretch (slower is positive) and a gain are in natural logarithms.

            ``attrs["explained"][part]`` has the `mean`, `lower` and `upper` of the share of the
            variance in latency or in stretch, within conditions, that the formula explains.
        """
        require_level(level)
        return effects.effects_table(self._record.posterior, level)

    def timing(self, level: float = 0.95) -> pd.DataFrame:
        """The slopes of the model's `timing_by` formula, as functions of template time.

        Returns
        -------
        pandas.DataFrame
            `term`, `time`, `mean`, `lower`, `upper`: how much later the response at that template
            time comes, in the unit of the times, for one unit of the term. On an event's time, a
            slope of 1 is locked to it and 0 is not. The band is pointwise, and is wide where the
            templates have no features to show a delay.
        """
        require_level(level)
        return timing.timing_table(self._design, self._record.timing_slopes, level)

    def difference(
        self, first: Any, second: Any, level: float = 0.95, *, band: str = "population"
    ) -> xr.Dataset:
        """The template of condition `first` minus that of `second`, over ([unit], time).

        The variables are `difference` and its bands, named as in `summary`. The default band is
        the population's, since two samples of trials differ in mean timing by chance alone.
        """
        require_level(level)
        if self.trials.conditions is None:
            raise InputError("This fit has no conditions. Group the trials by a column first.")
        one, other = (
            int(locate(self.trials.conditions, [x], "condition")[0]) for x in (first, second)
        )
        curves = summary.difference(self._record.posterior, one, other, level, _is_population(band))
        unit = {"time_unit": self.trials.time_unit} if self.trials.time_unit else {}
        return curves.assign_attrs(level=level, band=band, **unit)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the whole fit, with its data, as netCDF."""
        require_format(Path(path), "netCDF", ".nc", ".h5", ".hdf5")
        storage.write(storage.to_tree(self._record), path)

    def __repr__(self) -> str:
        return f"<Fit: {self._headline}; {self.trials}>"

    def _repr_html_(self) -> str:
        notes = "".join(f"<li>{html.escape(warning)}</li>" for warning in self.warnings)
        table = self.answers().to_html(index=False, max_rows=12, float_format="{:.4g}".format)
        headline, data = html.escape(self._headline), html.escape(str(self.trials))
        return (
            f'<div class="tex2jax_ignore mathjax_ignore"><p><b>Fit</b>: {headline}<br>{data}</p>'
            f"{table}<ul>{notes}</ul></div>"
        )

    @property
    def _headline(self) -> str:
        if self.settings.method == "alignment":
            return "the paper's estimate"
        state = "approximate (Laplace)"
        if self.diagnostics:
            state = "converged" if self.diagnostics.converged else "NOT converged"
        return f"warp {self.model.warp}, action {self.model.action}, {state}"

    def _thinned(self, thin: int) -> Draws:
        draws = self._record.posterior
        require_count("thin", thin, 1, self.settings.draws)
        by_chain = np.arange(len(draws)).reshape(self.settings.chains, -1)
        return draws if thin == 1 else draws[by_chain[:, ::thin].ravel()]

    def _places(self, time: ArrayLike | None) -> np.ndarray:
        """The places (trial, time) in each trial of clock times, or of the default grid."""
        rows = np.arange(self.trials.n_trials)[:, None]
        if time is None:
            return np.tile(labelling.time_grid(self._design), rows.shape)
        return place_in_trial(self.trials, as_grid(time, self.trials), rows)

    def _by_trial(
        self, values: np.ndarray, dims: tuple[str, ...], time: ArrayLike | None
    ) -> xr.DataArray:
        design, chains = self._design, self.settings.chains
        if time is None:
            grid = labelling.time_grid(design)
            labelled = labelling.label_draws(
                design, values, chains, dims, design.clock.to_user(grid)
            )
            return labelled.assign_coords(labelling.clock_time(design, grid))
        inside = xr.Variable(("trial", "time"), np.abs(self._places(time) - 0.5) < 0.5 + 1e-9)
        grid = as_grid(time, self.trials)
        return blanked(labelling.label_draws(design, values, chains, dims, grid), inside)


def record_of(fit: Fit) -> Record:
    """What a fit holds, for the rest of the package. Users have `Fit`'s methods."""
    return fit._record


def load(path: str | os.PathLike[str]) -> Fit:
    """Open a fit that `Fit.save` or the command line wrote, in this release or an earlier one."""
    return Fit(storage.read(path))


def _is_population(band: str) -> bool:
    require_choice("band", band, BANDS)
    return band == "population"


def as_grid(time: ArrayLike, trials: Trials) -> np.ndarray:
    """Check the times at which a curve is asked for."""
    times = np.atleast_1d(as_times(time, "time", trials.time_unit))
    if times.ndim != 1 or not np.isfinite(times).all():
        raise InputError("time must be a row of finite numbers.")
    return times
