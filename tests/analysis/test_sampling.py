"""The shortcuts of the average, each against the long way round."""

import numpy as np
import pytest
from designs import example, short
from scipy.special import gammainc, ndtr
from scipy.stats.qmc import Sobol

import evo
from evo._design import scheme_of
from evo._evolution.decoders import Decoders
from evo._fading import given
from evo._fading.average import _sharpened, average_over
from evo._fading.ensemble import Ensemble
from evo._fading.given import on_channels, over_noise
from evo._fading.staircase import LOWEST_DB, Fineness, find_steps
from evo._fading.tunnel import find_tunnel
from evo._laws.law import complex_normal
from evo._laws.sobol import even_points, sobol_directions
from evo._prediction.prediction import Prediction

pytestmark = pytest.mark.filterwarnings("ignore::evo.AccuracyWarning")


def sampled(design, count, seed=0):
    idm = scheme_of(design)
    return Ensemble.sampled(idm.system, Decoders.of(idm.system), count, seed)


def test_direction_numbers_are_scipys():
    # In Gray-code order, point 2ᵏ⁺¹ − 1 is the k-th direction alone.
    expected = Sobol(128, scramble=False).random(2**12)[2 ** np.arange(1, 13) - 1]
    assert pytest.approx(expected, abs=0) == sobol_directions(128)[:, :12].T / 2**30


@pytest.mark.parametrize("seed", range(3))
def test_scrambled_points_fill_every_box_once(seed):
    points = even_points(256, 20, seed)
    assert (np.arange(256) == np.sort((256 * points).astype(int), axis=0).T).all()
    assert len({tuple(box) for box in (16 * points[:, :2]).astype(int)}) == 256


def test_noisy_frames_are_weighted_back_to_the_normal_law():
    ensemble = sampled(short(), 4096).seeking_floors()
    for limit in (0, -2, -4):  # Without the tilt, 4096 rays would show the last an eighth of a time.
        is_below = ensemble.normal[:, 0] < limit
        error = np.linalg.norm(ensemble.rays.weights[is_below])
        assert error < 0.2 * ndtr(limit)
        assert ensemble.rays.weights @ is_below == pytest.approx(ndtr(limit), abs=4 * error)


def test_resting_cancelled_layers_changes_no_final_snr():
    ensemble = sampled(example("4x1-r4"), 1)
    for rho_db in (8, 12, 15, 25, 100):
        every_step = ensemble.trace(rho_db).gamma[-1].clip(max=1e4)
        assert ensemble.evolve(0, rho_db).state.gamma[0].clip(max=1e4) == pytest.approx(every_step, rel=0.01)


def test_a_guided_tunnel_is_the_unguided_one_however_wrong_the_guide():
    near, far, ensemble = (sampled(short(powers=[1, ratio]), 64) for ratio in (1.9, 0.9, 2))
    for guide in (near, far):
        found = find_tunnel(ensemble, find_tunnel(guide))
        assert found.margins_db == pytest.approx(find_tunnel(ensemble).margins_db, abs=0.02)


def test_the_sample_grows_near_a_cliff_and_its_error_covers_other_seeds():
    design = example("cliff-4x1")
    prediction = Prediction(idm := scheme_of(design), Decoders.of(idm.system))
    assert len(prediction.rates.ensemble) > len(
        Prediction(scheme_of(example("4x1-r4")), prediction.decoders).rates.ensemble
    )
    other = average_over(sampled(design, 8192, seed=1), lambda outcome: outcome.score("fer")[:, None])
    error_db = np.hypot(prediction.rates.error_db(1e-2, 0), other.error_db(1e-2, 0))
    assert error_db < 0.1
    assert prediction.required_ebn0_db(1e-2, "fer") == pytest.approx(other.required_ebn0_db(1e-2), abs=3 * error_db)


@pytest.mark.parametrize("seed", range(6))
def test_every_step_is_found_within_its_cell_however_wrong_the_guide(seed):
    rng, rays = np.random.default_rng(seed), 50
    places, cell_db = rng.uniform(-40, 60, (rays, 3)), rng.uniform(0.05, 3)
    places[:5, 0] = np.inf
    fineness = Fineness(cell_db, 0.02, 0.5, -10.0 if seed % 2 else LOWEST_DB)
    guide = find_steps(lambda _, rho_db: 1.0 * (rho_db < 100)[:, None], 4, fineness) if seed % 3 else None
    steps = find_steps(lambda ray, rho_db: 1.0 * (rho_db[:, None] < places[ray]), rays, fineness, guide)
    column, step = np.nonzero(steps.drop)
    found = np.full(places.shape, np.nan)
    found[steps.ray[step], column] = steps.rho_db[step]
    is_sought = places > fineness.lowest_db
    assert found[is_sought] == pytest.approx(places[is_sought], abs=cell_db / 2 + 1e-9)
    assert (steps.drop[column, step] == 1).all()


