"""The marginal route: chains on the warps and scales, with Laplace's method for the templates.

A draw of a template is normal round its mode given that draw's warps, so the bands hold the
information that the warps hide (Louis 1982), by the law of total variance.
"""

import logging
import threading
from dataclasses import dataclass, replace

import numpy as np

from bayeswarp.inference import tuning
from bayeswarp.inference.approximation import normals
from bayeswarp.inference.cavity import Cavities, draw_templates
from bayeswarp.inference.convergence import Sampled, diagnose, labelled_statistics, shortage
from bayeswarp.inference.history import History, Run
from bayeswarp.inference.particles import VISITS, Mixture, Walkers
from bayeswarp.inference.pilot import Pilot
from bayeswarp.inference.prior import draw_term
from bayeswarp.inference.sampling import Sampling
from bayeswarp.inference.search import Found, held_out_folds
from bayeswarp.inference.sweeps import SAMPLED, Chain, Gauge, Kernel, PriorAxes
from bayeswarp.model.draws import Draws
from bayeswarp.model.families import CELLS
from bayeswarp.model.whitening import Whitening
from bayeswarp.progress import tqdm
from bayeswarp.threads import spread

NOISE_SCALES = ("gain_spread", "shared_gain", "excess", "shared_excess")
KEPT = ("warps", "templates", "logp", "energy", "acceptance_rate", "step_size")

logger = logging.getLogger("bayeswarp")


