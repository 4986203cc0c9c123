"""Space-time trellis codes: the encoder, the decoder, the design criteria and the error rates."""

import itertools

import numpy as np
import pytest
from statistics_checks import SIGMAS

import evo
from evo._design import scheme_of
from evo._laws.law import complex_normal
from evo._rivals.trellis import criteria
from evo._rivals.trellis.channel import transmit
from evo._rivals.trellis.tables import GENERATORS, from_generators
from evo._simulation.links import link_of

STATES = (4, 8, 16, 32)
# From an independent simulation, to ±0.2 dB: receive antennas, FER, and the SNR in dB for each number of states.
TSC_SNR_DB = [
    (1, 0.1, (15.0, 14.2, 13.4, 13.2)),
    (1, 0.01, (20.5, 19.9, 19.0, 18.9)),
    (2, 0.1, (9.9, 8.1, 7.5, 7.0)),
    (2, 0.01, (13.2, 11.6, 11.0, 10.5)),
]
CODES = [
    GENERATORS["tsc"][2][8],
    GENERATORS["tsc"][2][32],
    GENERATORS["cvy"][3][4],
    GENERATORS["cvy"][4][16],
    ("11 01 11",),
    ("04 40", "02 20", "05 10"),
    ("22", "01 13"),
]


def trellis(family="tsc", states=4, **settings):
    return evo.Design(scheme="trellis", code={"family": family, "states": states}, **settings)


def by_convolution(generators, inputs):
    """The definition, with no trellis: each bit stream is convolved with its generator."""
    taps = [np.array([list(map(int, group)) for group in each.split()]) for each in generators]
    frames, steps = inputs.shape
    phases = np.zeros((frames, steps + max(map(len, taps)) - 1, taps[0].shape[1]))
    for position, groups in enumerate(taps[::-1]):
        for delay, digits in enumerate(groups):
            phases[:, delay : delay + steps] += (inputs >> position & 1)[:, :, None] * digits
    return np.exp(2j * np.pi * phases / 2 ** len(taps))


