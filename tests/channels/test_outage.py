"""Outage and the normal approximation, which average over weighted rays, against plain draws and integrals."""

import itertools

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import brentq
from scipy.stats import gamma, norm
from statistics_checks import SIGMAS, assert_rate

import evo
from evo._design import scheme_of
from evo._design.curves import outage_ebn0_db
from evo._fading.outage import probability
from evo._fading.outage.capacity import needed_scale
from evo._laws.law import complex_normal
from evo.channels import Correlated, Measured, Rayleigh, Relay, Rician

DRAWS = 20_000
TAPS = {"taps": [4, 2, 1], "subcarriers": 4}
STACK = complex_normal(np.random.default_rng(0), 20_000, 2, 1, 1) * np.array([1, 2])[:, None, None]


def link(**settings):
    return scheme_of(evo.Design(**{"tx_antennas": 1, "code": {"info_bits": 512}} | settings))


def in_outage(idm, gains, ebn0_db):
    """Every subset of users, by its determinant. Shares and rates are worked out from the settings."""
    owner = np.repeat(range(idm.antennas.users), [len(layers) for layers in idm.layers_of_users])
    power = np.bincount(owner, idm.powers) * 10 ** (np.array(idm.path_gains_db or [0]) / 10)
    snr = idm.rate * 10 ** (ebn0_db / 10) * power / power.sum()
    bits = np.bincount(owner, [code.info_bits for code in idm.layer_codes])
    is_out = np.zeros(len(gains), bool)
    for group in list(itertools.product([1, 0], repeat=len(bits)))[:-1]:
        heard = gains * np.sqrt(snr * group / idm.tx_antennas).repeat(idm.tx_antennas)
        matrix = np.eye(idm.rx_antennas) + np.einsum("fsri,fsqi->fsrq", heard, heard.conj())
        is_out |= np.log2(np.linalg.det(matrix).real).mean(axis=1) < idm.rate * (bits @ group) / bits.sum()
    return is_out


CASES = {
    "users": {"users": [1, 2, 1, 1], "powers": [1, 3, 2, 8, 2], "path_gains_db": [0, -3, -6, 2]},
    "users, two rx": {"users": 3, "rx_antennas": 2, "code": [{"info_bits": bits} for bits in (512, 128, 256)]},
    "multipath": {"tx_antennas": 2, "rx_antennas": 2, "layers": 4, "channel": TAPS},
    "users, multipath, blocks": {"users": 2, "powers": [1, 2], "channel": TAPS | {"blocks": 2}},
    "rician users": {"users": 2, "channel": Rician(k_factor=4, **TAPS)},
    "tdl-d": {"channel": Rayleigh(profile="tdl-d", delay_spread=1e-6, subcarrier_spacing=60e3, subcarriers=8)},
    "correlated": {
        "users": 2,
        "tx_antennas": 2,
        "channel": Correlated(tx_correlation=[[1, 0.9j], [-0.9j, 1]], blocks=2),
    },
    "relays": {"users": 2, "tx_antennas": 3, "channel": Relay(active_probability=0.85, blocks=2)},
    "relays, multipath": {"tx_antennas": 3, "channel": Relay(active_probability=0.9, taps=[10, 1, 0.1], subcarriers=8)},
    "measured": {"users": 2, "channel": Measured(gains=STACK)},
}


@pytest.mark.parametrize("name", CASES)
def test_outage_matches_every_subset_on_plain_draws(name):
    idm = link(**CASES[name])
    gains = idm.law.draw(np.random.default_rng(1), DRAWS)
    for target in (0.2, 0.02):
        assert_rate(in_outage(idm, gains, outage_ebn0_db(idm, target)).sum(), DRAWS, target)


def test_relays_join_when_their_hop_is_not_in_outage():
    idm = link(users=2, tx_antennas=3, powers=[1, 3], channel=Relay(hop_gain_db=-2))
    rng, ebn0_db = np.random.default_rng(2), outage_ebn0_db(idm, 0.05)
    snr = idm.rate * 10 ** ((ebn0_db - 2) / 10) * np.array([[0.25], [0.75]])
    has_joined = np.log2(1 + snr * rng.exponential(size=(DRAWS, 2, 3))) > idm.rate / 2
    has_joined[..., 0] = True
    gains = complex_normal(rng, DRAWS, 1, 1, 6) * has_joined.reshape(DRAWS, 1, 1, 6)
    assert_rate(in_outage(idm, gains, ebn0_db).sum(), DRAWS, 0.05)


def test_weighted_rays_reach_far_into_the_tail():
    """Two users on one antenna are clear of outage if each gain is over a, and their sum over b."""
    idm = link(users=2)
    for ebn0_db in (10, 30, 50):
        a, b = (2 * (2**rate - 1) / (idm.rate * 10 ** (ebn0_db / 10)) for rate in (idm.rate / 2, idm.rate))
        assert idm.outage(ebn0_db) == pytest.approx(1 - np.exp(-b) * (1 + b - 2 * a), rel=0.03)


