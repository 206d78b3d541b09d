"""Where to look for a new trial's warp: the proposal that its importance sampling draws from."""

import numpy as np
from scipy.special import gammaln, logsumexp, softmax

from bayeswarp.inference.tuning import (
    CANDIDATES,
    DISCARDED,
    FROM_PRIOR,
    SEARCHES,
    STEPS,
    TAILS,
    WALKERS,
)
from bayeswarp.inference.warp_modes import Modes, WarpPosterior, sweep


def find_modes(posterior: WarpPosterior, rows: np.ndarray, rng: np.random.Generator) -> Modes:
    """Search for the modes of warps that have no earlier estimate, until no better one turns up."""
    first = sweep(CANDIDATES + 1) * posterior.scale[0]
    if posterior.design.basis.family.shift:  # a very late trial can lie far out in the tails
        first = np.append(first, np.linspace(-0.5, 0.5, CANDIDATES))
    swept = posterior.mean[rows, None] + np.outer(first, np.eye(len(posterior.scale))[0])
    best = posterior.rough_log_density(swept, rows).argmax(axis=1)
    moving = np.arange(len(rows))
    modes = posterior.modes(rows, swept[moving, best], rng)
    for _ in range(SEARCHES - 1):
        again = posterior.modes(rows[moving], modes.warps[moving, 0], rng)
        gain = again.log_mass[:, 0] - modes.log_mass[moving, 0]
        for part, found in zip(modes, again, strict=True):
            part[moving[gain > 0]] = found[gain > 0]
        if not (moving := moving[gain > 0.5]).size:
            break
    return modes


def with_surroundings(
    posterior: WarpPosterior, rows: np.ndarray, modes: Modes, rng: np.random.Generator
) -> Modes:
    """Add a component with the mean and covariance of a short Langevin walk from the best mode.

    Against sharp templates a bending warp's posterior is rugged, and one peak's curvature says
    little of where the mass lies.
    """
    start, scale = modes.warps[:, :1], posterior.scale
    root = np.linalg.inv(np.linalg.cholesky(modes.precision[:, 0]))

    def evaluate(point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        warps = (start + point @ root).reshape(-1, len(scale))
        value, gradient = posterior.with_gradient(warps, np.repeat(rows, WALKERS))
        return value.reshape(len(rows), WALKERS, 1), gradient.reshape(point.shape) @ root.mT

    point, step, visited = (
        np.zeros((len(rows), WALKERS, len(scale))),
        np.ones((len(rows), 1, 1)),
        [],
    )
    value, gradient = evaluate(point)
    for _ in range(STEPS):
        kick = rng.normal(size=point.shape)
        tried = point + step * (kick + step * gradient / 2)
        new_value, new_gradient = evaluate(tried)
        back = kick + step * (gradient + new_gradient) / 2
        log_ratio = new_value - value + (kick**2 - back**2).sum(-1, keepdims=True) / 2
        moves = log_ratio > -rng.exponential(size=value.shape)
        point, value = np.where(moves, tried, point), np.where(moves, new_value, value)
        gradient = np.where(moves, new_gradient, gradient)
        step *= np.exp((moves.mean(axis=1, keepdims=True) - 0.6) / 2)
        visited.append(point)

    points = np.concatenate(visited[DISCARDED:], axis=1)
    mean = points.mean(axis=1, keepdims=True)
    covariance = 0.8 * (points - mean).mT @ (points - mean) / points.shape[1]
    covariance = root.mT @ (covariance + 0.2 * np.eye(len(scale))) @ root
    precision = np.linalg.inv(covariance)
    added = start + mean @ root, precision[:, None], modes.log_mass[:, :1] + 2
    return Modes(*(np.concatenate(parts, axis=1) for parts in zip(added, modes, strict=True)))


def draw_near(
    modes: Modes, typical: np.ndarray, scales: np.ndarray, n_warps: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Draw warps (row, group, warp, basis) from Student's t on the modes and on the prior.

    The modes were found under the prior scale `typical`, which each group trades for its own
    `scales` (row, group, basis). Also gives the warps' log-density.
    """
    n_rows, n_groups, size = scales.shape
    share = softmax(modes.log_mass / 2, axis=1)  # flattened, since the masses are rough
    share = np.column_stack([(1 - FROM_PRIOR) * share, np.full(n_rows, FROM_PRIOR)])[:, None]
    # The axes are (row, group, component, ...), and the prior is a last component with no data.
    values, axes = np.linalg.eigh(modes.precision * np.outer(typical, typical))
    information = (
        (axes * np.maximum(values - 1, 0)[..., None, :]) @ axes.mT / np.outer(typical, typical)
    )
    pull = np.matvec(information, modes.warps) + modes.warps / typical**2
    information, pull = (np.concatenate([x, 0 * x[:, :1]], axis=1) for x in (information, pull))
    root = np.linalg.cholesky(information[:, None] + np.eye(size) / scales[:, :, None, None] ** 2)
    inverse_root = np.linalg.inv(root)
    centre = np.vecmat(np.matvec(inverse_root, pull[:, None]), inverse_root)[..., None, :]

    shape = n_rows, n_groups, 1, n_warps
    which = (rng.random(shape) > share.cumsum(axis=-1)[..., :-1, None]).sum(axis=2, keepdims=True)
    noise = rng.normal(size=(*shape, size)) / np.sqrt(rng.chisquare(TAILS, (*shape, 1)) / TAILS)
    warps = np.take_along_axis(centre + noise @ inverse_root, which[..., None], axis=2)

    squared = (((warps - centre) @ root) ** 2).sum(axis=-1)
    log_volume = np.log(root.diagonal(axis1=-2, axis2=-1)).sum(axis=-1, keepdims=True)
    constant = gammaln((TAILS + size) / 2) - gammaln(TAILS / 2) - size / 2 * np.log(TAILS * np.pi)
    log_t = constant + log_volume - (TAILS + size) / 2 * np.log1p(squared / TAILS)
    return warps[:, :, 0], logsumexp(log_t, b=share[..., None], axis=2)
