"""The closed forms of a Gaussian LLR, against quadrature."""

import numpy as np
import pytest

from evo._closed_forms import softplus_moments

NODES, WEIGHTS = np.polynomial.hermite_e.hermegauss(80)


@pytest.fixture
def llrs():
    rng = np.random.default_rng(1)
    return rng.uniform(-3, 8, 16), rng.uniform(0, 20, 16), rng.choice([0, 0.5, 2], 16)


def test_the_mean_loss_is_near_its_integral(llrs):
    mean, variance, side = llrs
    values = (mean + 2 * side)[:, None] + np.sqrt(variance + 4 * side)[:, None] * NODES
    assert softplus_moments(*llrs)[0] == pytest.approx(np.logaddexp(0, -values) @ WEIGHTS / WEIGHTS.sum(), abs=0.02)


def test_its_derivatives_are_those_of_a_factor_on_the_llr(llrs):
    (mean, variance, side), step = llrs, 0.05
    less, same, more = (
        softplus_moments(factor * mean, factor**2 * variance, side) for factor in (1 - step, 1, 1 + step)
    )
    assert same[1] == pytest.approx((more[0] - less[0]) / (2 * step), abs=2e-3)
    assert same[2] == pytest.approx((more[0] + less[0] - 2 * same[0]) / step**2, abs=1e-2)
