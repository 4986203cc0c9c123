"""The IDM-ST link against its equations, written plainly in double precision."""

import itertools

import numpy as np
import pytest
from designs import example, short, tiny
from scipy.special import logsumexp
from statistics_checks import assert_same_rate

import evo
from evo._design import scheme_of
from evo._estimators.messages import LLR_STEPS, MEAN_STEPS
from evo._laws.law import complex_normal, directions_of
from evo._link.cancellation import SoftCancellation
from evo._link.modulator import modulator_of
from evo._link.placement import Placement
from evo._simd import LANES, short_array
from evo._simulation.links import link_of
from evo.codes import _convergence


def sources_of(design):
    return modulator_of(scheme_of(design).transmitter).sources


@pytest.fixture
def busy_shares(monkeypatch):
    """The share of the lanes that were at work, in each iteration."""
    shares, iterate = [], SoftCancellation.iterate
    monkeypatch.setattr(SoftCancellation, "iterate", lambda *given: shares.append(given[2].mean()) or iterate(*given))
    return shares


def first_lane_after_one_iteration(design, amplitude=1.0):
    """The first layer's LLRs at the next iteration, and all that they should follow from."""
    rng = np.random.default_rng(0)
    gains = amplitude * complex_normal(rng, LANES, 1, design.rx_antennas, design.tx_antennas)
    link, listener = link_of(design), scheme_of(design).system.receivers[0]
    place, none = Placement.of(scheme_of(design).law.grid, listener.hears), np.zeros((LANES, design.layers), bool)
    frames = link.observe(listener, place, link.draw(gains, rng), ~none[:, None], none)
    receiver = SoftCancellation(listener, place.resource, frames)
    receiver.iterate(np.ones(LANES, np.float32), np.ones(LANES, bool))
    receiver.estimator.begin_iteration(np.zeros(LANES, np.float32))
    llr = short_array(*sources_of(design)[0].shape)
    receiver.estimator.estimate(0, llr)
    total = np.bincount(sources_of(design)[0].ravel(), llr[..., 0].ravel() / LLR_STEPS, design.code.length + 1)
    columns = np.concatenate(frames.columns[:, 0, ..., 0]).astype(float)
    means = np.concatenate(receiver.estimator._means[..., 0], axis=1) / MEAN_STEPS
    return total, columns, means, frames.received[..., 0].astype(float), float(frames.noise[0, 0])


def gaussian_llr(y, columns, means, noise, stream):
    others = np.arange(len(columns)) != stream
    residual = y - means[others] @ columns[others]
    covariance = noise * np.eye(len(y)) + (columns[others].T * (1 - means[others] ** 2)) @ columns[others]
    h = columns[stream]
    if len(y) == 2:  # Equation (11).
        return 2 * (h @ h) * (h @ residual) / (h @ covariance @ h)
    return 2 * h @ np.linalg.solve(covariance, residual)


def per_dimension_llr(y, columns, means, noise, stream):
    """The IDM paper's (17) and (18), on each dimension."""
    h, variances = columns[stream], 1 - means**2
    variance = noise + variances @ columns**2 - h**2 * variances[stream]
    return (2 * h * (y - means @ columns + h * means[stream]) / variance).sum()


def optimal_llr(y, columns, means, noise, stream):
    signs = np.array(list(itertools.product([1, -1], repeat=len(columns))))
    prior = np.delete(np.log(np.maximum((1 + signs * means) / 2, 3e-8)), stream, axis=1).sum(axis=1)
    metric = prior - ((y - signs @ columns) ** 2).sum(axis=1) / (2 * noise)
    return logsumexp(metric[signs[:, stream] > 0]) - logsumexp(metric[signs[:, stream] < 0])


FORMULAS = {"gaussian": gaussian_llr, "per-dimension": per_dimension_llr, "optimal": optimal_llr}


@pytest.mark.parametrize("estimator", FORMULAS)
@pytest.mark.parametrize("rx", [1, 2])
@pytest.mark.parametrize("modulation", ["qpsk", "bpsk"])
@pytest.mark.parametrize("scheme", ["idm-repetition", "idm-superposition"])
def test_estimators_match_their_equations(estimator, rx, modulation, scheme):
    design = tiny(estimator=estimator, rx_antennas=rx, modulation=modulation, scheme=scheme)
    total, columns, means, received, noise = first_lane_after_one_iteration(design)
    formula, expected = FORMULAS[estimator], np.zeros_like(total)
    for (symbol, stream), bit in np.ndenumerate(sources_of(design)[0]):
        expected[bit] += formula(received[symbol], columns, means[symbol], noise, stream)
    assert total == pytest.approx(expected, rel=2e-3, abs=2e-3)


@pytest.mark.parametrize(
    "settings",
    [
        {"users": 2, "layers": 2, "spreading": 2},
        {"channel": {"blocks": 3}, "pilots": 2},
        {"layers": 2, "schedule": "parallel"},
        {"powers": [1, 9], "receiver": "hard-sic"},
    ],
)
def test_with_real_gains_and_bpsk_the_two_papers_estimators_are_one(settings):
    """Pilots make the estimated gains complex, so there the two only agree closely."""
    design = evo.Design(**{"tx_antennas": 2, "modulation": "bpsk", "code": {"info_bits": 64}} | settings)
    law = scheme_of(design).law
    gains = 0.8 * law.draw(np.random.default_rng(1), 512).real.astype(complex)
    ours, theirs = (
        link_of(design.replace(estimator=each), 3.0).bit_errors(gains, np.random.default_rng(2)) > 0
        for each in ("gaussian", "per-dimension")
    )
    assert 0.1 < ours.mean() < 0.9
    assert (ours != theirs).mean() <= (0.1 if design.pilots else 0.002)


