import binascii
import hashlib
import pickle

import numpy as np
import pytest
from statistics_checks import assert_rate

import evo
from evo import AccuracyWarning, InputError, TransferTable
from evo._simd import LANES, to_lanes
from evo._tables.lookup.table import table_for
from evo.codes import NrLdpc, NrTransportBlock, Turbo
from evo.codes._code import codec_of
from evo.codes._nr.crc import CRC16, CRC24A, CRC24B
from evo.codes._nr.sizes import _SMALL_SIZES

# From Sionna 2.2.0: mcs_table, mcs, prbs, symbols, dmrs_per_prb and mimo_layers; then payload, length and code blocks.
SIZES = [
    (3, 0, 1, 2, 6, 1, 24, 36, 1),
    (1, 5, 4, 12, 12, 1, 384, 1056, 1),
    (2, 4, 10, 14, 24, 1, 1736, 2880, 1),
    (1, 16, 5, 14, 6, 1, 2024, 3240, 1),
    (1, 2, 106, 12, 24, 2, 9480, 50880, 3),
    (3, 9, 273, 14, 12, 2, 42024, 170352, 12),
    (2, 26, 24, 10, 12, 2, 36896, 41472, 5),
    (2, 27, 273, 14, 12, 4, 1277992, 1362816, 152),
    (3, 3, 239, 13, 28, 1, 3824, 61184, 1),
    (1, 1, 206, 12, 12, 1, 8208, 54384, 3),
    (1, 1, 176, 14, 12, 1, 8448, 54912, 3),
    (1, 6, 33, 12, 12, 1, 3824, 8712, 1),
    (1, 23, 15, 12, 12, 1, 8192, 11880, 1),
    (1, 16, 21, 14, 12, 1, 8456, 13104, 2),
    (1, 12, 24, 13, 28, 1, 5248, 12288, 1),
]
# Payload, length, bits in a symbol, 1024 × target rate, layers and rv; then the start of the codeword's SHA-256, from
# Sionna 2.2.0 with the standard's base graph. Thirteen also agree with py3gpp 0.6.0.
DIGESTS = [
    (24, 144, 2, 251.0, 1, 0, "b83193ef73d8be94"),
    (288, 624, 4, 490.0, 1, 0, "41c652ca4fdc599a"),
    (608, 936, 6, 616.0, 1, 0, "2cc9e48b6a5a05cf"),
    (2024, 6552, 2, 308.0, 1, 0, "6382a08a1e76037e"),
    (3824, 4800, 6, 822.0, 1, 0, "1c5c166680d5020a"),
    (8064, 10080, 8, 841.0, 1, 0, "c9b1b550b286d978"),
    (12040, 25004, 4, 490.0, 1, 0, "eef233dbd1e66345"),
    (25104, 41820, 6, 616.0, 2, 0, "d3320fa783cc393d"),
    (3848, 15600, 2, 251.0, 1, 0, "72186fe36fd467d7"),
    (1032, 1560, 2, 679.0, 1, 0, "dc464cab14dcf0cf"),
    (3848, 32762, 2, 120.0, 1, 0, "30b3df62e1cc49af"),
    (552, 1200, 4, 490.0, 1, 1, "7f2eb9954710d830"),
    (552, 1200, 4, 490.0, 1, 3, "0824857ec96dd106"),
    (984, 1248, 6, 822.0, 1, 2, "6ff622f0f11a353e"),
    (2024, 6552, 2, 308.0, 1, 1, "78eec8020898b523"),
    (2024, 6552, 2, 308.0, 1, 3, "431b4661f9a1830e"),
    (12040, 25004, 4, 490.0, 1, 2, "95dcdf2c47c8fdb7"),
    (18432, 20712, 8, 916.5, 1, 1, "955505932be178b0"),
    (18432, 20712, 8, 916.5, 1, 3, "165278f509e8c2e8"),
    (736, 6240, 2, 120.0, 1, 2, "433e1ad981ac279e"),
]
TWO_BLOCKS = NrTransportBlock(info_bits=3848, length=7802, target_rate=0.25)


@pytest.mark.parametrize("row", SIZES)
def test_sizes_match_another_implementation(row):
    keys = "mcs_table", "mcs", "prbs", "symbols", "dmrs_per_prb", "mimo_layers"
    block = NrTransportBlock(**dict(zip(keys, row, strict=False)))
    assert (block.info_bits, block.length, block.code_blocks) == row[6:]


