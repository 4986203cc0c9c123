import math

import numpy as np
import pytest
from statistics_checks import assert_rate

import evo
from evo._fading.outage.probability import outage_curve
from evo._laws.law import Antennas, total_gain
from evo._system.load import Load
from evo.channels import Awgn, Correlated, Fixed, Rayleigh, Relay, Rician

LAWS = [
    Rayleigh(),
    Rayleigh(blocks=3),
    Rician(k_factor=3),
    Correlated(tx_correlation=0.8),
    Correlated(mean_gains=[2, 0.9, 0.1]),
    Relay(active_probability=0.7),
]
DRAWS = 100_000


def outage(channel, antennas, rate):
    return outage_curve(channel.__law__(antennas), Load((rate,), (1.0,), 6000))


@pytest.mark.parametrize("tx", [1, 2, 4, 8])
def test_rayleigh_outage_is_the_erlang_distribution(tx):
    for snr in (3.0, 30.0, 300.0):
        x = tx * (2**2 - 1) / snr
        erlang = math.exp(-x) * sum(x**k / math.factorial(k) for k in range(tx, 120))
        assert outage(Rayleigh(), Antennas(1, tx), 2.0)(snr) == pytest.approx(erlang, rel=1e-9)


@pytest.mark.parametrize("law", LAWS, ids=repr)
@pytest.mark.parametrize("rx", [1, 2])
def test_outage_and_total_gain_match_drawn_channels(law, rx):
    antennas = Antennas(rx, 3)
    gains = law.__law__(antennas).draw(np.random.default_rng(1), DRAWS)
    for gain in (0.7 * rx, 3.0 * rx):
        assert_rate((total_gain(gains) <= gain).sum(), DRAWS, law.__law__(antennas).gain_cdf(np.array(gain)))
    for snr in (8.0 / rx, 20.0 / rx**2):
        covariance = np.eye(rx) + snr / 3 * gains @ gains.conj().swapaxes(2, 3)
        capacity = np.log2(np.linalg.det(covariance).real).mean(axis=1)
        assert_rate((capacity < 3).sum(), DRAWS, outage(law, antennas, 3.0)(snr))


def test_special_cases_are_rayleigh_far_into_the_tail():
    antennas, gains = Antennas(2, 3), np.array([1e-3, 0.1, 2.0, 9.0])
    for law in (Rician(k_factor=0), Correlated(), Relay(active_probability=1)):
        assert law.__law__(antennas).gain_cdf(gains) == pytest.approx(
            Rayleigh().__law__(antennas).gain_cdf(gains), rel=1e-4, abs=0
        )
        assert outage(law, antennas, 4.0)(100) == pytest.approx(outage(Rayleigh(), antennas, 4.0)(100), rel=0.1)


def test_correlation_is_as_stated():
    law = Correlated(tx_correlation=0.8, rx_correlation=0.3, mean_gains=[1, 4, 1])
    gains = law.__law__(Antennas(2, 3)).draw(np.random.default_rng(2), DRAWS)[:, 0]
    measured = [np.mean(gains[:, 0, 0] * gains[:, m, n].conj()) for m, n in ((0, 1), (0, 2), (1, 0))]
    assert measured == pytest.approx([0.8 * 2, 0.64, 0.3], abs=4 * 2 / DRAWS**0.5)


def test_without_fading_outage_is_a_step_at_capacity():
    assert [outage(Awgn(), Antennas(1, 2), 2.0)(snr) for snr in (2.99, 3.01)] == [1, 0]
    assert [outage(Fixed(gains=["0.6+0.8j", 0]), Antennas(1, 2), 2.0)(snr) for snr in (5.99, 6.01)] == [1, 0]
    assert outage(Fixed(gains=[0]), Antennas(1, 1), 1.0)(1e30) == 1


@pytest.mark.parametrize(
    ("channel", "message"),
    [
        ({"fading": "raleigh"}, "did you mean 'rayleigh'"),
        ({"fading": "rician"}, "channel.k_factor: missing"),
        ({"k_factor": 3}, "channel.k_factor: unknown key"),
        ({"fading": "fixed", "gains": [1]}, "channel.gains: give 2"),
        ({"fading": "fixed", "gains": [1, "nan"]}, "not a usable gain"),
        ({"fading": "correlated", "rx_correlation": 0.5}, "only one antenna"),
    ],
)
def test_bad_channels_are_named(channel, message):
    with pytest.raises(evo.InputError, match=message):
        evo.Design(tx_antennas=2, channel=channel)
