import numpy as np
import pytest
from scipy import stats
from statistics_checks import assert_rate

import evo
from evo._design import scheme_of
from evo._laws.law import complex_normal
from evo._rivals.layered.nulling import suppress_later
from evo._simulation.links import link_of


def d_blast(**settings):
    return evo.Design(**{"scheme": "d-blast", "tx_antennas": 4, "rx_antennas": 4} | settings)


def lost(design, ebn0_db, frames):
    rng = np.random.default_rng(1)
    gains = scheme_of(design).law.draw(rng, frames) * np.sqrt(scheme_of(design).rho_per_gain(ebn0_db))
    return link_of(design).bit_errors(gains, rng) > 0


def test_layers_lie_on_diagonals_and_the_rate_counts_the_idle_corners():
    design = d_blast(tx_antennas=3, diagonals=2, code={"info_bits": 1})
    assert (scheme_of(design)._layout.bit_at.T // 6).tolist() == [
        [-1, -1, -1, -1, 0, 0, 1, 1],
        [-1, -1, 0, 0, 1, 1, -1, -1],
        [0, 0, 1, 1, -1, -1, -1, -1],
    ]
    assert design.rate == 2 / 8
    assert d_blast().rate == 4 * 48 / 175


@pytest.mark.parametrize(("modulation", "diagonals"), [("bpsk", 1), ("bpsk", 5), ("qpsk", 3)])
def test_error_free_feedback_matches_craigs_integral(modulation, diagonals):
    """Two codewords differ in 2, 2 and 1 bits on antennas that keep 4, 3 and 2 receive dimensions."""
    settings = {"modulation": modulation, "diagonals": diagonals, "code": {"info_bits": 1}}
    errors = lost(d_blast(tx_antennas=3, feedback="error-free", **settings), -2, 16384)
    snr = 10**-0.2 / 6 / np.sin((np.arange(1000) + 0.5) * np.pi / 2000) ** 2
    expected = np.mean((1 + 2 * snr) ** -7 * (1 + snr) ** -2) / 2
    for layer in errors.T:
        assert_rate(layer.sum(), len(layer), expected)


def test_real_feedback_differs_only_after_a_wrong_decision():
    real, ideal = (lost(d_blast(feedback=each, diagonals=6), 0, 1024) for each in ("real", "error-free"))
    follows_no_error = np.cumsum(ideal, axis=1) - ideal == 0
    assert (real == ideal)[follows_no_error].all()
    assert real.sum() > 1.1 * ideal.sum() > 100


def test_filling_bits_are_cancelled_at_any_snr():
    design = d_blast(modulation="qpsk", code={"info_bits": 43}, channel={"blocks": 3})
    assert not lost(design, 300, 20).any()
    assert lost(design, -100, 20).all()
    assert lost(design, -np.inf, 20).all()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"rx_antennas": 3}, "rx_antennas: .* not 3; add some, or use the receiver 'mmse'"),
        ({"receiver": "map"}, "receiver: "),
        ({"diagonals": 65}, "diagonals: .* 64"),
        ({"iterations": 4}, "iterations: unknown key"),
    ],
)
def test_bad_input(settings, message):
    with pytest.raises(evo.InputError, match=message):
        d_blast(**settings)


@pytest.mark.parametrize("rx", [2, 5])
def test_the_mmse_filters_reach_the_capacity(rx):
    gains, n0 = complex_normal(np.random.default_rng(2), 3, 2, rx, 4), np.array([0.01, 1, 5])
    sinr = np.vecdot(suppress_later(gains, n0), gains, axis=2).real / n0[:, None, None]
    capacity = np.linalg.slogdet(np.eye(rx) + gains @ gains.conj().mT / n0[:, None, None, None])[1]
    np.testing.assert_allclose(np.log1p(sinr).sum(axis=2), capacity)


def test_mmse_on_one_receive_antenna_errs_as_a_sum_over_the_interferers_says():
    """The first diagonal sends 1 1 0 from antenna 2 alone, and 1 1 1 from antenna 1 beside the second diagonal."""
    design = d_blast(tx_antennas=2, rx_antennas=1, receiver="mmse", diagonals=2, code={"info_bits": 1})
    layout, word, (h1, h2) = scheme_of(design)._layout, design.code.encode([1]), (0.5, 0.35)
    gains = np.tile(np.array([h1, h2]) * np.sqrt(layout.occupancy), (32768, 1, 1, 1))
    errors = link_of(design).bit_errors(gains, np.random.default_rng(3))[:, 0]

    is_first = layout.stream[0] == 0
    weight = word * np.where(is_first, h1 / (1 + h2**2), h2)
    beside = layout.bit_at[layout.symbol[0], 1][is_first] - 6
    pushes = [h2 * weight[is_first] @ (1 - 2.0 * other[beside]) for other in (0 * word, word)]
    margins = weight @ np.where(is_first, h1, h2) + np.outer([1, -1], pushes)
    assert_rate(errors.sum(), len(errors), stats.norm.sf(margins / np.sqrt(weight @ weight / 2)).mean())


def test_mmse_beats_nulling_which_stays_the_default():
    assert d_blast(receiver="Zero-Forcing") == d_blast()
    assert lost(d_blast(), 0, 512).sum() > 2 * lost(d_blast(receiver="mmse"), 0, 512).sum() > 0
    assert not lost(d_blast(receiver="mmse", modulation="64qam"), 300, 20).any()


@pytest.mark.parametrize(("rx", "blocks"), [(4, 1), (6, 1), (4, 3), (2, 1)])
def test_the_code_metrics_are_table_1s_and_the_least_of_every_codeword(rx, blocks):
    design = d_blast(rx_antennas=rx, receiver="mmse", code={"info_bits": 10}, channel={"blocks": blocks})
    words = design.code.encode(np.arange(1, 1024)[:, None] >> np.arange(10) & 1).astype(int)
    touched = words @ np.eye(4 * blocks, dtype=int)[scheme_of(design)._layout.link] > 0
    assert evo.code_metrics(design) == {
        "transmit_diversity": touched.sum(axis=2).min(),
        "least_symbol_diversity": max(rx - 3, 0),
        "greatest_symbol_diversity": rx,
        "zero_forcing_diversity": (touched @ np.tile(np.arange(rx - 3, rx + 1).clip(0), blocks)).min(),
    }
