"""The transition, on densities whose moments are known."""

import arviz as az
import numpy as np
import pytest

from bayeswarp.inference.sampler import hamiltonian
from bayeswarp.inference.sampler.hamiltonian import Frame, transition

FRAME = Frame(np.array([0.5, -1.0]), np.array([0.7, 2.0]), np.ones(2))


@pytest.fixture(autouse=True)
def uncompiled(monkeypatch):
    for name in ("_kick", "_orbit"):
        monkeypatch.setattr(hamiltonian, name, getattr(hamiltonian, name).py_func)


def chain(density, frame, step, length):
    rng, point, moves = np.random.default_rng(0), np.zeros(2), []
    logp, gradient = density(point)
    for _ in range(length):
        luck = rng.normal(size=2), rng.exponential()
        moves.append(
            transition.py_func(point, gradient, logp, *luck, step, 3, frame, density, 0, 0)
        )
        point, gradient, logp = moves[-1][:3]
    return moves


def test_the_frames_own_normal_is_followed_exactly_at_any_step():
    def normal(x, *_):
        z = (x - FRAME.centre) / FRAME.scale
        return -z @ z / 2, -z / FRAME.scale

    assert min(x.acceptance_rate for x in chain(normal, FRAME, 2.5, 50)) == pytest.approx(1)


@pytest.mark.parametrize("pull", [(1.0, 1.0), (0.0, 1.0)])
def test_a_skewed_density_is_sampled_rightly_from_a_frame_that_is_wrong(pull):
    def log_gamma(x, *_):
        return np.sum(2 * x - np.exp(x)), 2 - np.exp(x)

    moves = chain(log_gamma, FRAME._replace(pull=np.array(pull)), 0.45, 8000)
    for gamma in np.exp([x.point for x in moves]).T:
        for error in (gamma - 2, (gamma - 2) ** 2 - 2):
            assert abs(error.mean()) < 4 * az.mcse(error[None]) < 1
