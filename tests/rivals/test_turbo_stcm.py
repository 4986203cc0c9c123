"""Turbo-STCM and turbo TCM."""

import itertools

import numpy as np
import pytest
from designs import ROOT

import evo
from evo._design import scheme_of
from evo._laws.law import complex_normal
from evo._rivals.trellis.channel import transmit
from evo._rivals.trellis.tcm import ungerboeck_code
from evo._rivals.turbo_stcm.code import TurboCodedModulation, odd_even_interleaver, systematic_code
from evo._simulation.links import link_of

OWN = evo.Design.load(ROOT / "examples/rivals/turbo-stcm-own-trellis.toml")
RING = [[(state + symbol) % 4 for symbol in range(4)] for state in range(4)]
PAPERS_INPUT = np.array([[0, 1, 3, 2, 0, 3]])
PAPERS_PERMUTATION = np.array([2, 5, 4, 1, 0, 3])


def unpunctured(code, inputs):
    return code.points[code.labels(inputs, terminated=False)]


def assert_qpsk(symbols, phases):
    np.testing.assert_allclose(
        symbols[0], [[1j ** int(digit) for digit in step] for step in phases.split()], atol=1e-12
    )


def test_the_papers_worked_example():
    code = systematic_code(8)
    assert_qpsk(unpunctured(code, PAPERS_INPUT), "00 10 31 23 01 32")
    assert_qpsk(unpunctured(code, PAPERS_INPUT[:, PAPERS_PERMUTATION]), "30 33 02 13 00 22")
    assert_qpsk(TurboCodedModulation(code, PAPERS_PERMUTATION).encode(PAPERS_INPUT), "00 13 31 22 01 33")


def test_the_constituents_distances():
    found = scheme_of(evo.Design(scheme="turbo-stcm")).code_metrics()
    assert found == {
        "constituent_minimum_rank": 2,
        "constituent_minimum_determinant": 12,
        "constituent_minimum_trace": 8,
    }


@pytest.mark.parametrize("size", [2, 7, 512])
def test_the_interleaver_keeps_odd_and_even_apart(size):
    permutation = odd_even_interleaver(size)
    np.testing.assert_array_equal(np.sort(permutation), np.arange(size))
    np.testing.assert_array_equal(permutation % 2, np.arange(size) % 2)


@pytest.mark.parametrize(
    ("code", "max_log"),
    [
        (systematic_code(8), False),
        (systematic_code(8), True),
        (systematic_code(4), True),
        (ungerboeck_code(8), False),
        (scheme_of(OWN)._constituent, False),
    ],
)
@pytest.mark.parametrize("iterations", [1, 3])
def test_the_decoder_matches_one_that_lists_every_frame(code, max_log, iterations):
    turbo, rng, total = TurboCodedModulation(code, PAPERS_PERMUTATION), np.random.default_rng(1), np.sum
    if max_log:
        total = np.max
    candidates, steps = np.array(list(itertools.product(range(4), repeat=6))), np.arange(6)
    inputs, gains = code.draw_inputs(rng, 40, 6), 0.7 * complex_normal(rng, 40, 2, 2, code.antennas)
    received = transmit(turbo.encode(inputs), gains, rng)

    def likelihood(sent):
        images = np.einsum("ftij,ctj->fcti", gains.repeat(3, axis=1), sent)
        return np.exp(-(abs(received[:, None] - images) ** 2).sum(axis=3))

    def posterior(weights):
        sums = [[total(weights[:, candidates[:, t] == symbol], axis=1) for symbol in range(4)] for t in steps]
        return np.moveaxis(sums / np.max(sums, axis=1, keepdims=True), 2, 0)

    first = likelihood(unpunctured(code, candidates))[..., 0::2].prod(axis=2)
    deinterleaved = unpunctured(code, candidates[:, PAPERS_PERMUTATION])[:, np.argsort(PAPERS_PERMUTATION)]
    second = likelihood(deinterleaved)[..., 1::2].prod(axis=2)
    prior = np.ones((40, 6, 4))
    for symbol in range(4):
        sendable = code.points[np.unique(np.array(code.trellis.label)[:, symbol])]
        prior[:, 1::2, symbol] = total(likelihood(sendable[:, None].repeat(6, axis=1)), axis=1)[:, 1::2]
    for evidence in [first, second] * iterations:
        belief = posterior(evidence * prior[:, steps, candidates].prod(axis=2))
        prior = belief / prior

    decided = turbo.decode(received, gains, iterations, max_log)
    assert (decided != inputs).any()
    np.testing.assert_allclose(np.take_along_axis(belief, decided[..., None], axis=2), 1, rtol=1e-3)


