"""Links without an interleaver, where it matters which symbol and which resource a bit is on."""

import math

import numpy as np
import pytest
from designs import short
from scipy.special import ndtr

import evo
from evo._design import scheme_of
from evo._system import resource_map
from evo._system.scrambling import gold_sequence

pytestmark = [pytest.mark.with_trials, pytest.mark.filterwarnings("ignore::evo.AccuracyWarning")]

IN_ORDER = {"tx_antennas": 1, "powers": [1], "interleave": False}
TWO_USERS = IN_ORDER | {"users": 2, "powers": [1, 1]}
WIDE_BAND = {"profile": "tdl-a", "delay_spread": 30e-9, "subcarrier_spacing": 30e3, "subcarriers": 3276}
THREE_BLOCKS = evo.codes.NrTransportBlock(mcs=27, mcs_table=2, prbs=273, symbols=1, dmrs_per_prb=0)


def standards_sequence(c_init, length):
    """Clause 5.2.1 of TS 38.211, a bit at a time."""
    x1 = [1] + [0] * 30
    x2 = [c_init >> i & 1 for i in range(31)]
    for n in range(length + 1600):
        x1.append((x1[n + 3] + x1[n]) % 2)
        x2.append((x2[n + 3] + x2[n + 2] + x2[n + 1] + x2[n]) % 2)
    return np.array([(x1[n + 1600] + x2[n + 1600]) % 2 for n in range(length)])


@pytest.mark.parametrize("length", [1, 27, 28, 29, 1000])
def test_the_gold_sequence(length):
    assert np.array_equal(gold_sequence(2**30 + 12345, length), standards_sequence(2**30 + 12345, length))


def test_each_user_and_codeword_has_the_standards_scrambling_in_every_round():
    design = short(**TWO_USERS | {"users": [2, 1], "powers": [1, 3, 2]}, scramble=True, rounds=2)
    sent = scheme_of(design).transmitter
    for listed, c_init in enumerate([2**15, 2**15 + 2**14, 2 * 2**15]):
        bit, sign = sent.sources(sent.listed.tolist().index(listed))
        assert np.array_equal(sign, 1 - 2 * standards_sequence(c_init, design.code.length)[bit])


def test_scrambling_tells_equal_users_apart():
    design = short(**TWO_USERS, direction="downlink", channel="awgn")
    plain, scrambled = (evo.simulate(design.replace(scramble=each), 15, max_frames=32) for each in (False, True))
    assert plain.fer[0] > 0.5
    assert scrambled.fer[0] < 0.3


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        (TWO_USERS | {"rounds": 2, "scramble": True}, "meet the same interfering symbols"),
        (TWO_USERS | {"spreading": 2}, "meet the same interfering symbols"),
        (IN_ORDER | {"modulation": "16qam", "spreading": 2, "rounds": 2}, "both spread and repeated"),
    ],
)
def test_what_cannot_be_predicted_is_refused_by_name(settings, cause):
    with pytest.raises(evo.InputError, match=f"interleave: .*{cause}"):
        evo.assess(short(**settings), 5)


@pytest.mark.parametrize("more", [{"direction": "downlink"}, {"channel": "awgn", "scramble": True}])
def test_like_layers_on_one_channel_are_refused_by_a_verb_that_has_only_the_model(more):
    with pytest.raises(evo.InputError, match=r"interleave: .*like layers within 3 dB"):
        evo.evolve(short(**TWO_USERS | more), 5)


def test_like_layers_on_one_channel_are_predicted_with_a_run_of_the_link():
    design = short(**TWO_USERS, direction="downlink")
    link = evo.simulate(design, 20, max_frames=512, method="plain")
    assert link.fer_low[0] / 1.3 < evo.assess(design, 20).fer[0] < link.fer_high[0] * 1.3


@pytest.mark.parametrize("more", [{"rounds": 2}, {"spreading": 2}, {"rounds": 3, "receiver": "linear"}])
def test_repeated_symbols_are_predicted_within_a_fifth_of_a_decibel(more):
    design = short(**IN_ORDER, modulation="64qam", channel="awgn", iterations=10, **more)
    ebn0_db = evo.assess(design, 0, target=0.3).attrs["summary"]["fer_ebn0_db"]
    link = evo.simulate(design, [ebn0_db - 0.2, ebn0_db + 0.2], max_frames=256, method="plain")
    assert link.fer_high[0] > 0.3 > link.fer_low[1]
    assert link.fer[0] < 0.9
    assert link.fer[1] > 0.02


def test_each_code_block_has_its_stretch_of_the_band():
    idm = scheme_of(short(**IN_ORDER, code=THREE_BLOCKS, channel=WIDE_BAND))
    stretches = resource_map.stretches(idm.transmitter, idm.law.grid)
    assert [set(each // 1092) for each in stretches] == [{0}, {1}, {2}]
    mixed = idm.replace(interleave=True)
    assert len(resource_map.stretches(mixed.transmitter, mixed.law.grid)) == 1


@pytest.mark.slow
def test_the_weakest_stretch_decides():
    design = short(**IN_ORDER, code=THREE_BLOCKS, channel=WIDE_BAND)
    assert 1 / 1.3 < evo.assess(design, snr_db=33).fer[0] / 0.45 < 1.3  # From plain simulation.
    assert len(evo.evolve(design, snr_db=33))
    with pytest.raises(evo.InputError, match=r"ber: .* stretch"):
        evo.assess(design, snr_db=33, ber=True)


def test_uncoded_qam_in_interference_is_refused():
    with pytest.raises(evo.InputError, match="uncoded QAM"):
        evo.assess(short(code={"family": "uncoded", "info_bits": 128}, modulation="16qam"), 20)


def test_uncoded_bits_in_multipath_fail_as_the_closed_form_says():
    design = short(
        tx_antennas=1,
        powers=[1],
        code={"family": "uncoded", "info_bits": 128},
        channel={"taps": [1] * 4, "subcarriers": 64},
    )
    taps = np.random.default_rng(0).normal(size=(40_000, 4, 2)) @ [1, 1j] / math.sqrt(8)
    bit_error = ndtr(-np.sqrt(2 * 10**2.5) * abs(np.fft.fft(taps, 64)))
    exact = np.mean(1 - ((1 - bit_error) ** 2).prod(axis=1))
    assert 1 / 1.2 < evo.assess(design, 25).fer[0] / exact < 1.2


@pytest.mark.parametrize("grant", [{"mcs": 16}, {"mcs": 2}, {"mcs": 27, "mimo_layers": 2, "buffer_bits": 12000}])
def test_the_block_that_is_tried_in_place_of_many_is_like_each_of_them(grant):
    whole = evo.codes.NrTransportBlock(prbs=273, **grant)
    one = whole.__shortened__()
    assert (one.code_blocks, one.base_graph, one.lifting) == (1, whole.base_graph, whole.lifting)
    np.testing.assert_array_equal(one.__positions__(2), whole.__positions__(2)[: one.length])