def every_frame(generators, bits):
    return np.array(list(itertools.product(range(2 ** len(generators)), repeat=bits // len(generators))))


def test_the_four_state_code_is_delay_diversity():
    sent = from_generators(GENERATORS["tsc"][2][4]).encode(np.array([[2, 1, 3, 0, 1]]))
    np.testing.assert_allclose(sent[0].T, 1j ** np.array([[0, 2, 1, 3, 0, 1], [2, 1, 3, 0, 1, 0]]), atol=1e-12)


def test_the_8_state_cvy_code_is_that_of_cho_kim_yang_and_kang():
    """From "MIMO-OFDM Wireless Communications with MATLAB", where b is a symbol's high bit and a its low one."""
    symbols = np.random.default_rng(0).integers(4, size=60)
    (b, b1), (a, a1, a2) = (
        [np.pad(bit, (d, 2 - d)) for d in range(n)] for bit, n in ((symbols >> 1, 2), (symbols & 1, 3))
    )
    phases = np.array([2 * b + 2 * b1 + 2 * a + a1, 2 * b + b1 + 2 * a1 + 2 * a2]) % 4
    np.testing.assert_allclose(
        from_generators(GENERATORS["cvy"][2][8]).encode(symbols[None])[0].T, 1j**phases, atol=1e-12
    )


@pytest.mark.parametrize("generators", CODES)
@pytest.mark.parametrize(("rx", "blocks"), [(1, 1), (3, 2)])
def test_the_decoder_picks_the_nearest_of_all_codewords(generators, rx, blocks):
    code, candidates, rng = from_generators(generators), every_frame(generators, 6), np.random.default_rng(1)
    codewords = by_convolution(generators, candidates)
    np.testing.assert_allclose(code.encode(candidates), codewords, atol=1e-12)

    chosen = rng.integers(len(candidates), size=203)
    gains = 0.4 * complex_normal(rng, len(chosen), blocks, rx, code.antennas)
    received = transmit(codewords[chosen], gains, rng)
    steps = received.shape[1]
    images = np.einsum("ftij,ctj->fcti", gains[:, (np.arange(steps) >= steps / blocks).astype(int)], codewords)
    nearest = (abs(received[:, None] - images) ** 2).sum(axis=(2, 3)).argmin(axis=1)
    assert 0 < np.mean(nearest != chosen) < 0.95
    np.testing.assert_array_equal(code.decode(received, gains), candidates[nearest])


@pytest.mark.parametrize(
    ("family", "antennas", "traces", "determinants"),
    [
        ("tsc", 2, (4, 8, 8, 12), (4, 12, 12, 12)),
        ("cvy", 2, (10, 12, 16, 16), (4, 8, 8, 20)),
        ("cvy", 3, (16, 20, 24, 24), None),
        ("cvy", 4, (20, 26, 32, 36), None),
    ],
)
def test_the_published_distances(family, antennas, traces, determinants):
    found = [scheme_of(trellis(family, states, tx_antennas=antennas)).code_metrics() for states in STATES]
    assert tuple(each["minimum_trace"] for each in found) == traces
    if determinants:
        assert [(each["minimum_rank"], each["minimum_determinant"]) for each in found] == [(2, d) for d in determinants]


@pytest.mark.parametrize("generators", [*CODES, ("11 11",), ("200 020 002", "100 010 001"), ("22 22", "11 11")])
def test_the_criteria_match_every_pair_of_short_codewords(generators):
    codewords = by_convolution(generators, every_frame(generators, 9))
    one, other = np.triu_indices(len(codewords), 1)
    differences = codewords[one] - codewords[other]
    eigenvalues = np.linalg.eigvalsh(differences.conj().swapaxes(1, 2) @ differences)
    ranks = (eigenvalues > 1e-9).sum(axis=1)
    product = np.where(eigenvalues > 1e-9, eigenvalues, 1).prod(axis=1)[ranks == ranks.min()].min()
    expected = {"minimum_rank": ranks.min(), "minimum_trace": eigenvalues.sum(axis=1).min()}
    if ranks.min() == codewords.shape[2]:
        expected["minimum_determinant"] = product
    else:
        expected |= {"minimum_determinant": 0, "minimum_eigenvalue_product": product}
    assert criteria.criteria(from_generators(generators)) == pytest.approx(expected)


def test_a_code_that_loses_a_bit_has_no_distance():
    found = criteria.criteria(from_generators(("00 00", "01 10")))
    assert found == {"minimum_rank": 0, "minimum_determinant": 0, "minimum_trace": 0}


def test_a_search_that_is_cut_short_gives_only_bounds(monkeypatch):
    monkeypatch.setattr(criteria, "_GREEDY_ENTRIES", 1)
    monkeypatch.setattr(criteria, "_EXHAUSTIVE_ENTRIES", 1)
    found = scheme_of(trellis("cvy", 32)).code_metrics()
    assert set(found) == {"minimum_rank_at_most", "minimum_determinant_at_most", "minimum_trace"}
    assert found["minimum_determinant_at_most"] >= 20


@pytest.mark.parametrize(
    ("rx", "states", "fer", "snr_db"),
    [
        pytest.param(rx, states, fer, snr_db, marks=[pytest.mark.slow] if fer < 0.1 else [])
        for rx, fer, figures in TSC_SNR_DB
        for states, snr_db in zip(STATES, figures, strict=True)
    ],
)
def test_the_tsc_codes_are_within_three_tenths_of_a_decibel(rx, states, fer, snr_db):
    design = trellis("tsc", states, rx_antennas=rx)
    ebn0_db = snr_db - 10 * np.log10(design.rate) + np.array([-0.3, 0.3])
    curve = evo.simulate(design, ebn0_db, precision=0.04, seed=1, workers=1, progress=False)
    assert curve.fer_high[0] > fer > curve.fer_low[1]


def test_a_dead_fading_block_loses_only_its_own_bits():
    gains = np.full((256, 2, 1, 2), [30, 30j])
    gains[:, 1] = 0
    errors = link_of(trellis(channel={"blocks": 2})).bit_errors(gains, np.random.default_rng(1))
    guessed_bits = 2 * 64
    assert abs(errors.mean() - guessed_bits / 2) < SIGMAS * np.sqrt(guessed_bits / 4 / len(errors))


def test_the_rate_counts_the_tail():
    assert [trellis(states=states).rate for states in STATES] == [2 * data / 130 for data in (129, 128, 128, 127)]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"tx_antennas": 3}, "tx_antennas: 'tsc' has no code for 3"),
        ({"symbols": 1}, "symbols: .* at least 2"),
        ({"symbols": 10**6}, "symbols: .* 16384"),
        ({"symbols": 4, "channel": {"blocks": 5}}, "channel.blocks: "),
        ({"code": {"states": 64}}, "code.states: .* 4, 8, 16 and 32"),
        ({"code": "turbo"}, "code.family: .*'tsc'"),
        ({"code": "custom"}, "code.generators: missing"),
        ({"code": {"generators": ["02 20", "01 14"]}}, "code.generators: .* digits 0 to 3"),
        ({"code": {"generators": ["02 20", ""]}}, "code.generators: .* digits 0 to 3"),
        ({"code": {"generators": ["02 20", "01 1"]}}, "code.generators: the groups differ"),
        ({"code": {"generators": ["02 " * 6, "01 " * 5]}}, "code.generators: .* limit is 256"),
        ({"code": {"generators": ["020", "011"]}}, "tx_antennas: is 2, but .* 3 digit"),
        ({"code": {"generators": ["02 20", "01 10"], "states": 4}}, "code.states: the generators decide"),
        ({"code": {"generators": ["02 20", "01 10"], "family": "cvy"}}, "code.generators: 'cvy' has its own"),
        ({"iterations": 4}, "iterations: unknown key"),
    ],
)
def test_bad_settings_name_their_field(settings, message):
    with pytest.raises(evo.InputError, match=f"^{message}"):
        evo.Design(scheme="trellis", **settings)
