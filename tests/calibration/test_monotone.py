import numpy as np
import pytest
from scipy.interpolate import PchipInterpolator
from scipy.optimize import isotonic_regression

from evo._tables.monotone import nearest_falling, smooth_falling


@pytest.mark.parametrize("seed", range(8))
def test_both_steps_are_scipys(seed):
    rng = np.random.default_rng(seed)
    known = np.sort(rng.uniform(-10, 10, rng.integers(3, 40)))
    noisy, weights = rng.normal(-known / 5), rng.integers(1, 100, len(known))
    falling = nearest_falling(noisy, weights)
    assert falling == pytest.approx(isotonic_regression(noisy, weights=weights, increasing=False).x)
    at = np.linspace(known[0], known[-1], 200)
    assert smooth_falling(known, falling[:, None], at)[:, 0] == pytest.approx(PchipInterpolator(known, falling)(at))
