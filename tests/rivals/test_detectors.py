"""The layered schemes' constellations and soft detectors, against sums over everything that could be sent."""

import itertools

import numpy as np
import pytest
from scipy import special

import evo
from evo._design import scheme_of
from evo._laws.law import complex_normal
from evo._rivals.layered.constellation import points_of
from evo._rivals.layered.signal import as_columns
from evo._simd import LANES, lane_array, to_lanes


def constellation(bits):
    return np.array([1, 1j]) @ points_of(bits).reshape(2, -1)


def labels_bits(bits):
    return np.arange(1 << bits)[:, None] >> np.arange(bits) & 1


def extrinsics(log_likelihood, prior):
    bits = labels_bits(len(prior))
    metric = log_likelihood - bits @ prior
    return [special.logsumexp(metric[bit == 0]) - special.logsumexp(metric[bit == 1]) for bit in bits.T] - prior


def papers_filter(gains, noise, variances, antenna):
    """Equations (6) to (11), in which B - F·Fᴴ is the covariance of the other antennas."""
    own, others = gains[:, antenna], np.delete(gains, antenna, 1)
    covariance = others * np.delete(variances, antenna) @ others.conj().T + noise * np.eye(len(gains))
    return np.linalg.solve(np.outer(own, own.conj()) + covariance, own)


def expected_llr(receiver, gains, noise, received, prior):
    """`prior` is `(antennas, bits)`."""
    tx, bits = prior.shape
    points = constellation(bits)
    if receiver == "map":
        sent = np.array(list(itertools.product(points, repeat=tx)))[:, ::-1]
        return extrinsics(-(abs(received - sent @ gains.T) ** 2).sum(axis=1) / noise, prior.ravel())
    chances = special.softmax(-prior @ labels_bits(bits).T, axis=1)
    means = chances @ points
    variances, found = chances @ abs(points) ** 2 - abs(means) ** 2, []
    for a in range(tx):
        weights = (papers_filter(gains, noise, variances, a) if receiver == "mmse" else gains[:, a]).conj()
        through = weights @ gains
        output = weights @ received - np.delete(through * means, a).sum()
        spread = np.delete(abs(through) ** 2 * variances, a).sum() + noise * np.vdot(weights, weights).real
        found.append(extrinsics(-(abs(output - through[a] * points) ** 2) / spread, prior[a]))
    return np.concatenate(found)


@pytest.mark.parametrize(("bits", "distance"), [(1, 4), (2, 2), (3, 2 - np.sqrt(2)), (4, 4 / 10), (6, 4 / 42)])
def test_constellations_have_unit_energy_and_neighbours_that_differ_in_one_bit(bits, distance):
    points = constellation(bits)
    squares = abs(points[:, None] - points) ** 2 + 9 * np.eye(len(points))
    assert np.mean(abs(points) ** 2) == pytest.approx(1)
    np.testing.assert_allclose(squares.min(axis=1), distance, rtol=1e-5)
    assert (np.bitwise_count(np.bitwise_xor(*np.nonzero(squares < 1.01 * distance))) == 1).all()


SHAPES = [
    (4, 4, "bpsk", 1),
    (3, 2, "qpsk", 2),
    (2, 1, "bpsk", 3),
    (2, 3, "8psk", 2),
    (3, 2, "16qam", 1),
    (2, 2, "64qam", 1),
]


@pytest.mark.parametrize(
    ("receiver", "tx", "rx", "modulation", "blocks"),
    [*((each, *shape) for each in ("mmse", "map", "soft-canceller") for shape in SHAPES), ("mmse", 8, 8, "qpsk", 1)],
)
def test_a_detector_gives_the_extrinsics_of_its_definition(receiver, tx, rx, modulation, blocks):
    settings = {"tx_antennas": tx, "rx_antennas": rx, "modulation": modulation, "channel": {"blocks": blocks}}
    scheme = scheme_of(evo.Design(scheme="threaded", receiver=receiver, code={"info_bits": 4}, **settings))
    rng, layout = np.random.default_rng(1), scheme._layout
    signal = scheme._signal(2 * complex_normal(rng, LANES, blocks, rx, tx))
    reception = next(signal.receptions(rng))
    prior, llr = rng.normal(0, 3, reception.sent.shape), lane_array(*layout.symbol.shape)
    scheme._new_detector().detect(reception, np.exp(prior).astype(np.float32), llr)

    for lane, (t, bits) in itertools.product((0, 9), enumerate(layout.bit_at)):
        received = np.array([1, 1j]) @ reception.received[t, :, lane].reshape(2, rx)
        channel = signal.gains[lane, t * blocks // layout.symbols], 2 * reception.noise[0, lane]
        expected = expected_llr(receiver, *channel, received, prior[..., lane].ravel()[bits].reshape(tx, -1))
        found = llr[..., lane].ravel()[bits]
        np.testing.assert_allclose(found.clip(-40, 40), expected.clip(-40, 40), rtol=2e-3, atol=2e-3)


@pytest.mark.parametrize("modulation", ["bpsk", "qpsk", "8psk", "16qam", "64qam"])
def test_what_arrives_is_the_constellation_through_the_gains(modulation):
    scheme = scheme_of(evo.Design(scheme="threaded", tx_antennas=3, rx_antennas=2, modulation=modulation))
    rng, bits = np.random.default_rng(2), scheme._symbol_bits
    signal = scheme._signal(1e9 * complex_normal(rng, 1, 1, 2, 3))
    reception = next(signal.receptions(rng))
    labels = (reception.sent[..., 0].ravel()[scheme._layout.bit_at] < 0).reshape(-1, 3, bits) @ 2 ** np.arange(bits)
    received = reception.received[:, :2, 0] + 1j * reception.received[:, 2:, 0]
    np.testing.assert_allclose(received, constellation(bits)[labels] @ signal.gains[0, 0].T, atol=1e-6)


def test_a_fixed_filter_gives_16qam_its_exact_llrs():
    scheme = scheme_of(evo.Design(scheme="threaded", tx_antennas=1, rx_antennas=2, modulation="16qam"))
    rng = np.random.default_rng(3)
    signal, llr = scheme._signal(2 * complex_normal(rng, 1, 1, 2, 1)), lane_array(100)
    reception = next(signal.receptions(rng))
    signal.filter(reception, 0, to_lanes(as_columns(signal.gains)), llr)
    for samples, bits in zip(reception.received[..., 0], scheme._layout.bit_at, strict=True):
        channel = signal.gains[0, 0], 2 * reception.noise[0, 0]
        expected = expected_llr("map", *channel, samples[:2] + 1j * samples[2:], np.zeros((1, 4)))
        np.testing.assert_allclose(llr[bits, 0], expected, rtol=1e-3, atol=1e-3)