def test_rebuilt_sums_match_too():
    design = tiny(tx_antennas=4, layers=2, powers=[1, 1], scheme="idm-superposition")  # It never decodes.
    total, columns, means, received, noise = first_lane_after_one_iteration(design, amplitude=100)
    expected = np.zeros_like(total)
    for (symbol, stream), bit in np.ndenumerate(sources_of(design)[0]):
        expected[bit] += gaussian_llr(received[symbol], columns, means[symbol], noise, stream)
    assert total[:-1] == pytest.approx(expected[:-1], rel=2e-3, abs=2e-3)


@pytest.mark.parametrize(("scheme", "copies"), [("idm-repetition", 5), ("idm-superposition", 1)])
def test_every_coded_bit_is_sent_as_often_as_the_scheme_says(scheme, copies):
    design = tiny(tx_antennas=5, scheme=scheme, code={"info_bits": 41})
    assert design.code.length == 135
    for sources in sources_of(design):
        assert set(np.bincount(sources.ravel())[:135]) == {copies}


def test_one_antenna_over_awgn_is_the_code_alone():
    design = evo.Design(tx_antennas=1, channel="awgn", iterations=10, code={"info_bits": 512})
    measured = evo.simulate(design, 0.5, max_frames=4096, max_errors=10**6)
    assert_same_rate(measured.frame_errors[0], measured.frames[0], 500, 4126)  # From IT++ 4.3.1.


def test_refilled_lanes_decode_as_fresh_ones_do(busy_shares):
    design, rng = short(), np.random.default_rng(0)
    gains = 0.9 * complex_normal(rng, 6 * LANES, 1, 1, 4)
    link = link_of(design)
    together = link.bit_errors(gains, np.random.default_rng(1))
    assert np.mean(busy_shares) > 0.5
    stream = np.random.default_rng(1)
    apart = np.concatenate([link_of(design).bit_errors(part, stream) for part in np.split(gains, 6)])
    assert 0.1 < (together > 0).mean() < 0.9
    assert np.array_equal(together, apart)


def test_stopping_early_changes_no_outcome(monkeypatch, busy_shares):
    gains = 0.9 * complex_normal(np.random.default_rng(0), 8 * LANES, 1, 1, 4)
    errors, early = link_of(short()).bit_errors(gains, np.random.default_rng(1)), sum(busy_shares)
    monkeypatch.setattr(_convergence, "SURE_VARIANCE", -1)
    monkeypatch.setattr(_convergence, "RESTING_CHANGE", -1)
    assert np.array_equal(errors > 0, link_of(short()).bit_errors(gains, np.random.default_rng(1)) > 0)
    assert early < (sum(busy_shares) - early) / 2


@pytest.mark.parametrize("code", [evo.codes.NrLdpc(38, 42), evo.codes.NrLdpc(53, 58)], ids=str)
def test_decoding_goes_on_while_bits_that_are_not_sent_are_in_doubt(code):
    data = np.random.default_rng(1).integers(2, size=(LANES, code.info_bits))
    assert (code.decode(20.0 - 40 * code.encode(data), iterations=1) != data).any()
    design = evo.Design(tx_antennas=1, spreading=2, channel="awgn", code=code)
    assert evo.simulate(design, 30, max_frames=512, seed=1).frame_errors[0] == 0
    assert evo.assess(design, 30).fer[0] < 1e-6


@pytest.mark.parametrize("changes", [{}, {"rx_antennas": 2}, {"estimator": "optimal"}, {"modulation": "bpsk"}], ids=str)
def test_extreme_snr_and_an_odd_length(changes):
    design = tiny(powers=[1, 8], iterations=20, code={"info_bits": 201}, **changes)
    curve = evo.simulate(design, [-100, 300], max_frames=17)
    assert list(curve.sfer) == [1, 0]
    assert curve.ber[0] == pytest.approx(0.5, abs=4 * 0.5 / np.sqrt(17 * 402))


def test_a_zero_gain_is_only_a_lost_antenna():
    rates = [
        evo.simulate(tiny(channel={"fading": "fixed", "gains": gains}, powers=[1]), 20, max_frames=1).fer[0]
        for gains in ([0, 1], [0, 0])
    ]
    assert rates == [0, 1]


@pytest.mark.parametrize("rho_db", [30, 40, 60, 100])
def test_frames_stay_decoded_at_high_snr(rho_db):
    design, rng = example("2x1-r4").replace(code={"info_bits": 1024}), np.random.default_rng(0)
    directions = directions_of(complex_normal(rng, 2 * LANES, 1, 1, 2))
    assert not link_of(design).bit_errors(directions * 10 ** (rho_db / 20), rng).any()


def test_two_wrong_copies_do_not_outvote_a_decoder_that_is_sure():
    """While layers clear, both copies of a bit are now and then confidently wrong. A tie lost 1 frame in 600."""
    design = evo.Design(tx_antennas=2, powers=[1, 2.24, 5, 12, 34], feedback="decoder", code={"info_bits": 512})
    point = evo.simulate(design, 40, max_frames=4096, method="plain", seed=1, workers=1, progress=False)
    assert point.super_frame_errors[0] == 0
