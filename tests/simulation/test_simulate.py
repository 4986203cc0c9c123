from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from designs import REFERENCE, example, tiny
from pandas.testing import assert_frame_equal
from scipy.special import ndtr
from scipy.stats import gamma

import evo
from evo._montecarlo.runner import RunOptions
from evo._simulation.threshold import find_threshold

QUIET = RunOptions(seed=1, progress=False)


def uncoded(tx=1):
    """One BPSK bit in a frame, over Rayleigh fading, so that FER has a closed form."""
    return evo.Design(scheme="alamouti", tx_antennas=tx, modulation="bpsk", symbols=tx)


def uncoded_fer(ebn0_db):
    ebn0 = 10 ** (np.asarray(ebn0_db) / 10)
    return (1 - np.sqrt(ebn0 / (1 + ebn0))) / 2


@pytest.mark.parametrize("method", ["plain", "stratified"])
def test_intervals_cover_a_closed_form(method):
    points, runs = [0, 8], 60
    curves = [evo.simulate(uncoded(), points, precision=0.2, method=method, seed=seed) for seed in range(runs)]
    truth = uncoded_fer(points)
    misses = sum((curve.fer_low > truth) | (curve.fer_high < truth) for curve in curves)
    assert (misses <= 0.05 * runs + 3 * np.sqrt(0.05 * 0.95 * runs)).all()
    estimates = np.array([curve.fer for curve in curves])
    assert (abs(estimates.mean(axis=0) - truth) < 4 * estimates.std(axis=0) / np.sqrt(runs)).all()


class Expected(ThreadPoolExecutor):
    """In place of the link, gives each cell the errors that it expects, with no noise but rounding."""

    def submit(self, _, __, batch):
        trials, rho_db = batch.size // 4, batch.point + (np.arange(400) + 0.5) / 400
        mean = frame_loss(10 ** (rho_db / 10)).reshape(4, -1).mean(axis=1)
        errors = (trials * mean + (batch.number + batch.point + np.arange(4) * 100) * 0.618 % 1).astype(int)
        return super().submit(np.column_stack, [np.full(4, trials), *[errors] * 4])


def frame_loss(rho):
    return 1 - ndtr(np.sqrt(2 * rho)) ** 128


@pytest.mark.parametrize("ebn0_db", [3, -7], ids=["rare errors", "errors beyond the first bands"])
def test_a_tight_stratified_interval_is_centred_on_the_truth(ebn0_db):
    design = uncoded().replace(rx_antennas=8, symbols=128)
    truth = gamma(8, scale=10 ** (ebn0_db / 10)).expect(frame_loss)
    precision = 0.01 if ebn0_db > 0 else 0.001
    with Expected(1) as link:
        row = evo.simulate(
            design, ebn0_db, precision=precision, max_frames=10**8, method="stratified", scheduler=link
        ).iloc[0]
    assert row.stop == "precision"
    assert row.fer_low < truth < row.fer_high
    assert row.fer == pytest.approx(truth, rel=precision / 3)


@pytest.mark.slow
def test_stratified_agrees_with_plain():
    plain, stratified = (
        evo.simulate(tiny(), [2, 8, 14], precision=0.06, method=method, per_layer=True)
        for method in ("plain", "stratified")
    )
    for metric in ("fer", "sfer"):
        widths = [curve[f"{metric}_high"] - curve[f"{metric}_low"] for curve in (plain, stratified)]
        assert (abs(plain[metric] - stratified[metric]) < np.hypot(*widths)).all()  # Four standard deviations.
    assert stratified.ber.to_numpy() == pytest.approx(plain.ber.to_numpy(), rel=0.2)
    assert (stratified.fer_layer1 > stratified.fer_layer2).all()
    assert stratified.fer.to_numpy() == pytest.approx((stratified.fer_layer1 + stratified.fer_layer2).to_numpy() / 2)


def test_scaling_the_powers_changes_nothing():
    first, second = (evo.simulate(tiny(powers=p), 6, max_frames=200, per_layer=True) for p in ([1, 2, 4], [0.5, 1, 2]))
    assert_frame_equal(first, second)


