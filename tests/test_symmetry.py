"""How a link is written does not matter: permuting users permutes a result, and scaling the gains shifts it."""

import numpy as np
import pytest
from designs import short

import evo
from evo._laws.law import complex_normal
from evo.channels import Fixed

pytestmark = pytest.mark.filterwarnings("ignore::evo.AccuracyWarning")

USERS = ["fer_user1", "fer_user2", "fer_user3"]
RUN = {"method": "plain", "max_frames": 128, "workers": 1, "progress": False}


def three_users(gains, powers=(1, 1, 1)):
    return short(users=3, tx_antennas=1, powers=powers, iterations=3, channel=Fixed(gains=gains))


def rewritten(seed):
    """A link, the same in another order and at another level, that order, and the dB that it then needs more."""
    rng = np.random.default_rng(seed)
    gains, powers = np.array([1.5, 1, 0.6]), np.ones(3)
    if seed:
        gains, powers = gains * np.exp(2j * np.pi * rng.random(3)), rng.uniform(0.8, 1.25, 3)
    order, shift_db = np.array([[2, 1, 0], [1, 2, 0], [1, 0, 2]][seed]), rng.uniform(-60, 60)
    return three_users(gains, powers), three_users(gains[order] / 10 ** (shift_db / 20), powers[order]), order, shift_db


@pytest.mark.parametrize("seed", range(3))
def test_assess_and_compare(seed):
    one, other, order, shift_db = rewritten(seed)
    points = np.array([2.0, 5.0])
    first, second = evo.assess(one, points, target=0.1), evo.assess(other, points + shift_db, target=0.1)
    assert second[USERS].to_numpy() == pytest.approx(first[USERS].to_numpy()[:, order], rel=0.05, abs=1e-3)
    for key in ("fer_ebn0_db", "sfer_snr_db", "outage_ebn0_db"):
        assert second.attrs["summary"][key] - first.attrs["summary"][key] == pytest.approx(shift_db, abs=0.02)
    ranking = evo.compare([one.replace(label="one"), other.replace(label="other")], target=0.1).set_index("design")
    difference = ranking.loc["other", ["ebn0_db", "snr_db"]] - ranking.loc["one", ["ebn0_db", "snr_db"]]
    assert list(difference) == pytest.approx([shift_db] * 2, abs=0.02)


@pytest.mark.parametrize("seed", range(3))
def test_evolve_with_the_designs_gains_or_given_ones(seed):
    one, other, order, shift_db = rewritten(seed)
    expected = evo.evolve(one, 5).gamma_db.to_numpy().reshape(-1, 3)[:, order].ravel()
    assert evo.evolve(other, 5 + shift_db).gamma_db.to_numpy() == pytest.approx(expected, abs=0.002)
    given = evo.evolve(other.replace(channel="rayleigh"), 5 + shift_db, gains=other.channel.gains)
    assert given.gamma_db.to_numpy() == pytest.approx(expected, abs=0.002)


@pytest.mark.parametrize("seed", range(3))
def test_predict(seed):
    one, other, order, shift_db = rewritten(seed)
    gains = complex_normal(np.random.default_rng(seed), 40, 1, 3)
    expected = evo.predict(one, gains, 0.1, progress=False)
    assert 0.05 < expected.mean() < 0.95
    found = evo.predict(other, gains[..., order] / 10 ** (shift_db / 20), 0.1 / 10 ** (shift_db / 10), progress=False)
    assert found == pytest.approx(expected[:, order], abs=0.01)


def test_simulate_and_validate():
    """The noise differs between the two, so each rate is held to four deviations of their difference."""
    one, other, order, shift_db = rewritten(0)
    first, second = evo.simulate(one, 4, **RUN), evo.simulate(other, 4 + shift_db, **RUN)
    rates, found = first[USERS].to_numpy()[0, order], second[USERS].to_numpy()[0]
    assert rates.max() - rates.min() > 0.3
    mean = (rates + found) / 2
    assert (abs(found - rates) <= 4 * np.sqrt(2 * mean * (1 - mean) / 128)).all()

    first, second = (evo.validate(design, target=0.1, **RUN) for design in (one, other))
    assert second.predicted_ebn0_db - first.predicted_ebn0_db == pytest.approx(shift_db, abs=0.02)
    assert max(first.gap_low_db, second.gap_low_db) < min(first.gap_high_db, second.gap_high_db)
    assert max(result.gap_high_db - result.gap_low_db for result in (first, second)) < 1.5


def test_pilots_on_a_weak_channel():
    strong, weak = (short(tx_antennas=1, powers=[1], pilots=2, channel=Fixed(gains=[gain])) for gain in (1, 1e-4))
    assert evo.assess(weak, 85.3).fer[0] == pytest.approx(evo.assess(strong, 5.3).fer[0], rel=0.02)
    assert evo.evolve(weak, 85.3).gamma_db[0] == pytest.approx(evo.evolve(strong, 5.3).gamma_db[0], abs=0.002)
    first, second = evo.simulate(strong, 5.3, **RUN), evo.simulate(weak, 85.3, **RUN)
    assert max(first.fer_low[0], second.fer_low[0]) < min(first.fer_high[0], second.fer_high[0])
