"""Approximate draws: a normal distribution round the pilot fit."""

import numpy as np

from bayeswarp.inference.pilot import Pilot
from bayeswarp.inference.warp_modes import dilation_of
from bayeswarp.model.draws import Draws, pieces

SWEEPS = 3


def draw_laplace(pilot: Pilot, n_draws: int, rng: np.random.Generator) -> Draws:
    """Draw from Laplace's approximation to the posterior."""
    design, templates = pilot.design, pilot.templates
    density, warps = _deviations(pilot, n_draws, rng)
    # A log-rate with few events has a short upper tail; a normal one would draw huge rates in
    # silences. This is the Wilson-Hilferty form of that tail, and does nothing to small steps.
    rises = density > 0
    density[rises] = 3 * np.log1p(density[rises] / 3)
    density += templates.coefficients
    warps += pilot.warps

    def log_normal(mean: np.ndarray, deviation: np.ndarray) -> np.ndarray:
        return rng.lognormal(mean, deviation, (n_draws, *mean.shape))

    scale_noise = rng.normal(size=(n_draws, design.basis.size))
    sampled = {
        "log_density": density,
        "total": log_normal(*pilot.log_total),
        "roughness": log_normal(*templates.log_roughness),
        "gain_spread": log_normal(*pilot.log_spread) * design.model.gain,
        "warp_scale": pilot.scale
        * np.exp(scale_noise @ np.linalg.cholesky(pilot.log_scale_covariance).T),
        "warp_coefficients": warps,
    }
    return Draws.of(design, sampled, rng)


def _deviations(
    pilot: Pilot, n_draws: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Draw templates and warps about their mode, by Gibbs sweeps between the two.

    That gives the joint normal without its dense Hessian, which grows as (trials + units) squared.
    """
    design, splines = pilot.design, pilot.design.splines
    density = np.empty((n_draws, *pilot.templates.coefficients.shape))
    warps = np.zeros((n_draws, *pilot.warps.shape))
    for c, members in enumerate(design.membership.astype(bool)):
        template_covariance, warp_covariance = (
            pilot.templates.covariance[c],
            pilot.warp_covariance[members],
        )
        template_root, warp_root = map(np.linalg.cholesky, (template_covariance, warp_covariance))
        to_zero_sum = warp_covariance @ np.linalg.inv(warp_covariance.sum(axis=0))
        move, steepen = _warp_effects(pilot, np.flatnonzero(members))
        # The change in each node's expected count, for a change in the templates' log-intensity.
        rate = (
            pilot.given_templates.tables.rate[c] * design.trials.observed[members].mean(0)[:, None]
        )
        slope = pilot.templates.coefficients[c] @ splines.slope_at_nodes.T
        coupling = np.concatenate([rate * slope, rate], axis=-1)[:, None] * np.tile(
            splines.at_nodes.T, 2
        )
        effects = np.concatenate([move, steepen], axis=-1)

        for rows in pieces(n_draws, pilot.warps[members].size + density[0, c].size):
            n = len(warps[rows])
            warp = np.zeros((*pilot.warps[members].shape, n))
            for _ in range(SWEEPS if design.basis.size else 1):
                pull = _across(coupling, effects, warp)
                template = template_root @ rng.normal(size=pull.shape) - template_covariance @ pull
                push = _across(effects, coupling, template)
                warp = warp_root @ rng.normal(size=warp.shape) - warp_covariance @ push
                warp -= to_zero_sum @ warp.sum(axis=0)
            density[rows, c] = np.moveaxis(template, -1, 0)
            warps[rows, members] = np.moveaxis(warp, -1, 0)
    return density, warps


def _across(onto: np.ndarray, through: np.ndarray, change: np.ndarray) -> np.ndarray:
    """Carry a change (a, b, draw) through the nodes (a, b, node), and on to (c, d, node)."""
    left, middle, right = (x.reshape(-1, x.shape[-1]) for x in (onto, through, change))
    return np.linalg.multi_dot([left, middle.T, right]).reshape(*onto.shape[:2], right.shape[1])


def _warp_effects(pilot: Pilot, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give how coefficients move and steepen each trial at the template's nodes.

    Both are (trial, warp basis, node), and are weighted by the trial's exposure at the node.
    """
    design, nodes = pilot.design, pilot.design.splines.nodes
    edges, move, steepen = design.basis.derivatives(pilot.warps[rows], design.placement[rows])
    cell = np.array([np.searchsorted(trial[1:-1], nodes) for trial in edges])
    inside = (nodes >= edges[:, :1]) & (nodes <= edges[:, -1:])
    each = np.arange(len(rows))[:, None]
    exposure = (inside * dilation_of(design, edges, rows)[each, cell] * (nodes[1] - nodes[0]))[
        :, None
    ]
    return move[each, cell].mT * exposure, steepen[each, cell].mT * exposure * design.exponent
