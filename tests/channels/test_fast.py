"""Fast fading and silent antennas, against closed forms and against the link."""

import numpy as np
import pytest
from designs import example, short
from scipy.optimize import brentq
from scipy.special import exp1, ndtr

import evo
from evo._arrays import from_db, to_db
from evo._design import scheme_of

FAST = {"blocks": "symbol"}


def ergodic_capacity(snr):
    return np.exp(1 / snr) * exp1(1 / snr) / np.log(2)


@pytest.mark.parametrize("layers", [1, 3])
def test_its_limit_is_the_ergodic_capacity(layers):
    scheme = scheme_of(short(tx_antennas=1, powers=[1] * layers, channel=FAST))
    limit_db = to_db(brentq(lambda snr: ergodic_capacity(snr) - scheme.rate, 0.01, 100) / scheme.rate)
    assert scheme.capacity_ebn0_db == pytest.approx(limit_db, abs=0.01)
    assert [scheme.outage(limit_db + each) for each in (-0.02, 0.02)] == [1, 0]


def test_the_limit_of_equal_users_is_that_of_their_sum():
    users = scheme_of(short(users=3, tx_antennas=1, powers=[1] * 3, rx_antennas=2, channel=FAST))
    gains = np.random.default_rng(0).standard_normal((40_000, 2, 3, 2)) @ [1, 1j] / np.sqrt(2)
    snr = from_db(users.snr_db(users.capacity_ebn0_db))
    bits = np.linalg.slogdet(np.eye(2) + snr / 3 * gains @ gains.conj().mT)[1] / np.log(2)
    assert abs(bits.mean() - users.rate) < 4 * bits.std() / 200


def test_short_frames_count_the_variance_of_the_capacity():
    scheme = scheme_of(short(tx_antennas=1, powers=[1], channel=FAST))
    snr = from_db(scheme.snr_db(0.8)) * -np.log((np.arange(10**5) + 0.5) / 10**5)
    nats = np.log1p(snr)
    deviation = np.sqrt((nats.var() + np.mean(1 - (1 + snr) ** -2)) / scheme.frame_symbols)
    assert scheme.outage(0.8, is_short=True) == pytest.approx(
        ndtr((scheme.rate * np.log(2) - nats.mean()) / deviation), rel=0.05
    )


def test_uncoded_bits_fade_apart():
    design = evo.Design(tx_antennas=1, modulation="bpsk", code={"family": "uncoded", "info_bits": 32}, channel=FAST)
    rate = 1 - ((1 + np.sqrt(100 / 101)) / 2) ** 32
    assert abs(evo.simulate(design, 20, max_frames=8192)["fer"][0] - rate) < 4 * np.sqrt(rate / 8192)
    assert evo.assess(design, 20)["fer"][0] == pytest.approx(rate, rel=0.15)


@pytest.mark.parametrize(
    "settings",
    [
        {"tx_antennas": 2, "channel": FAST | {"fading": "correlated", "tx_correlation": 0.7, "mean_gains": [1.5, 0.5]}},
        {"tx_antennas": 1, "users": 2, "rounds": 2, "channel": FAST | {"fading": "rician", "k_factor": 2}},
    ],
)
def test_the_link_lies_within_a_seventh_of_a_decibel(settings):
    design = short(iterations=12, **settings)
    needed_db = evo.assess(design, 0, target=0.2).attrs["summary"]["fer_ebn0_db"]
    high, low = evo.assess(design, [needed_db - 0.15, needed_db + 0.15], target=0.2)["fer"]
    measured = evo.simulate(design, needed_db, max_frames=512).iloc[0]
    assert measured["fer_low"] < high
    assert measured["fer_high"] > low


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"channel": FAST, "pilots": 4}, "pilots: they say nothing"),
        ({"channel": FAST | {"taps": [1, 1], "subcarriers": 8}}, "multipath would change nothing"),
        ({"channel": FAST | {"fading": "relay", "active_probability": 0.5}}, "relays come and go"),
        ({"channel": {"blocks": "symbols"}}, "or 'symbol'"),
        ({"channel": {"fading": "correlated", "mean_gains": [0] * 4}}, "at least one"),
    ],
)
def test_what_it_does_not_go_with(settings, cause):
    with pytest.raises(evo.InputError, match=cause):
        short(**settings)


def test_a_rival_has_a_block_for_each_symbol():
    design = example("rivals/trellis-tsc-2x1").replace(symbols=32)
    fast, blocks = (
        evo.simulate(design.replace(channel={"blocks": n}), 6, max_frames=2048, method="plain") for n in ("symbol", 32)
    )
    assert fast["fer"][0] == pytest.approx(blocks["fer"][0], abs=4 * np.sqrt(0.5 / 2048))


def test_a_silent_antenna_is_as_if_it_were_not_there():
    silent = short(tx_antennas=3, channel={"fading": "correlated", "mean_gains": [1.5, 0, 1.5]})
    found, wanted = (evo.assess(each, 12).iloc[0] for each in (silent, short(tx_antennas=2)))
    assert found["outage"] == pytest.approx(wanted["outage"])
    assert found["fer"] == pytest.approx(wanted["fer"], rel=0.03)
