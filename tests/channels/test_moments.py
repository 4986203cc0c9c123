"""Drawn channels against the moments that their settings state."""

import numpy as np
import pytest

import evo
from evo._laws.law import Antennas
from evo.channels import Correlated, Rayleigh, Relay, Rician
from evo.channels._tdl import FIXED_TAPS, LOS_DB, TAPS

DRAWS = 20_000
TOLERANCE = 4.5 / DRAWS**0.5  # A product of two unit gains has a variance of at most 1.
TDL = {"delay_spread": 300e-9, "subcarrier_spacing": 120e3, "subcarriers": 24}


def drawn(channel, rx=1, tx=1, users=1):
    return channel.__law__(Antennas(rx, tx, users)).draw(np.random.default_rng(0), DRAWS)


def covariance(gains):
    rows = gains.reshape(DRAWS, -1)
    return rows.T @ rows.conj() / DRAWS


def test_taps_are_independent_and_their_powers_sum_to_one():
    taps = np.fft.ifft(drawn(Rayleigh(taps=[4, 0, 2, 1], subcarriers=8)), axis=1)
    assert covariance(taps) == pytest.approx(np.diag([4, 0, 2, 1, 0, 0, 0, 0]) / 7, abs=TOLERANCE)


def test_users_blocks_and_antennas_fade_apart():
    gains = drawn(Rayleigh(taps=[1, 1], subcarriers=4, blocks=2), rx=2, tx=2, users=2)
    band = (1 + np.exp(-2j * np.pi * np.subtract.outer(range(4), range(4)) / 4)) / 2
    assert covariance(gains) == pytest.approx(np.kron(np.kron(np.eye(2), band), np.eye(8)), abs=TOLERANCE)


@pytest.mark.parametrize(("profile", "k_db"), [("a", None), ("b", None), ("c", None), ("d", 13.3), ("e", 22.0)])
def test_tdl_profiles_have_unit_delay_spread_and_their_frequency_correlation(profile, k_db):
    """TR 38.901 normalises the delays to an RMS spread of 1, and gives the first tap's K-factor."""
    delay, power_db = np.array(TAPS[name := f"tdl-{profile}"]).T
    los_db = LOS_DB.get(name, -np.inf)
    assert k_db is None or los_db - power_db[0] == pytest.approx(k_db)
    delay, power = np.r_[0, delay], 10 ** (np.r_[los_db, power_db] / 10)
    power /= power.sum()
    assert np.sqrt(power @ delay**2 - (power @ delay) ** 2) == pytest.approx(1, abs=0.01)

    gains, hertz = drawn(Rayleigh(profile=name.upper(), **TDL)), 120e3 * np.subtract.outer(range(24), range(24))
    assert covariance(gains) == pytest.approx(
        np.exp(-2j * np.pi * hertz[..., None] * 300e-9 * delay) @ power, abs=TOLERANCE
    )
    assert gains.mean(axis=0) == pytest.approx(np.sqrt(power[0]), abs=TOLERANCE)


@pytest.mark.parametrize(
    ("profile", "spread_ns", "last_ns"), [("epa", 43, 410), ("eva", 357, 2510), ("etu", 991, 5000)]
)
def test_lte_profiles_have_their_delay_spread_and_equal_their_taps_written_out(profile, spread_ns, last_ns):
    """TS 36.101 gives the spreads, with EPA's rounded to 45 ns."""
    delay, power_db = np.array(FIXED_TAPS[profile]).T
    power = 10 ** (power_db / 10) / (10 ** (power_db / 10)).sum()
    assert (round(np.sqrt(power @ delay**2 - (power @ delay) ** 2)), delay[-1]) == (spread_ns, last_ns)
    band = {"subcarrier_spacing": 120e3, "subcarriers": 6}
    expected = np.exp(-2j * np.pi * 120e3 * np.subtract.outer(range(6), range(6))[..., None] * 1e-9 * delay) @ power
    for channel in (Rayleigh(profile=profile.upper(), **band), Rayleigh(taps=power, delays=1e-9 * delay, **band)):
        assert covariance(drawn(channel)) == pytest.approx(expected, abs=TOLERANCE)


