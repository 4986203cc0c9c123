"""The link abstraction, against the bit-level link and against a plain statement of its own model."""

import copy
import warnings

import numpy as np
import pytest
from click.testing import CliRunner
from scipy.special import ndtr, ndtri
from statistics_checks import SIGMAS

import evo
from evo import InputError, nr
from evo._cli import cli
from evo._closed_forms import terms_of
from evo._constellations.curves import level_snrs
from evo._tables.surface.margin import margin
from evo._tables.surface.profile import Profile
from evo.codes import NrTransportBlock

LINK = nr.Abstraction()
VERSIONS = (0, 2, 3, 1)
NAN = np.nan


def selective(rng, *shape):
    """Slow across the band, so that code blocks differ."""
    return np.exp(0.9 * np.sin(np.cumsum(rng.normal(0, 4 / shape[1] ** 0.5, shape), axis=1)))


def after_all_rounds(link, sinr, mcs, snr_db, versions=VERSIONS):
    state = None
    for each, version in zip(sinr, versions, strict=False):
        found = link(np.multiply.outer(10 ** (np.asarray(snr_db) / 10), each), mcs, previous=state, rv=version)
        state = found.state
    return found


def snr_db_for(bler, link, sinr, mcs, versions=VERSIONS):
    grid = np.arange(-25, 40, 0.05)
    return np.interp(-bler, -after_all_rounds(link, sinr, mcs, grid, versions).bler, grid)


