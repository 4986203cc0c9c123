"""The shortcuts of the average, each against the long way round."""

import numpy as np
import pytest
from designs import example, short
from scipy.special import ndtr
from scipy.stats.qmc import Sobol

from evo._analysis.ensemble import Ensemble
from evo._analysis.fading import Average
from evo._analysis.prediction import Prediction
from evo._analysis.tunnel import find_tunnel
from evo._analysis.work import GAMMA
from evo._calibration.decoders import Decoders
from evo._design import scheme_of
from evo.channels._sampling import even_points, sobol_directions


def sampled(design, count, seed=0):
    idm = scheme_of(design)
    return Ensemble.sampled(idm.system, Decoders.of(idm), count, seed)


def test_direction_numbers_are_scipys():
    # In Gray-code order, point 2ᵏ⁺¹ − 1 is the k-th direction alone.
    expected = Sobol(128, scramble=False).random(2**12)[2 ** np.arange(1, 13) - 1]
    assert pytest.approx(expected, abs=0) == sobol_directions(128)[:, :12].T / 2**30


@pytest.mark.parametrize("seed", range(3))
def test_scrambled_points_fill_every_box_once(seed):
    points = even_points(256, 20, seed)
    assert (np.arange(256) == np.sort((256 * points).astype(int), axis=0).T).all()
    assert len({tuple(box) for box in (16 * points[:, :2]).astype(int)}) == 256


def test_unlucky_frames_are_weighted_back_to_the_normal_law():
    ensemble = sampled(short(), 4096).seeking_floors()
    for limit in (0, -2, -4):  # Without the tilt, 4096 rays would show the last an eighth of a time.
        is_below = ensemble.normal[:, 0] < limit
        error = np.linalg.norm(ensemble.rays.weights[is_below])
        assert error < 0.2 * ndtr(limit)
        assert ensemble.rays.weights @ is_below == pytest.approx(ndtr(limit), abs=4 * error)


def test_resting_cancelled_layers_changes_no_final_snr():
    ensemble = sampled(example("4x1-r4"), 1)
    for rho_db in (8, 12, 15, 25, 100):
        every_step = ensemble.trace(rho_db)[-1, :, GAMMA].clip(max=1e4)
        assert ensemble.evolve(0, rho_db).gamma[0].clip(max=1e4) == pytest.approx(every_step, rel=0.01)


def test_a_guided_tunnel_is_the_unguided_one_however_wrong_the_guide():
    near, far, ensemble = (sampled(short(powers=[1, ratio]), 64) for ratio in (1.9, 0.9, 2))
    for guide in (near, far):
        found = find_tunnel(ensemble, find_tunnel(guide))
        assert found.margins_db == pytest.approx(find_tunnel(ensemble).margins_db, abs=0.02)


def test_the_sample_grows_near_a_cliff_and_its_error_covers_other_seeds():
    design = example("cliff-4x1")
    prediction = Prediction(idm := scheme_of(design), Decoders.of(idm))
    assert len(prediction.rates.ensemble) > len(
        Prediction(scheme_of(example("4x1-r4")), prediction.decoders).rates.ensemble
    )
    other = Average(sampled(design, 8192, seed=1), lambda outcome: outcome.score("fer")[:, None])
    error_db = np.hypot(prediction.rates.error_db(1e-2, 0), other.error_db(1e-2, 0))
    assert error_db < 0.1
    assert prediction.required_ebn0_db(1e-2, "fer") == pytest.approx(other.required_ebn0_db(1e-2), abs=3 * error_db)