def test_every_grant_splits_into_whole_bytes_at_about_its_rate(rng):
    assert len(set(_SMALL_SIZES)) == 93
    for table, mcs, prbs, layers in rng.integers([1, 0, 20, 1], [4, 28, 276, 5], (300, 4)):
        block = NrTransportBlock(mcs_table=table, mcs=mcs, prbs=prbs, mimo_layers=layers)
        assert block.info_bits % 8 == 0
        assert block.rate == pytest.approx(block.target_rate, rel=0.09)


@pytest.mark.parametrize(("payload", "length", "bits", "rate", "layers", "rv", "expected"), DIGESTS)
def test_codewords_match_other_encoders(payload, length, bits, rate, layers, rv, expected):
    block = NrTransportBlock(
        info_bits=payload, length=length, bits_per_symbol=bits, target_rate=rate / 1024, mimo_layers=layers, rv=rv
    )
    data = [hashlib.sha256(str(bit).encode()).digest()[0] & 1 for bit in range(payload)]
    assert hashlib.sha256("".join(map(str, block.encode(data))).encode()).hexdigest()[:16] == expected


@pytest.mark.parametrize(
    ("crc", "expected"), [(CRC16, binascii.crc_hqx(b"123456789", 0)), (CRC24A, 0xCDE703), (CRC24B, 0x23EF52)]
)
def test_crcs_give_their_usual_check_values(crc, expected):
    word = crc.attached(to_lanes(1.0 - 2.0 * np.unpackbits(np.frombuffer(b"123456789", np.uint8))[None], fill=1.0))
    assert int("".join(str(int(sign < 0)) for sign in word[72:, 0]), 2) == expected
    word[5, 1] = -1
    assert list(crc.passes(word)[:2]) == [True, False]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"mcs": 29, "prbs": 6}, "mcs: 29 is reserved"),
        ({"mcs": 28, "prbs": 6, "mcs_table": 2}, "mcs: 28 is reserved"),
        ({"mcs": 1, "prbs": 6, "symbols": 1}, "dmrs_per_prb: .*no data"),
        ({"mcs": 1, "prbs": 1, "symbols": 1, "dmrs_per_prb": 6}, "prbs: .*cannot carry"),
        ({"mcs": 1, "prbs": 276}, "prbs"),
        ({"mcs": 1}, "prbs: missing"),
        ({}, "mcs: missing"),
        ({"mcs": 1, "prbs": 6, "bits_per_symbol": 4}, "bits_per_symbol: a grant decides"),
        ({"info_bits": 100, "length": 302, "bits_per_symbol": 4}, "length: .*multiple"),
        ({"info_bits": 100, "length": 300, "bits_per_symbol": 3}, "bits_per_symbol"),
        ({"info_bits": 9001, "length": 18000}, "info_bits: .*9002 would"),
    ],
)
def test_what_the_standard_cannot_send_is_refused(settings, message):
    with pytest.raises(InputError, match=message):
        NrTransportBlock(**settings)


def test_a_grant_is_saved_as_given_and_equals_its_sizes(tmp_path):
    block = NrTransportBlock(mcs=5, prbs=4, symbols=12)
    evo.Design(tx_antennas=1, code=block).save(tmp_path / "design.toml")
    loaded = evo.Design.load(tmp_path / "design.toml").code
    assert loaded == block == NrTransportBlock(info_bits=384, length=1056)
    assert pickle.loads(pickle.dumps(loaded)).replace(mcs=6) == NrTransportBlock(mcs=6, prbs=4, symbols=12) != block


