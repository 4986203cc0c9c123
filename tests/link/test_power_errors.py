"""Errors in the powers, against closed forms and against the link."""

import numpy as np
import pytest
from designs import short
from scipy.special import ndtr

import evo
from evo._arrays import from_db

NORMAL, WEIGHTS = np.polynomial.hermite_e.hermegauss(41)
WEIGHTS = WEIGHTS / WEIGHTS.sum()


def is_within(measured, rate, allowed=0.0):
    return abs(measured["fer"][0] - rate) <= 4 * np.sqrt(rate / measured["super_frames"][0]) + allowed * rate


def test_an_uncoded_frame_follows_the_closed_form():
    design = evo.Design(tx_antennas=1, channel="awgn", code={"family": "uncoded", "info_bits": 16}, power_error_db=2)
    rate = WEIGHTS @ (1 - ndtr(np.sqrt(2 * from_db(7 + 2 * NORMAL))) ** 16)
    assert is_within(evo.simulate(design, 7, max_frames=20_000, method="plain"), rate)
    assert evo.assess(design, 7)["fer"][0] == pytest.approx(rate, rel=0.1)
    assert evo.predict(design, np.ones((1, 1, 1)), 1 / from_db(7) / 2)[0, 0] == pytest.approx(rate, rel=0.1)


def test_each_layer_has_its_own_error_and_the_receiver_knows_it():
    design = short(tx_antennas=1, powers=[1, 2], channel="awgn", power_error_db=1, iterations=15)
    errors = np.random.default_rng(1).standard_normal((48, 2))
    nominal = design.replace(power_error_db=0)
    each = [
        evo.predict(nominal.replace(powers=powers), np.ones((1, 1, 1)), 3 / powers.sum() / from_db(4)).mean()
        for powers in from_db(errors) * [1, 2]
    ]
    rate = evo.assess(design, snr_db=4)["fer"][0]
    assert abs(np.mean(each) - rate) < 3 * np.std(each) / np.sqrt(len(each))
    assert is_within(evo.simulate(design, snr_db=4, max_frames=1024, method="plain"), rate, 0.05)


def test_what_it_does_not_go_with():
    design = short(power_error_db=0.5)
    assert "errors in the powers" in evo.assess(design, 10).attrs["summary"]["why_no_bound"]
    with pytest.raises(evo.InputError, match="power_error_db"):
        evo.transmit(design, np.zeros((1, 2, 512), int))
