"""Alamouti's code and maximum-ratio combining, alone and with TCM."""

import itertools
from math import comb

import numpy as np
import pytest
from scipy.stats import norm
from statistics_checks import SIGMAS, assert_rate

import evo
from evo._design import scheme_of
from evo._laws.law import complex_normal
from evo._rivals.alamouti import combine, in_pairs
from evo._rivals.trellis.channel import transmit
from evo._rivals.trellis.tcm import PARITY_CHECKS, gray_psk, ungerboeck_code


def measure(ebn0_db, frames, **settings):
    design = evo.Design(scheme="alamouti", **settings)
    return evo.simulate(design, ebn0_db, max_frames=frames, method="plain", seed=1, workers=1, progress=False).iloc[0]


def diversity_ber(branch_snr, branches):
    """BPSK over equal, independent Rayleigh branches."""
    p = (1 - np.sqrt(branch_snr / (1 + branch_snr))) / 2
    return p**branches * sum(comb(branches - 1 + k, k) * (1 - p) ** k for k in range(branches))


@pytest.mark.parametrize("modulation", ["bpsk", "qpsk"])
def test_uncoded_psk_in_noise_alone(modulation):
    point = measure(4, 4096, tx_antennas=1, modulation=modulation, channel={"fading": "awgn"})
    expected = norm.sf(np.sqrt(2 * 10**0.4))
    assert round(expected, 4) == 0.0125
    assert_rate(point.bit_errors, 4096 * 130 * (2 if modulation == "qpsk" else 1), expected)


@pytest.mark.parametrize("modulation", ["bpsk", "qpsk"])
@pytest.mark.parametrize(
    ("tx", "rx", "blocks", "ebn0_db"),
    [(1, 1, 1, 8), (1, 2, 1, 3), (1, 4, 3, -2), (2, 1, 1, 6), (2, 2, 1, 1), (2, 3, 3, -2)],
)
def test_the_closed_form_in_rayleigh_fading(tx, rx, blocks, ebn0_db, modulation):
    frames = 60_000
    settings = {"modulation": modulation, "symbols": 2 * blocks, "channel": {"blocks": blocks}}
    point = measure(ebn0_db, frames, tx_antennas=tx, rx_antennas=rx, **settings)
    expected = diversity_ber(10 ** (ebn0_db / 10) / tx, tx * rx)
    # At worst, all the bits that share a fade fail together.
    assert abs(point.ber - expected) < SIGMAS * np.sqrt(expected / (frames * blocks))


def test_neighbours_in_8psk_differ_in_one_bit():
    phases = np.angle(gray_psk(8).encode(np.arange(8)[None])[0, :, 0])
    around = np.argsort(phases)
    np.testing.assert_allclose(np.diff(phases[around]), np.pi / 4)
    assert (np.bitwise_count(around ^ np.roll(around, 1)) == 1).all()


@pytest.mark.parametrize(("states", "distance"), [(4, 4.0), (8, 4.586), (16, 5.172), (32, 5.757), (64, 6.343)])
def test_tcm_has_ungerboecks_free_distance(states, distance):
    design = evo.Design(scheme="alamouti", code={"states": states})
    expected = {"minimum_rank": 2, "minimum_determinant": distance**2, "minimum_trace": 2 * distance}
    assert scheme_of(design).code_metrics() == pytest.approx(expected, rel=3e-4)
    assert 1.9 < design.rate < 2


@pytest.mark.parametrize("states", PARITY_CHECKS)
def test_tcm_codewords_meet_their_parity_check(states):
    inputs = np.random.default_rng(1).integers(4, size=(1, 50))
    phases = np.rint(np.angle(ungerboeck_code(states).encode(inputs)[0, :, 0]) * 4 / np.pi).astype(int) % 8
    np.testing.assert_array_equal(phases[:50] >> 1, inputs[0])
    checks = [np.convolve(phases >> j & 1, h >> np.arange(7) & 1) for j, h in enumerate(PARITY_CHECKS[states])]
    assert not (sum(checks) % 2).any()


@pytest.mark.parametrize(("rx", "blocks"), [(1, 1), (3, 3)])
def test_combining_then_decoding_finds_the_nearest_of_all_codewords(rx, blocks):
    code, rng = ungerboeck_code(8), np.random.default_rng(2)
    candidates = np.array(list(itertools.product(range(4), repeat=6 - code.tail_steps)))
    codewords = in_pairs(code.encode(candidates)[..., 0])
    chosen = rng.integers(len(candidates), size=100)
    gains = 0.5 * complex_normal(rng, len(chosen), blocks, rx, 2)
    received = transmit(codewords[chosen], gains, rng)
    images = np.einsum("ftij,ctj->fcti", gains.repeat(6 // blocks, axis=1), codewords)
    nearest = (abs(received[:, None] - images) ** 2).sum(axis=(2, 3)).argmin(axis=1)
    assert 0 < np.mean(nearest != chosen) < 0.95
    np.testing.assert_array_equal(code.decode(*combine(received, gains)), candidates[nearest])


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"tx_antennas": 4}, "tx_antennas: .* 2"),
        ({"symbols": 129}, "symbols: .* multiple of 2"),
        ({"channel": {"blocks": 2}}, "symbols: .* multiple of 4"),
        ({"symbols": 2, "code": "tcm"}, "symbols: this code's tail"),
        ({"modulation": "16qam"}, "modulation: .*'8psk'"),
        ({"modulation": "qpsk", "code": "tcm"}, "modulation: TCM sends '8psk'"),
        ({"code": {"states": 5}}, "code.states: .* 64"),
        ({"code": "turbo"}, "code.family: .*'tcm'"),
    ],
)
def test_bad_settings_name_their_field(settings, message):
    with pytest.raises(evo.InputError, match=f"^{message}"):
        evo.Design(scheme="alamouti", **settings)