@pytest.mark.parametrize("method", ["plain", "stratified"])
def test_each_stop_rule(method):
    def run(**rule):
        return evo.simulate(tiny(), 6, method=method, **rule).iloc[0]

    by_frames, by_errors, by_width = run(max_frames=1001, precision=1e-3), run(max_errors=300), run(precision=0.07)
    assert (by_frames.stop, by_errors.stop, by_width.stop) == ("frames", "errors", "precision")
    assert 985 < by_frames.super_frames <= 1001
    assert by_errors.super_frame_errors >= 300
    assert by_width.fer_high - by_width.fer_low <= 0.14 * by_width.fer
    assert run(max_seconds=0.5).stop == "time"


def test_each_stop_rule_when_guided():
    def run(**rule):
        return evo.simulate(uncoded(), 12, method="guided", **rule).iloc[0]

    by_frames, by_errors, by_width = run(max_frames=1001, precision=1e-3), run(max_errors=300), run(precision=0.07)
    assert (by_frames.stop, by_errors.stop, by_width.stop) == ("frames", "errors", "precision")
    assert by_frames.super_frames == 1001
    assert by_errors.fer_high - by_errors.fer_low <= 2 * 1.96 / np.sqrt(300) * by_errors.fer
    assert by_width.fer_high - by_width.fer_low <= 0.14 * by_width.fer
    assert run(max_seconds=0.3).stop == "time"


def test_bers_interval_covers_a_closed_form():
    """A frame's bit errors come together, so counting bits as trials would give a tenth of the width."""
    design, runs = uncoded().replace(symbols=256), 60
    rows = [evo.simulate(design, 8, max_frames=1024, method="plain", seed=seed).iloc[0] for seed in range(runs)]
    assert sum(not r.ber_low <= uncoded_fer(8) <= r.ber_high for r in rows) <= 0.05 * runs + 3 * np.sqrt(0.05 * runs)
    assert np.mean([r.ber_high - r.ber_low for r in rows]) < 6 * np.std([r.ber for r in rows])


def test_no_errors_gives_an_upper_limit():
    row = evo.simulate(tiny(powers=[1], channel="awgn"), 30, max_frames=100).iloc[0]
    assert row.frame_errors == 0
    assert row.fer_high == pytest.approx(1 - 0.025 ** (1 / 100))


@pytest.mark.parametrize("method", ["plain", "stratified", "guided"])
def test_the_threshold_search_finds_a_closed_form(method):
    found = find_threshold(uncoded(), float(uncoded_fer(9.0)), "fer", QUIET, method=method, max_frames=40_000).ebn0_db
    assert found.low < found.value < found.high < found.low + 1.2
    assert abs(found.value - 9.0) < found.high - found.low


def test_a_target_that_is_never_reached_is_infinite():
    design = tiny(tx_antennas=4, layers=2, powers=[1, 1], scheme="idm-superposition")
    assert find_threshold(design, 1e-2, "fer", QUIET).ebn0_db.value == np.inf


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"ebn0_db": [1, np.nan]}, "ebn0_db: nan"),
        ({"ebn0_db": []}, "ebn0_db"),
        ({"ebn0_db": range(10**12)}, "ebn0_db"),
        ({"max_frames": 0}, "max_frames"),
        ({"seed": -1}, "seed"),
        ({"workers": 0}, "workers"),
        ({"method": "stratified", "max_frames": 20}, "takes at least"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(evo.InputError, match=message):
        evo.simulate(tiny(), **{"ebn0_db": 5} | arguments)


@pytest.mark.slow
@pytest.mark.parametrize("name", REFERENCE)
def test_published_designs_match_the_independent_simulation(name):
    found = find_threshold(example(name), 1e-2, "fer", QUIET)
    assert found.ebn0_db.value == pytest.approx(REFERENCE[name]["fer"], abs=0.15)


def test_only_quasi_static_rayleigh_fading_is_stratified_unasked():
    channels = ({}, {"blocks": 2}, {"fading": "rician", "k_factor": 1})
    methods = [evo.simulate(uncoded(2).replace(symbols=4, channel=c), 0, precision=0.3).method[0] for c in channels]
    assert methods == ["stratified", "plain", "plain"]