def test_turbo_tcm_has_its_waterfall_just_above_the_capacity_of_8psk():
    """Two bits a symbol need an Eb/N0 of 2.8 dB with 8-PSK, and uncoded QPSK still loses 1% of its bits at 4.3."""
    design = evo.Design(scheme="turbo-tcm", iterations=8, code={"info_bits": 2048}, channel={"fading": "awgn"})
    curve = evo.simulate(design, [2.5, 4.3], max_frames=256, seed=1, workers=1, progress=False)
    assert curve.ber[0] > 0.02
    assert curve.ber[1] < 2e-4


def test_iterations_help_and_map_beats_max_log():
    def bit_errors(**settings):
        gains = np.full((512, 1, 2, 2), 1.2 * np.eye(2))
        return (
            link_of(evo.Design(scheme="turbo-stcm", rx_antennas=2, **settings))
            .bit_errors(gains, np.random.default_rng(1))
            .sum()
        )

    assert bit_errors(iterations=1) > 2 * bit_errors(decoder="max-log") > 2 * bit_errors(decoder="map")


@pytest.mark.parametrize(
    ("scheme", "settings", "message"),
    [
        ("turbo-stcm", {"tx_antennas": 4}, "tx_antennas: .* give 2"),
        ("turbo-tcm", {"tx_antennas": 2}, "tx_antennas: .* give 1"),
        ("turbo-tcm", {"code": {"states": 4}}, "code.states: .* give 8"),
        ("turbo-stcm", {"code": {"states": 16}}, "code.states: .* 4 or 8"),
        ("turbo-stcm", {"code": {"info_bits": 1023}}, "code.info_bits: .* multiple of 2"),
        ("turbo-stcm", {"code": {"info_bits": 8}, "channel": {"blocks": 5}}, "channel.blocks: "),
        ("turbo-stcm", {"decoder": "sova"}, "decoder: .*'max-log'"),
        ("turbo-stcm", {"code": {"next_state": RING}}, "code.parity: missing"),
        ("turbo-stcm", {"code": {"next_state": RING, "parity": RING[:3]}}, "code.parity: give a row for each of 4"),
        ("turbo-stcm", {"code": {"next_state": RING, "parity": RING, "states": 8}}, "code.states: is 8, but"),
        ("turbo-stcm", {"code": {"next_state": np.add(RING, 1), "parity": RING}}, "code.next_state: has 4"),
        ("turbo-stcm", {"code": {"next_state": [[0] * 4] * 4, "parity": RING}}, "code.next_state: some states"),
        ("turbo-stcm", {"code": {"next_state": RING * 9, "parity": RING * 9}}, "code.next_state: .* 32"),
        ("turbo-tcm", {"code": {"next_state": RING, "parity": RING}}, "code.parity: has 3; .* 0 to 1"),
        ("turbo-stcm", {"iterations": 0}, "iterations: "),
    ],
)
def test_bad_settings_name_their_field(scheme, settings, message):
    with pytest.raises(evo.InputError, match=f"^{message}"):
        evo.Design(scheme=scheme, **settings)


def test_an_own_trellis_sends_what_its_tables_say_and_survives_a_round_trip(tmp_path):
    state, steps = 0, []
    for symbol in PAPERS_INPUT[0]:
        steps.append(f"{symbol}{OWN.code.parity[state][symbol]}")
        state = OWN.code.next_state[state][symbol]
    assert_qpsk(unpunctured(scheme_of(OWN)._constituent, PAPERS_INPUT), " ".join(steps))
    OWN.save(tmp_path / "saved.toml")
    assert evo.Design.load(tmp_path / "saved.toml") == OWN


@pytest.mark.parametrize(("scheme", "tx"), [("turbo-stcm", 2), ("turbo-tcm", 1)])
def test_our_trellis_given_as_tables_makes_the_same_errors(scheme, tx):
    ours = evo.Design(scheme=scheme, code={"info_bits": 64})
    next_state, label = scheme_of(ours)._constituent.trellis.tables()
    own = ours.replace(code={"info_bits": 64, "next_state": next_state, "parity": label % (2 * tx)})
    gains = 2 * complex_normal(np.random.default_rng(2), 64, 1, 1, tx)
    errors = [link_of(design).bit_errors(gains, np.random.default_rng(3)) for design in (ours, own)]
    assert errors[0].any()
    np.testing.assert_array_equal(*errors)