def bit_by_bit(sinr, mcs, snr_db, versions):
    """The same model with no cells: every bit of every code block has its own doubt."""
    _, prbs, layers = sinr.shape
    code = NrTransportBlock(mcs=mcs, prbs=prbs, mimo_layers=layers)
    block = code._segmentation.block
    levels = code.bits_per_symbol // 2
    gamma = np.zeros(code.code_blocks * block.buffer_bits)
    for each, version in zip(sinr, versions, strict=False):
        by_symbol = np.resize(np.repeat(each, 12, axis=0), code.length // code.bits_per_symbol)
        by_bit = level_snrs(levels, by_symbol * 10 ** (snr_db / 10)).T.repeat(2, axis=1).ravel()
        np.add.at(gamma, code.__positions__(version), by_bit)
    doubts = terms_of(gamma.reshape(code.code_blocks, -1).T)[0]
    z = margin(block, Profile.of(block, np.arange(block.buffer_bits), doubts, levels), sweeps=3)
    return 1 - np.prod(ndtr(z))


@pytest.mark.parametrize("seed", range(24))
def test_cells_give_what_single_bits_do(seed):
    rng = np.random.default_rng(seed)
    mcs, prbs, layers, rounds = int(rng.integers(29)), int(273 ** rng.random()), 1 + seed % 3, 1 + seed % 4
    sinr = selective(rng, rounds, prbs, layers)
    snr_db = snr_db_for(0.1, LINK, sinr, mcs)
    assert bit_by_bit(sinr, mcs, snr_db + 0.05, VERSIONS) < 0.1 < bit_by_bit(sinr, mcs, snr_db - 0.05, VERSIONS)


@pytest.mark.parametrize(
    ("mcs", "prbs", "versions", "sweeps"),
    [(1, 2, (0,), 3), (14, 3, (0,), 1), (27, 20, (0,), 3), (22, 2, (0, 2, 3), 3), (18, 2, (0, 0), 3)],
)
def test_the_link_loses_as_many_blocks(mcs, prbs, versions, sweeps):
    rng = np.random.default_rng(mcs)
    link = nr.Abstraction(sweeps=sweeps)
    sinr = selective(rng, 1, prbs, 1).repeat(len(versions), axis=0)
    snr_db = snr_db_for(0.3, link, sinr, mcs, versions)
    code = NrTransportBlock(mcs=mcs, prbs=prbs, sweeps=sweeps)
    as_in_nr = {"interleave": False, "scramble": True, "receiver": "linear", "iterations": 10}
    design = evo.Design(tx_antennas=1, code=code, redundancy_versions=versions, **as_in_nr)

    frames = 64 if prbs > 10 else 320
    bits = rng.integers(2, size=(frames, 1, code.info_bits))
    x = evo.transmit(design, bits)
    variance = 10 ** (-snr_db / 10) / sinr.repeat(12, axis=1).reshape(len(versions), 1, -1)
    noise = rng.normal(size=(frames, len(versions), 13, 12 * prbs, 2)) @ [1, 1j] * np.sqrt(variance / 2)
    heard = evo.receive(design, x + noise.reshape(x.shape), np.ones((frames, 1, 1)), variance.reshape(1, -1))
    lost = (heard.bits != bits).any(axis=2)

    high, low = after_all_rounds(link, sinr, mcs, snr_db + np.array([-0.05, 0.05]), versions).bler
    chance = SIGMAS * np.sqrt(0.3 * 0.7 / frames)
    assert low - chance < lost.mean() < high + chance
    assert not (lost & heard.crc_passed).any()
    assert (lost == ~heard.crc_passed).mean() > 0.95


@pytest.mark.parametrize("table", [1, 2, 3])
def test_sizes_are_the_transport_blocks(table):
    rng = np.random.default_rng(table)
    keys = {"mcs": (0, 28), "prbs": (1, 276), "mimo_layers": (1, 5), "symbols": (4, 15), "dmrs_per_prb": (0, 25)}
    grants = {key: rng.integers(*limits, 150) for key, limits in keys.items()}
    is_used = (np.arange(275)[:, None] < grants["prbs"][:, None, None]) & (
        np.arange(4) < grants["mimo_layers"][:, None, None]
    )
    grid = {key: grants[key] for key in ("symbols", "dmrs_per_prb")}
    found = nr.Abstraction(table)(np.where(is_used, 1.0, NAN), grants["mcs"], **grid)
    blocks = [
        NrTransportBlock(mcs_table=table, **{key: int(each[i]) for key, each in grants.items()}) for i in range(150)
    ]
    assert found.info_bits.tolist() == [each.info_bits for each in blocks]


@pytest.mark.parametrize("seed", range(8))
def test_more_snr_never_hurts_and_the_curve_runs_from_one_to_nothing(seed):
    rng = np.random.default_rng(seed)
    sinr = selective(rng, 1 + seed % 4, int(100 ** rng.random()), 1)
    link = nr.Abstraction(1 + seed % 3, sweeps=(1, 3)[seed % 2])
    for mcs in range(28):
        bler = after_all_rounds(link, sinr, mcs, np.r_[-200, np.arange(-40, 60, 0.25), 200]).bler
        assert bler[0] > 0.999
        assert bler[-1] < 1e-3
        assert np.diff(bler).max() < 1e-4


def test_a_link_does_not_depend_on_its_batch_or_on_where_its_prbs_lie():
    rng = np.random.default_rng(0)
    sinr = 10 * selective(rng, 2500, 9, 2)
    sinr[rng.random((2500, 9)) < 0.3] = NAN
    sinr[::3, :, 0] = NAN
    mcs = rng.integers(12, 22, 2500)
    together = LINK(sinr, mcs)
    assert np.sum((together.bler > 0.01) & (together.bler < 0.99)) > 100
    for link in range(0, 2500, 101):
        own = sinr[link][np.isfinite(sinr[link]).any(axis=1)][:, int(link % 3 == 0) :]
        assert LINK(own[None], mcs[link]).bler[0] == together.bler[link]


def test_the_effective_sinr_of_a_flat_channel_is_its_own_and_rounds_add_up():
    snr_db = np.arange(-70.0, 70, 3.3)
    for mcs in (0, 12, 28):
        once, twice = (after_all_rounds(LINK, np.ones((n, 5)), mcs, snr_db).effective_sinr_db for n in (1, 2))
        assert once == pytest.approx(snr_db, abs=0.02)
        assert twice - once == pytest.approx(3.01, abs=0.01)
    uneven = LINK([[1.0, 100.0]], 12).effective_sinr_db[0]
    assert 0 < uneven < 10 * np.log10(50.5)


def test_best_mcs_is_the_highest_that_a_call_puts_within_the_target():
    rng = np.random.default_rng(0)
    sinr = selective(rng, 300, 12) * 10 ** rng.uniform(-1.5, 2.6, (300, 1))
    sinr[:100, 1:] = NAN
    offset_db = rng.normal(size=300)
    for target in (0.01, 0.1, 0.9):
        blers = np.array([LINK(sinr * 10 ** (offset_db[:, None] / 10), mcs, symbols=5).bler for mcs in range(29)])
        expected = np.where(blers <= target, np.arange(29)[:, None], -1).max(axis=0)
        assert LINK.best_mcs(sinr, target, offset_db=offset_db, symbols=5).tolist() == expected.tolist()
    assert {-1, 28} < set(expected)


def test_idle_links_send_nothing_and_keep_their_state():
    first = LINK([[1.0, 1.0]] * 3, 9)
    second = LINK([[NAN, NAN], [1.0, 1.0], [1.0, 1.0]], [9, -1, 9], previous=first.state)
    assert second.bler[:2].tolist() == second.conditional_bler[:2].tolist() == second.info_bits[:2].tolist() == [0, 0]
    assert second.state.rounds.tolist() == [1, 1, 2]
    assert LINK([[1.0, 1.0]] * 3, 9, previous=second.state).bler[0] == second.bler[2]
    assert first.state.rounds.tolist() == [1, 1, 1]
    assert LINK.best_mcs([[NAN]]).tolist() == [-1]
    assert LINK(np.ones((0, 4)), 3).bler.shape == (0,)


def test_a_retransmission_keeps_its_size_and_takes_only_the_modulation():
    first = LINK(np.full((3, 6), 2.0), 10)
    later = LINK(np.full((3, 1), 0.1), [10, 16, 30], previous=first.state)
    assert later.info_bits.tolist() == first.info_bits.tolist()
    assert len(set(later.bler)) == 1
    assert 0.01 < later.bler[0] < first.bler[0] < 1
    assert later.conditional_bler == pytest.approx(later.bler / first.bler)


def test_a_batch_mixes_new_blocks_with_states_from_other_batches():
    wide = LINK(np.full((1, 40), 0.5), 9)
    narrow = LINK(np.full((2, 2), 0.3), 9, previous=LINK(np.full((2, 3), 0.3), 9).state)
    state = LINK.new_state(4)
    state[2] = wide.state
    state[np.array([True, True, False, False])] = narrow.state
    state[1] = LINK.new_state(1)
    sinr = np.full((4, 30), 1.1)
    alone = [LINK(sinr[:1], 9, previous=each).bler[0] for each in (narrow.state[0], None, wide.state, None)]
    assert LINK(sinr, 9, previous=state).bler.tolist() == alone


def test_parity_alone_does_not_decode_a_high_rate():
    assert LINK(np.full((3, 10), 1e4), 25, rv=[0, 1, 2]).bler.round(2).tolist() == [0, 1, 1]


@pytest.mark.parametrize(("mcs", "prbs", "rv"), [(28, 4, 3), (16, 1, 3), (12, 4, 3), (3, 4, 2), (7, 8, 2)])
def test_without_version_0_and_without_noise_a_block_fares_as_in_the_decoder(mcs, prbs, rv):
    code = NrTransportBlock(mcs=mcs, prbs=prbs, rv=rv)
    data = np.random.default_rng(0).integers(2, size=code.info_bits)
    with warnings.catch_warnings(action="ignore"):
        is_lost = (code.decode(20.0 - 40.0 * code.encode(data), iterations=30) != data).any()
    sinr = np.full((1, prbs), 1e4)
    for previous in (None, LINK(0 * sinr, mcs).state):
        assert LINK(sinr, mcs, rv=rv, previous=previous).bler[0] == pytest.approx(float(is_lost), abs=0.01)


def test_a_copy_of_a_state_is_its_own():
    state = LINK(np.ones((2, 2)), 9).state
    copy.copy(state)[0] = LINK.new_state(1)
    assert state.rounds.tolist() == [1, 1]


def sixteen_rounds():
    state = None
    for _ in range(16):
        state = LINK([[0.01]], 9, previous=state).state
    return state


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: LINK(np.ones(4), 3), r"sinr: the shape must be \(links, prbs\)"),
        (lambda: LINK(np.ones((1, 4, 5)), 3), "up to 4 layers"),
        (lambda: LINK(np.ones((1, 624)), 3), "over 275 PRBs"),
        (lambda: LINK([[1, 1], [1, -3]], 3), "link 1 has a negative value; give ratios, not dB"),
        (lambda: LINK.best_mcs([[-np.inf]]), "negative"),
        (lambda: LINK([[1j]], 3), "real ratios"),
        (lambda: LINK([[[1, 1], [1, NAN]]], 3), "one rank"),
        (lambda: LINK([[1], [1]], [3, 29]), "link 1 is reserved"),
        (lambda: nr.Abstraction(2)([[1]], 28), "reserved"),
        (lambda: LINK([[1]], 32), "mcs: give whole numbers from -1 to 31"),
        (lambda: LINK([[1]], 2.5), "whole numbers"),
        (lambda: LINK([[1]], [3, 3]), "one for each of the 1 links"),
        (lambda: LINK([[1]], 3, rv=4), "rv: give whole numbers from 0 to 3"),
        (lambda: LINK([[1]], 3, offset_db=NAN), "offset_db"),
        (lambda: LINK([[1]], 3, symbols=1), "leaves link 0 no data"),
        (lambda: LINK([[1]], 3, previous=LINK.new_state(2)), "previous: has 2 links, and sinr has 1"),
        (lambda: LINK([[1]], 3, previous=LINK([[1]], 3)), "give a result's `state`"),
        (lambda: LINK([[1]], 3, previous=sixteen_rounds()), "has had 16 rounds"),
        (lambda: LINK.new_state(3).__setitem__(slice(None), LINK.new_state(2)), "2 links cannot fill 3"),
        (lambda: LINK.best_mcs([[1]], target=10), "target"),
        (lambda: nr.Abstraction(sweeps=2), "1 and 3 are shipped"),
        (lambda: nr.bler_tables(mcs=29), "mcs: give a whole number from 0 to 28"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_a_written_table_stands_for_its_code(tmp_path):
    printed = CliRunner().invoke(cli, ["bler-tables", "--mcs", "14", "--prbs", "4"], catch_exceptions=False).stdout
    (path := tmp_path / "mcs-14.csv").write_text(printed)
    block = NrTransportBlock(mcs=14, prbs=4)
    code = {"family": "table", "path": path, "info_bits": block.info_bits, "length": block.length}
    design = evo.Design(tx_antennas=1, modulation="16qam", code=code, receiver="linear", iterations=10)
    snr = 10 ** (np.array([snr_db_for(rate, LINK, np.ones((1, 4)), 14) for rate in (0.5, 0.1, 0.01)]) / 10)
    predicted = evo.predict(design, np.ones((3, 1, 1)), 1 / snr)[:, 0]
    assert ndtri(predicted) == pytest.approx(ndtri([0.5, 0.1, 0.01]), abs=0.15)
    with pytest.raises(InputError, match="its bits_per_symbol is 4, and the design's is 2"):
        evo.assess(design.replace(modulation="qpsk"))


def test_tables_cover_each_waterfall():
    curves = nr.bler_tables(2, mcs=[0, 27], prbs=[1, 100]).groupby(["mcs", "prbs"])["bler"]
    assert len(curves) == 4
    assert (curves.first() > 0.999).all()
    assert (curves.last() < 1e-3).all()