@pytest.mark.parametrize("diversity", [1, 2, 4, 16])
def test_the_blur_of_cells_as_wide_as_the_curve_is_taken_off(diversity):
    def rate(snr_db):
        return gammainc(diversity, diversity * 10 ** (-snr_db / 10))

    cell_db, snr_db = min(4.34 / diversity**0.5, 2.4), np.arange(-3, 50, 0.1)
    snr_db, within = snr_db[(rate(snr_db) > 1e-4) & (rate(snr_db) < 0.5)], (np.arange(200) - 99.5) / 200
    blurred = [rate(snr_db[:, None] + cell_db * (shift + within)).mean(axis=1) for shift in (-1, 0, 1)]
    assert (rate(snr_db + 0.025) < _sharpened(*blurred)).all()
    assert (rate(snr_db - 0.025) > _sharpened(*blurred)).all()
    assert (rate(snr_db - 0.05) < blurred[1]).any()


@pytest.mark.parametrize(
    "settings",
    [
        {"tx_antennas": 1, "powers": [1], "pilots": 1},
        {"pilots": 1, "tx_antennas": 2, "channel": {"fading": "rician", "k_factor": 1}},
        {"users": 2, "tx_antennas": 1, "pilots": 2, "channel": {"taps": [4, 2, 1], "subcarriers": 12}},
        {"users": 3, "tx_antennas": 1, "powers": [1, 1, 1], "rx_antennas": 2, "pilots": 2},
        # The expected line of sight must match each ray's own gain.
        {"pilots": 1, "tx_antennas": 2, "powers": [1], "channel": {"fading": "rician", "k_factor": 10}},
        # Some rays fail, pass, and fail again.
        {
            "pilots": 2,
            "tx_antennas": 1,
            "powers": [1],
            "rx_antennas": 2,
            "channel": {"taps": [5, 3, 1], "subcarriers": 8},
        },
    ],
    ids=str,
)
def test_one_staircase_serves_every_snr_of_the_pilots(settings, monkeypatch):
    """Against plain draws, each with the estimate that its own mean SNR gives."""
    # Only the mean over the draws is checked, so no one draw's small rate need be resolved.
    monkeypatch.setattr(given, "_AMPLE_ERRORS", 0)
    monkeypatch.setattr(
        given, "_usual_frames", lambda layers, normals, usual=given._usual_frames: usual(layers + 4, normals)
    )
    design, draws, rng = short(**settings), 20_000, np.random.default_rng(0)
    idm, curve = scheme_of(design), evo.assess(design, [2, 6, 16])
    for ebn0_db, predicted in zip(curve.ebn0_db, curve.fer, strict=True):
        gains = idm.law.draw(rng, draws) * np.sqrt(idm.rho_per_gain(ebn0_db))
        noise = complex_normal(rng, draws, *idm.system.observation.noise_shape)
        system = scheme_of(design).system
        rates = over_noise(*on_channels(system, Decoders.of(system), gains, system.scale(ebn0_db), noise)).mean(axis=1)
        assert predicted == pytest.approx(rates.mean(), abs=4 * rates.std() / draws**0.5 + 0.03 * predicted + 1 / draws)


def test_spare_receive_antennas_leave_no_false_floor():
    """The covariance then has a low rank, and its factors must not be made of rounding errors."""
    design = short(users=2, tx_antennas=1, rx_antennas=4, powers=[1, 1])
    ensemble = sampled(design, 8192)
    for rho_db in (80, 100, 130):
        assert ensemble.evolve(np.arange(len(ensemble)), rho_db).error.max() < 1e-9
    small = design.replace(code={"info_bits": 40})
    assert not evo.simulate(small, [100, 120], max_frames=4096, method="plain").frame_errors.any()


def test_layers_that_stall_together_have_a_tail_and_no_sudden_end():
    """A quarter of a dB is about one deviation of the noise that they share. A stall costs a fifth of the bits."""
    design = short(users=16, tx_antennas=1, powers=[1] * 16, spreading=8, channel={"fading": "awgn"})
    curve = evo.assess(design, np.arange(3.25, 4.3, 0.25), ber=True)
    falls = -np.diff(np.log10(curve["fer"]))
    assert (falls > 1).all()
    assert (falls < 3).all()
    assert (curve["ber"] / curve["fer"]).between(0.1, 0.25).all()
