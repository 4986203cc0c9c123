import numpy as np
import pytest
from scipy.stats import norm

from evo._tables.waterfall import Waterfall


@pytest.mark.parametrize("is_single_pass", [True, False])
def test_a_fit_follows_its_counts_however_far_the_other_rows_lie(is_single_pass):
    rng, frames = np.random.default_rng(1), 256
    for _ in range(100):
        middle_db, width_db = rng.uniform(-5, 6), 10 ** rng.uniform(-1.2, 0.2)
        gamma_db = np.unique(np.r_[-20, -14, -10:15:2, middle_db + width_db * np.arange(-3, 3.1, 0.5)].round(2))
        true_g = norm.sf(gamma_db, middle_db, width_db)
        counted = rng.binomial(frames, true_g) / frames
        fit = Waterfall.fit(gamma_db, counted, np.full(len(gamma_db), frames), is_single_pass)
        # Four standard errors of one row at g = 1/2. The fit pools rows, so its own are smaller.
        assert fit.g == pytest.approx(true_g, abs=4 * 0.5 / frames**0.5)
        assert np.isfinite(fit.probit_error).all()
