"""Floors and cliffs, which a prediction measures. The references are plain simulations, on other frames."""

import math

import numpy as np
import pytest
from designs import example, short

import evo
from evo._prediction import trial

pytestmark = [pytest.mark.with_trials, pytest.mark.filterwarnings("ignore::evo.AccuracyWarning")]

THREE_USERS = {
    "users": 3,
    "code": {"info_bits": 512},
    "channel": {"fading": "fixed", "gains": [1, "0.818+0.472j", "0.446+0.772j"]},
}


def test_a_floor_is_measured_once_and_says_so(monkeypatch):
    design = evo.Design(**THREE_USERS)
    curve = evo.assess(design, [0, 30], per_layer=True, ber=True, metric="fer")
    floor = curve.attrs["summary"]["measured"]["floor"]
    assert floor["super_frame_errors"] >= 150
    assert curve.fer[0] > 0.99
    assert curve.fer[1] == pytest.approx(0.2058, rel=3 / math.sqrt(floor["super_frame_errors"]))
    assert curve.fer[1] == pytest.approx(floor["fer"], rel=0.1)
    assert 0.01 < curve.ber[1] / curve.fer[1] < 0.5

    trial._saved_rounds.cache_clear()
    monkeypatch.setattr(trial, "_run_round", None)
    assert evo.assess(design, [0, 30], per_layer=True, ber=True, metric="fer").equals(curve)


@pytest.mark.parametrize("damage", ["", "[[1, 2]]", "7", '{"a": 1}', '[["x"], null]'])
def test_a_damaged_cache_changes_nothing(damage, tmp_path, monkeypatch):
    monkeypatch.setenv("EVO_CACHE_DIR", str(tmp_path))
    idm = evo._design.scheme_of(short(tx_antennas=1, powers=[1], iterations=4))
    options = evo._montecarlo.runner.RunOptions(progress=False)
    first = trial.run_trial(idm, -20.0, 0.1, options)
    next(tmp_path.glob("link-*")).write_text(damage)
    trial._saved_rounds.cache_clear()
    assert np.array_equal(trial.run_trial(idm, -20.0, 0.1, options).counts, first.counts)


def test_designs_with_no_floor_run_no_link(monkeypatch):
    monkeypatch.setattr(trial, "_run_round", None)
    for design in (example("4x1-r2"), example("4x1-r4"), short(), short(tx_antennas=1, powers=[1], channel="awgn")):
        assert evo.assess(design).attrs["summary"]["measured"] == {}
    assert evo.assess(evo.Design(**THREE_USERS), 30, model="mean").attrs["summary"]["measured"] == {}


def test_the_floor_of_an_earlier_round_is_measured():
    curve = evo.assess(evo.Design(**THREE_USERS, rounds=2), 40, target=0.1)
    assert "rounds" in curve.attrs["summary"]["measured"]
    assert curve.fer_round1[0] == pytest.approx(0.2058, rel=0.3)
    assert curve.fer_round1[0] <= curve.mean_rounds[0] - 1 <= 3 * curve.fer_round1[0]


def test_a_cliff_is_measured_near_the_target():
    design = short(tx_antennas=2, powers=[1], modulation="16qam", channel="awgn")
    curve = evo.assess(design, snr_db=[4.85, 5.25], target=0.1)
    assert "curve" in curve.attrs["summary"]["measured"]
    assert curve.fer[0] > 0.029 > curve.fer[1]  # The link's, at 5.05 dB.


@pytest.mark.slow
def test_an_answer_that_the_trials_move_is_checked_where_it_lands():
    code = {"family": "uncoded", "info_bits": 128}
    settings = {"tx_antennas": 2, "rx_antennas": 2, "layers": 2, "schedule": "parallel", "iterations": 20}
    curve = evo.assess(evo.Design(**settings, code=code, channel={"blocks": "symbol"}), 20.4, target=0.1)
    assert "check" in curve.attrs["summary"]["measured"]
    assert curve.fer[0] == pytest.approx(0.183, rel=3 * trial._PRECISION)


@pytest.mark.slow
def test_estimated_lines_of_sight():
    code = {"family": "nr-transport-block", "info_bits": 608, "length": 1440, "bits_per_symbol": 1}
    channel = {"fading": "rician", "k_factor": 20}
    design = evo.Design(users=3, rx_antennas=2, pilots=16, iterations=20, code=code, channel=channel)
    assert 1 / 1.3 < evo.assess(design, 6.25).fer[0] / 0.0197 < 1.3


@pytest.mark.slow
def test_a_curve_in_doubt_has_its_floor_measured():
    grant = {"mcs": 4, "prbs": 4, "rx_antennas": 2, "profile": "tdlc300", "doppler_hz": 100, "rounds": 1}
    layers = {"powers": [1, 1.599, 2.557], "interleave": True, "receiver": "iterative", "iterations": 20}
    assert 2.6e-4 < evo.assess(evo.nr.link(**grant, **layers), 29).fer[0] < 1.9e-3  # The link's interval.


@pytest.mark.slow
def test_a_floor_of_short_frames():
    curve = evo.assess(evo.Design(tx_antennas=2, powers=[1, 1.5], code={"info_bits": 104}), 35)
    assert 1 / 1.3 < curve.fer[0] / 2.3e-4 < 1.3


@pytest.mark.slow
@pytest.mark.parametrize("name", ["own-code", "punctured-convolutional"])
def test_a_false_floor_goes(name):
    assert evo.assess(example(f"codes/{name}"), 40).fer[0] < 1e-3  # 3000 super-frames show no error.