def test_delays_of_whole_samples_are_plain_taps_in_any_order():
    timed = Rician(k_factor=3, taps=[1, 0, 2], delays=[3e-6, 0, 1e-6], subcarrier_spacing=125e3, subcarriers=8)
    plain = Rician(k_factor=3, taps=[2, 0, 1], subcarriers=8)
    assert covariance(drawn(timed)) == pytest.approx(covariance(drawn(plain)), abs=2 * TOLERANCE)
    needs = [evo.assess(evo.Design(tx_antennas=1, pilots=8, channel=each), 8).fer[0] for each in (timed, plain)]
    assert needs[0] == pytest.approx(needs[1], rel=0.1)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"taps": [1, 1], "delays": [0, 30]}, "delays: .* in seconds"),
        ({"taps": [1, 1], "delays": [0]}, "one for each"),
        ({"taps": [1, 1], "delays": [0, -1e-9]}, r"delays\[1\]"),
        ({"taps": [1, 1], "delays": [0, 1e-7], "subcarrier_spacing": None}, "subcarrier_spacing: missing"),
        ({"taps": [0, -3], "delays": [0, 1e-7]}, "not in dB"),
        ({"profile": "eva", "delays": [0]}, "one for each"),
        ({"profile": "eva", "delay_spread": 1e-7}, "only to a TDL profile"),
        ({"profile": "etu", "subcarrier_spacing": 15}, "in hertz"),
    ],
)
def test_delays_in_the_wrong_form_are_refused(settings, message):
    with pytest.raises(evo.InputError, match=message):
        Rayleigh(**{"subcarriers": 64, "subcarrier_spacing": 15e3} | settings)


def test_a_line_of_sight_lies_on_the_first_tap():
    taps = np.fft.ifft(drawn(Rician(k_factor=3, taps=[1, 1], subcarriers=4)), axis=1)[..., 0, 0]
    assert taps.mean(axis=0) == pytest.approx([0.75**0.5, 0, 0, 0], abs=TOLERANCE)
    assert taps.var(axis=0) == pytest.approx([1 / 8, 1 / 8, 0, 0], abs=TOLERANCE)


@pytest.mark.parametrize("c", [0.6j, np.exp(1j)], ids=["full rank", "singular"])
def test_complex_correlation_is_a_kronecker_product_for_each_user(c):
    tx, rx = np.array([[1, c], [np.conj(c), 1]]), np.array([[1, 0.3 - 0.4j], [0.3 + 0.4j, 1]])
    gains = drawn(Correlated(tx_correlation=tx, rx_correlation=rx), rx=2, tx=2, users=2)
    assert covariance(gains) == pytest.approx(np.kron(rx, np.kron(np.eye(2), tx)), abs=TOLERANCE)


@pytest.mark.parametrize(
    ("settings", "tx_row", "rx_value"),
    [
        ({"model": "low"}, [1, 0, 0, 0], 0),
        ({"model": "medium"}, [1, 0.8748, 0.5856, 0.3], 0.9),
        ({"model": "High"}, [1, 0.9884, 0.9543, 0.9], 0.9),
    ],
)
def test_3gpp_models(settings, tx_row, rx_value):
    """Four antennas have the powers 1/9, 4/9 and 1 of α or β."""
    tx = np.array(tx_row)[abs(np.subtract.outer(range(4), range(4)))]
    expected = np.kron([[1, rx_value], [rx_value, 1]], tx)
    assert covariance(drawn(Correlated(**settings), rx=2, tx=4)) == pytest.approx(expected, abs=TOLERANCE)


def test_a_relay_is_silent_everywhere_or_nowhere():
    gains = drawn(Relay(active_probability=0.7, taps=[1, 1], subcarriers=2, blocks=2), rx=2, tx=2, users=2)
    is_heard = gains != 0
    assert (is_heard == is_heard[:, :1, :1]).all()
    assert covariance(is_heard[:, 0, 0] * 1.0) == pytest.approx(0.49 + 0.21 * np.eye(4), abs=TOLERANCE)
    assert covariance(gains) == pytest.approx(0.7 * np.eye(32), abs=TOLERANCE)


@pytest.mark.parametrize(
    ("channel", "message"),
    [
        ({"taps": [1, 1]}, "subcarriers: missing"),
        ({"subcarriers": 8}, "needs taps, a profile or doppler_hz"),
        ({"taps": [0, -3], "subcarriers": 8}, "not in dB"),
        ({"taps": [1] * 9, "subcarriers": 8}, "outlast an OFDM symbol"),
        (TDL | {"profile": "tdl-a", "delay_spread": 300}, "give it in seconds"),
        (TDL | {"profile": "tdl-a", "subcarrier_spacing": 30}, "give it in hertz"),
        (TDL | {"profile": "tdl-d", "fading": "rician", "k_factor": 1}, "its own line of sight"),
        ({"fading": "correlated", "tx_correlation": [[1, 2], [2, 1]]}, "not positive semidefinite"),
        ({"fading": "correlated", "tx_correlation": [[1, 0.5j], [0.5j, 1]]}, "Hermitian"),
        ({"fading": "correlated", "tx_correlation": np.eye(3)}, "has 3 rows, but tx_antennas is 2"),
        ({"fading": "correlated", "model": "low", "tx_correlation": 0.5}, "sets both correlations"),
        ({"fading": "relay", "hop_gain_db": 3, "active_probability": 0.5}, "only one of"),
    ],
)
def test_bad_channels_are_named(channel, message):
    with pytest.raises(evo.InputError, match=message):
        evo.Design(tx_antennas=2, channel=channel)