def sample_marginal(
    found: Found, sampling: Sampling, centre: str, rng: np.random.Generator
) -> Sampled:
    """Run block after block, until the chains agree on all but their first sweeps.

    They stop at the limit on the work, or once they have the draws that the user set.
    """
    chains = Chains.of(found, sampling.chains, sampling.progress, rng)
    for length in tuning.WARM_UP_SWEEPS:
        chains.adapt(chains.run(length, "Warming up"), rng)
    most = int(np.clip(tuning.MOST_WORK / (chains.work * sampling.chains), *tuning.SWEEPS))
    fewest = -(-tuning.RUNS[0] // sampling.chains)
    wanted = sampling.draws or min(4 * tuning.BLOCK, most)
    history = History((*KEPT, *found.pilot.terms), sampling.draws or 2 * tuning.MOST_KEPT)
    while True:
        left, block = wanted - history.done, max(tuning.BLOCK, history.done / 5)
        history.add(run := chains.run(left // max(round(left / block), 1), "Sampling"))
        if (done := history.done) == wanted:
            first = 0 if sampling.draws else min(done // 4, max(tuning.BLOCK, done // 8))
            # A sweep may serve two draws, each with templates of its own.
            n = sampling.draws or min(2 * (done - first), max(fewest, tuning.MOST_KEPT))
            tune = sum(tuning.WARM_UP_SWEEPS) + first
            sampled = _judged(chains, history.spaced(first, n), centre, tune, rng)
            if sampled.diagnostics.converged or sampling.draws or done >= most:
                return sampled
            words = "Not yet converged: %s. Sampling on, to at most %.1f times the work."
            logger.info(words, sampled.diagnostics.shortfalls[0], most / done)
            wanted = min(int(done * np.clip(shortage(sampled.diagnostics) ** 0.7, 1.2, 2)), most)
            del sampled
        chains.adapt(run, rng, templates=False)


def draw_laplace(found: Found, n_draws: int, rng: np.random.Generator) -> Draws:
    """Draw from one short run of the marginal route, whose sweeps may each serve several draws."""
    pilot = found.pilot
    if not pilot.design.basis.size:
        states = pilot.terms | {"warps": pilot.warps, "templates": pilot.templates.coefficients}
        return _draws(pilot, {k: x[None].repeat(n_draws, 0) for k, x in states.items()}, rng)
    chains = Chains.of(found, 2, False, rng)
    chains.adapt(chains.run(tuning.WARM_UP_SWEEPS[0], ""), rng, moves=False)
    # Effects need more sweeps than curves do, since their intervals are not averaged over times.
    sweeps = max(n_draws // (4 if pilot.terms["effects"].size else 16), tuning.LAPLACE_SWEEPS)
    run = {name: np.concatenate(x[:, 4:]) for name, x in chains.run(sweeps + 4, "").items()}
    order = np.resize(rng.permutation(len(run["logp"])), n_draws)
    return _draws(
        chains.kernel.cavities.pilot, {k: run[k][order] for k in (*KEPT, *pilot.terms)}, rng
    )


@dataclass(eq=False)
class Chains:
    """Chains that start apart and share nothing but their kernel."""

    each: list[Chain]
    kernel: Kernel
    progress: bool

    @classmethod
    def of(cls, found: Found, n: int, progress: bool, rng: np.random.Generator) -> "Chains":
        """Start each trial in any of its modes, and the scales well apart."""
        pilot, modes = found
        assert modes is not None
        posterior, rows, design = pilot.given_templates, pilot.rows, pilot.design
        on_scales = 2 * pilot.explained.sum(axis=0)
        on_action = pilot.on_noise.get("action_odds", np.zeros(0))
        information = np.concatenate([on_scales, pilot.on_effects.diagonal(), on_action])
        variance = pilot.warp_covariance.diagonal(axis1=1, axis2=2)
        kernel = Kernel(
            Cavities(pilot, held_out_folds(pilot)),
            Gauge.of(design, pilot.warps, design.anchors.sum(axis=0)[:, None] / variance),
            mixture := Mixture.of(posterior, rows, modes),
            (design.averaging.sum(axis=0) < 1).astype(int),
            posterior.whitening(pilot.warps, rows),
            PriorAxes.of(
                design, pilot.terms["warp_scale"][None], information[None], pilot.on_effects
            ),
        )
        chains = []
        for own in rng.spawn(n):
            start = mixture.particles(posterior, rows, 4, own).resampled(1, own)[0]
            terms = kernel.prior_axes.stepped(pilot.terms, own.uniform(-2, 2, len(information)))
            chains.append(Chain(Walkers.at(rows, start), terms, pilot.centre, own))
        return cls(chains, kernel, progress)

    @property
    def work(self) -> float:
        """The cost of one sweep, in evaluations of a split of the Pólya tree."""
        design = self.kernel.cavities.pilot.design
        trial = design.trials.n_events / design.trials.n_trials / 8 + 100
        trial += design.shape[1] * design.polya.leaves
        return trial * (3 + 2 * self.kernel.repeats).sum()

    def run(self, length: int, words: str) -> Run:
        """Move every chain on."""
        stop, shown = threading.Event(), self.progress
        bar = tqdm(
            total=len(self.each) * length, desc=words, unit=" draws", disable=not shown, leave=False
        )
        run: Run = {}

        def advance(c: int) -> None:
            self.each[c].use(self.kernel)
            for n in range(length):
                if stop.is_set():
                    return
                with np.errstate(all="ignore"):
                    state = self.each[c].sweep(adapt=n < tuning.WARM_UP_SWEEPS[-1])
                for name, x in state.items():
                    if name not in run:
                        shape = len(self.each), length, *np.shape(x)
                        run.setdefault(name, np.empty(shape, np.result_type(x)))
                    run[name][c, n] = x
                bar.update()

        with bar:
            try:
                spread(advance, range(len(self.each)))
            finally:
                stop.set()
        return run

    def adapt(
        self, run: Run, rng: np.random.Generator, *, templates: bool = True, moves: bool = True
    ) -> None:
        """Take a step of Monte Carlo EM on the pilot's `templates`, and fit the `moves` to a run.

        The first changes the approximation, and so belongs to the warm-up alone.
        """
        kernel, pooled = self.kernel, _pooled(run)
        (cavities, gauge, *_), rows = kernel, kernel.cavities.pilot.rows
        spaced = np.linspace(0, len(pooled["warps"]) - 1, 2 * VISITS).astype(int)
        visited = pooled["warps"][spaced].astype(float)
        mean = {name: x.mean(axis=0, dtype=float) for name, x in pooled.items()}
        pilot = replace(
            cavities.pilot,
            templates=replace(cavities.pilot.templates, coefficients=mean["templates"]),
            warps=mean["warps"],
            terms={name: mean[name] for name in cavities.pilot.terms},
            departures=visited[:: VISITS // 4] - mean["warps"],
        )
        if templates:
            pilot = pilot.with_templates_fitted(2, noise=False)
            cavities = Cavities(pilot, cavities.folds)
            least = pilot.warp_covariance.diagonal(axis1=1, axis2=2) / 2  # for a walker that stuck
            gauge = Gauge.of(pilot.design, pilot.warps, 1 / (visited.var(axis=0) + least))
        posterior, mixture, repeats = pilot.given_templates, kernel.mixture, kernel.repeats
        if moves:
            modes = posterior.modes(rows, visited[0], rng)
            known = mixture.whitening.given(posterior.mean[:, None], posterior.scale).centre
            places = np.concatenate([known, visited.swapaxes(0, 1)], axis=1)
            mixture = Mixture.of(posterior, rows, modes, places)
            repeats = _repeats(pilot, run["warps"], repeats)
        information = np.mean([posterior.information(x, rows) for x in visited[::VISITS]], 0)
        prior = np.mean([posterior.prior_precision(x, rows) for x in visited], 0)
        pull = mean["warp_gradient"] + np.matvec(information, mean["warps"])
        whitening = Whitening(information, pull, (prior * posterior.scale**2).clip(max=1))
        scores = pooled["prior_score"] - mean["prior_score"]
        own = scores[:, pilot.design.basis.size :][:, : len(pilot.on_effects)]
        on_effects = np.average(
            [own.T @ own / len(own), pilot.on_effects], 0, [len(own), own.shape[1]]
        )
        axes = PriorAxes.of(pilot.design, pooled["warp_scale"], scores**2, on_effects)
        self.kernel = Kernel(cavities, gauge, mixture, repeats, whitening, axes)


def _pooled(run: Run) -> Run:
    """The chains' sweeps end to end, less the first quarter of each."""
    return {name: np.concatenate(x[:, x.shape[1] // 4 :]) for name, x in run.items()}


def _repeats(pilot: Pilot, warps: np.ndarray, repeats: np.ndarray) -> np.ndarray:
    """Share the moves out by each trial's autocorrelation time, from batch means of its warp."""
    design, size = pilot.design, warps.shape[1] // 4
    moves = design.derivatives(pilot.warps[:1], pilot.rows[:1], CELLS)[1][0]
    delays = warps[:, : 4 * size] @ moves[len(moves) // 10 :: len(moves) * 2 // 5].T
    batches = delays.reshape(4 * len(delays), size, *delays.shape[2:]).mean(axis=1)
    slowness = size * (batches.var(axis=0) / (delays.var(axis=(0, 1)) + 1e-300)).max(axis=-1)
    needed = repeats * np.maximum(
        slowness / tuning.SWEEPS_A_DRAW, 0.7
    )  # a rare mode is not forgotten
    needed *= min(1, tuning.MEAN_REPEATS / (needed.mean() + 1e-300))
    return np.where(repeats, needed.round().clip(1, tuning.MOST_REPEATS), 0).astype(int)


def _judged(chains: Chains, run: Run, centre: str, tune: int, rng: np.random.Generator) -> Sampled:
    states = {name: np.concatenate(x) for name, x in run.items()}
    draws = _draws(chains.kernel.cavities.pilot, states, rng).centred(centre)
    diverging = ~np.isfinite(run["logp"])
    statistics = {name: run[name] for name in KEPT[2:]}
    statistics |= {"diverging": diverging, "n_steps": np.ones(diverging.shape, np.int64)}
    return Sampled(draws, labelled_statistics(statistics), *diagnose(draws, diverging), tune=tune)


def _draws(pilot: Pilot, states: Run, rng: np.random.Generator) -> Draws:
    """Complete the chains' states (draw, ...) with all that was integrated out."""
    design, n = pilot.design, len(states["warps"])
    totals = np.array([design.splines.log_area(x.astype(float)) for x in states["templates"]])
    modes = states | {"total": totals, "roughness": pilot.templates.log_roughness}
    terms, normal = {}, normals(pilot)
    for name, term in design.terms.items():
        if design.basis.size and name in SAMPLED:
            terms[name] = term.value(states[name])
            continue
        terms[name] = draw_term(term, normal[name]._replace(mode=modes[name]), n, rng)
        if name in NOISE_SCALES:  # events rule out a large one far more sharply than a small one
            ratio = terms[name] / np.exp(modes[name])
            terms[name] = np.exp(modes[name]) * np.where(ratio > 1, 1 + np.log(ratio), ratio)
    density = draw_templates(pilot, states["templates"], terms["roughness"], rng)
    return Draws.of(design, density, states["warps"].astype(float), terms, rng)