@pytest.mark.parametrize(
    "settings",
    [
        {"users": 9, "rx_antennas": 2},
        pytest.param({"users": 10, "rx_antennas": 4}, marks=pytest.mark.slow),
        pytest.param({"users": 9, "layers": 27, "rx_antennas": 4}, marks=pytest.mark.slow),
        pytest.param({"users": 9, "layers": 54, "rx_antennas": 8}, marks=pytest.mark.slow),
        pytest.param({"users": 10, "spreading": 4, "channel": {"blocks": 4}}, marks=pytest.mark.slow),
        pytest.param({"users": 9, "layers": 36, "rx_antennas": 2, "channel": TAPS}, marks=pytest.mark.slow),
    ],
    ids=str,
)
def test_the_weakest_groups_stand_in_for_all(settings, monkeypatch):
    monkeypatch.setattr(probability, "_SAMPLE_BUDGET", 2**16)
    idm, found = link(**settings), []
    for listed in (8, 10):
        monkeypatch.setattr(probability, "MAX_LISTED_USERS", listed)
        found.append([outage_ebn0_db(idm, target) for target in (0.1, 0.01)])
        probability.outage_curve.cache_clear()
    print("low by", (shortfall_db := np.subtract(*found[::-1])).round(3), "dB")
    assert -0.005 <= shortfall_db.min() <= shortfall_db.max() <= 0.02


@pytest.mark.parametrize("seed", range(8))
def test_the_least_scale_is_a_root_of_the_singular_values(seed):
    """Also where users are 80 dB apart, or ask for 30 bits from one mode, which float32 sums of squares would lose."""
    rng, (rx, tx) = np.random.default_rng(seed), [(2, 1), (4, 1), (2, 3), (1, 2)][seed % 4]
    gains, groups = complex_normal(rng, 20, 3, rx, 2 * tx).astype(np.complex64), [[0, 1], [0], [1]]
    powers, rates = 10 ** rng.uniform(-8, 0, (20, 2)), 10 ** rng.uniform(-2, 1.5, (20, 2)) / (1 + (rx == 1))
    gains[0, :, :, :tx] = 0

    def root(channel, group):
        columns = gains[channel] * np.sqrt(powers[channel] * np.isin([0, 1], group)).repeat(tx)
        modes = np.linalg.svd(columns, compute_uv=False)[:, : tx * len(group)] ** 2
        return brentq(lambda x: np.log2(1 + np.exp(x) * modes).sum() / 3 - rates[channel, group].sum(), -50, 60)

    found = needed_scale(gains, powers, rates, list(map(np.array, groups)), np.zeros(20))
    assert found[0] == np.inf
    assert np.log(found[1:]) == pytest.approx([max(root(c, each) for each in groups) for c in range(1, 20)], abs=1e-3)


def normal_approximation(snr, rate, symbols):
    dispersion = (1 - (1 + snr) ** -2) * np.log2(np.e) ** 2
    return norm.sf(np.sqrt(symbols / dispersion) * (np.log2(1 + snr) - rate))


@pytest.mark.parametrize("tx", [1, 8])
def test_the_normal_approximation_is_its_integral(tx):
    idm = link(tx_antennas=tx, code={"info_bits": 40})
    for target in (0.1, 1e-3):
        snr = idm.rate * 10 ** (outage_ebn0_db(idm, target, is_short=True) / 10)
        density = gamma(tx, scale=snr / tx).pdf
        found, _ = quad(lambda each, p=density: p(each) * normal_approximation(each, 40 / 66, 66), 1e-9, 5)
        assert found == pytest.approx(target, rel=0.01)


def test_the_normal_approximation_without_fading():
    idm = link(channel="awgn", code={"info_bits": 40})
    assert idm.outage(2, is_short=True) == pytest.approx(normal_approximation(40 / 66 * 10**0.2, 40 / 66, 66))


def test_the_normal_approximation_sums_over_eigenmodes_and_blocks():
    idm = link(tx_antennas=2, rx_antennas=2, layers=3, code={"info_bits": 40}, channel={"blocks": 2})
    snr = idm.rate * 10 ** (outage_ebn0_db(idm, 0.05, is_short=True) / 10) / 2
    modes = snr * np.linalg.svd(complex_normal(np.random.default_rng(3), 4 * DRAWS, 2, 2, 2), compute_uv=False) ** 2
    capacity, dispersion = np.log(1 + modes).sum(axis=(1, 2)) / 2, (1 - (1 + modes) ** -2).sum(axis=(1, 2)) / 2
    each = norm.sf(np.sqrt(66 / dispersion) * (capacity - idm.rate * np.log(2)))
    assert each.mean() == pytest.approx(0.05, abs=SIGMAS * each.std() / len(each) ** 0.5)


def test_a_law_with_more_dimensions_than_sobol_has():
    design = evo.Design(scheme="threaded", tx_antennas=16, rx_antennas=16, channel={"blocks": 48})
    rays, _ = scheme_of(design).law.rays(4)
    assert (abs(rays.directions(np.arange(48))) ** 2).sum(axis=(1, 2, 3)) == pytest.approx(1)


@pytest.mark.slow
def test_threaded_16x16_with_48_blocks_has_its_outage():
    """So much diversity leaves outage a step at the ergodic capacity."""
    scheme = scheme_of(evo.Design(scheme="threaded", tx_antennas=16, rx_antennas=16, channel={"blocks": 48}))
    snr = scheme.rate * 10 ** (outage_ebn0_db(scheme, 0.5) / 10) / 16
    modes = np.linalg.svd(complex_normal(np.random.default_rng(0), 2000, 16, 16), compute_uv=False) ** 2
    assert np.log2(1 + snr * modes).sum(axis=1).mean() == pytest.approx(scheme.rate, rel=0.005)


def test_a_very_low_rate_is_not_lost_in_rounding():
    """Capacity is then linear in the total gain, which has a gamma law."""
    idm = link(tx_antennas=64, rx_antennas=4, spreading=4096, rounds=4, code={"info_bits": 40})
    expected = 10 * np.log10(64 * np.log(2) / gamma(64 * 4 * 4).ppf(0.01))
    assert outage_ebn0_db(idm, 0.01) == pytest.approx(expected, abs=0.02)