@pytest.mark.parametrize("block", [NrTransportBlock(mcs=5, prbs=2), TWO_BLOCKS], ids=["one", "two"])
def test_the_crc_accepts_the_right_frames_and_freezes_them(block, awgn):
    data, llr = awgn(block, 1.0, LANES)
    llr[0], llr[1, : block.length // 2] = 0, 0  # Erased bits must not pass as zeros.
    decoder = codec_of(block).decoder()
    state = decoder.new_state()
    decoder.set_llr(to_lanes(llr))
    for _ in range(10):
        decoder.step(state)
    signs, accepted = to_lanes(1.0 - 2.0 * data), decoder.accepted(state)
    np.testing.assert_array_equal(accepted, decoder.bit_errors(signs) == 0)
    assert 3 < accepted.sum() < LANES - 1

    decoder.set_llr(to_lanes(-20 * llr))
    decoder.step(state)
    assert not decoder.bit_errors(signs)[accepted].any()
    certain = 20.0 - 40.0 * block.encode(data[accepted])
    np.testing.assert_allclose(np.log(decoder.extrinsic[: block.length, accepted]).T, certain, atol=1e-4)
    state[:, accepted] = 1
    assert not decoder.accepted(state)[accepted].any()


def test_a_valid_ldpc_codeword_with_a_wrong_crc_is_not_accepted(rng):
    block, inner = NrTransportBlock(info_bits=104, length=300), NrLdpc(120, 300, bits_per_symbol=2)
    data = rng.integers(2, size=(LANES, 120))
    data[0] = 0
    decoder = codec_of(block).decoder()
    decoder.set_llr(to_lanes(8.0 - 16.0 * inner.encode(data)))
    decoder.step(state := decoder.new_state())
    assert list(decoder.accepted(state).nonzero()[0]) == [0]
    plain = codec_of(inner).decoder()
    assert plain.accepted(plain.new_state()) is None


def test_a_version_that_cannot_stand_alone_warns_when_decoded():
    block = NrTransportBlock(mcs=27, prbs=1, rv=2)
    word = block.encode(np.ones(block.info_bits))
    with pytest.warns(AccuracyWarning, match="cannot recover"):
        block.decode(4.0 - 8.0 * word)


@pytest.mark.parametrize(
    "code",
    [NrTransportBlock(mcs=17, prbs=1), NrTransportBlock(mcs=0, prbs=2), TWO_BLOCKS],
    ids=["64-QAM", "repeated", "two"],
)
def test_a_mother_code_holds_each_round(code, rng):
    versions, data = (0, 2, 0, 3, 1), rng.integers(2, size=(40, code.info_bits))
    mother, positions = code.__versions__(versions)
    words = pickle.loads(pickle.dumps(mother)).encode(data)
    assert len(np.unique(positions)) == mother.length
    for rounds, version in enumerate(versions, 1):
        np.testing.assert_array_equal(words[:, positions[rounds - 1]], code.replace(rv=version).encode(data))
        earlier, same = code.__versions__(versions[:rounds])
        np.testing.assert_array_equal(earlier.encode(data[0]), words[0, : earlier.length])
        np.testing.assert_array_equal(same, positions[:rounds])
    np.testing.assert_array_equal(mother.decode(4.0 - 8.0 * words), data)
    assert len({mother, earlier, code.__versions__((0, 1))[0]}) == 2


def test_mothers_share_tables_where_they_can():
    code = NrLdpc(500, 600, bits_per_symbol=4)
    assert code.__versions__((0, 0))[0].__codeword__() == (NrLdpc(500, 600), 1)
    assert code.__versions__((0, 1))[0].__codeword__() == (NrLdpc(500, 17 * 24 + 600, base_graph=1), 1)
    apart, swapped = (code.__versions__(versions)[0].__codeword__()[0] for versions in ((0, 2), (2, 0)))
    assert apart == swapped
    assert apart.length == 1200
    with pytest.raises(ValueError, match=r"redundancy_versions: .*NR codes only"):
        Turbo().__versions__((0, 2))
    with pytest.raises(ValueError, match=r"redundancy_versions: .*0 to 3"):
        code.__versions__((0, 4))


def test_a_block_takes_its_codeword_s_table(tmp_path):
    block, table = NrTransportBlock(info_bits=984, length=3000), table_for(NrLdpc(1000, 3000))
    for derived in (table_for(block), table_for(block, table), table_for(NrLdpc(1000, 3000, bits_per_symbol=4))):
        np.testing.assert_allclose(derived.data[["f", "g"]], table.data[["f", "g"]])
    table_for(block).save(tmp_path / "block.csv")
    assert table_for(block, TransferTable.load(tmp_path / "block.csv")).info["info_bits"] == 984


@pytest.mark.slow
def test_the_table_of_several_codewords_gives_their_error_rates(awgn):
    block = NrTransportBlock(info_bits=15_216, length=30_480, target_rate=0.25)
    table = table_for(block)
    row = table.data.loc[(table.data["g"] - 0.4).abs().idxmin()]
    data, llr = awgn(block, row["gamma_db"] - 10 * np.log10(2 * block.rate), 96)
    wrong = block.decode(llr, iterations=120) != data
    assert block.code_blocks == 4
    assert_rate(wrong.any(axis=1).sum(), 96, row["g"])
    assert wrong.mean() == pytest.approx(row["bit_errors"] / row["frames"] / block.info_bits, rel=0.5)
