import hashlib

import numpy as np
import pytest
from scipy.stats import fisher_exact

from evo import AccuracyWarning, Design, InputError
from evo._settings import identity
from evo.codes import NrLdpc

# Sizes, base graph, lifting, and the start of the codeword's SHA-256. All but the last agree with Sionna 1.2.1's
# test matrices; the last, which repeats bits, is from another independent encoder.
DIGESTS = [
    (64, 128, 2, 11, "8da222de590fc63a"),
    (75, 210, 2, 13, "aa36d4535c8ac23d"),
    (256, 412, 2, 32, "866600ad0cd9be87"),
    (257, 871, 2, 36, "98152e97752e2a12"),
    (364, 547, 2, 48, "5b0209e332bf314e"),
    (698, 878, 1, 32, "dc60abf41b3cebcc"),
    (948, 1024, 1, 44, "9c1da938faac0f1f"),
    (1487, 3554, 2, 160, "4c45d734ce2ef96c"),
    (5478, 6045, 1, 256, "30147a949a1b99c2"),
    (5781, 8962, 1, 288, "c8c035ce0ccd032e"),
    (6479, 13235, 1, 320, "4d2a02fb9e5bfbf0"),
    (7854, 12354, 1, 384, "daef632356446a6f"),
    (8446, 15874, 1, 384, "30ada937757cf88d"),
    (8448, 23540, 1, 384, "faece32aeb8d6ab6"),
    (100, 1200, 2, 18, "3e28a225f4032cf1"),
]


@pytest.mark.parametrize(("info_bits", "length", "graph", "lifting", "expected"), DIGESTS)
def test_codewords_match_other_encoders(info_bits, length, graph, lifting, expected):
    code = NrLdpc(info_bits, length)
    data = [hashlib.sha256(str(bit).encode()).digest()[0] & 1 for bit in range(info_bits)]
    word = "".join(map(str, code.encode(data)))
    assert (code.base_graph, code.lifting, hashlib.sha256(word.encode()).hexdigest()[:16]) == (graph, lifting, expected)


@pytest.mark.parametrize(
    ("sizes", "graph", "lifting"),
    [
        ((192, 400), 2, 32),
        ((193, 400), 2, 26),
        ((292, 320), 2, 40),
        ((293, 320), 1, 14),
        ((560, 1200), 2, 72),
        ((561, 1200), 2, 64),
        ((640, 1300), 2, 72),
        ((670, 1000), 2, 72),
        ((671, 1000), 1, 32),
        ((3824, 8000), 2, 384),
        ((3825, 8000), 1, 176),
        ((3840, 15360), 2, 384),
    ],
)
def test_the_standard_s_boundaries(sizes, graph, lifting):
    assert (NrLdpc(*sizes).base_graph, NrLdpc(*sizes).lifting) == (graph, lifting)


def test_any_size_is_systematic_and_decodes(rng):
    for info_bits in (1, 3, 12, *rng.integers(20, 1500, 12)):
        code = NrLdpc(info_bits, 8 + int(info_bits / rng.uniform(0.1, 0.9)))
        data = rng.integers(2, size=(4, info_bits))
        words, hidden = code.encode(data), 2 * code.lifting
        np.testing.assert_array_equal(words[:, : max(info_bits - hidden, 0)], data[:, hidden:])
        np.testing.assert_array_equal(code.decode(8.0 - 16.0 * words), data)


def test_copies_of_a_bit_add_up(awgn):
    period = 50 * 18 - 80  # The circular buffer, without its filler bits.
    once, repeated = NrLdpc(100, period), NrLdpc(100, period + 300)
    _, llr = awgn(repeated, 0, 8)
    summed = llr[:, :period] + np.pad(llr[:, period:], ((0, 0), (0, period - 300)))
    posterior = once.extrinsics(summed, 2) + summed
    np.testing.assert_allclose(repeated.extrinsics(llr, 2), np.hstack([posterior, posterior[:, :300]]) - llr, atol=2e-3)


@pytest.mark.parametrize(
    ("sizes", "ebn0_db", "frames", "published"),
    [
        ((64, 128), 2.0, 4000, (1547, 10_000)),
        ((64, 128), 3.0, 10_000, (1127, 50_000)),
        ((256, 512), 2.0, 4000, (514, 22_000)),
        ((2000, 4000), 1.25, 320, (520, 5000)),
    ],
)
def test_error_rates_are_no_worse_than_sionna_s(frame_errors, sizes, ebn0_db, frames, published):
    """Its 20 flooding iterations are about 10 layered sweeps."""
    errors = frame_errors(NrLdpc(*sizes), ebn0_db, frames)
    counts = [[errors, frames - errors], [published[0], published[1] - published[0]]]
    assert fisher_exact(counts, alternative="greater").pvalue > 1e-3


@pytest.mark.parametrize(
    ("sizes", "message"),
    [((8449, 17_000), "several code blocks"), ((3841, 16_000), "several code blocks"), ((100, 100), "length")],
)
def test_sizes_outside_one_block_are_refused(sizes, message):
    with pytest.raises(InputError, match=message):
        NrLdpc(*sizes)


def test_a_rate_too_high_to_decode_warns():
    with pytest.warns(AccuracyWarning, match="cannot recover"):
        NrLdpc(1000, 1001).encode(np.zeros(1000))


def test_a_design_names_it():
    assert Design(tx_antennas=1, code={"family": "nr-ldpc", "info_bits": 64, "length": 128}).code == NrLdpc(64, 128)


def test_the_base_graph_can_be_chosen_and_the_default_keeps_its_hash():
    chosen = NrLdpc(3840, 8640, base_graph=2)
    assert (chosen.base_graph, chosen.lifting, NrLdpc(3840, 8640).base_graph) == (2, 384, 1)
    assert chosen != NrLdpc(3840, 8640) == NrLdpc(3840, 8640, base_graph=1)
    assert identity(NrLdpc(base_graph=2)) == {"family": "nr-ldpc", "info_bits": 1000, "length": 3000, "sweeps": 3}
    assert [NrLdpc(base_graph=given).replace(length=1200).base_graph for given in (None, 2)] == [1, 2]
    for settings in ({"base_graph": 3}, {"base_graph": 2, "info_bits": 4000}, {"bits_per_symbol": 8, "length": 2004}):
        with pytest.raises(InputError, match=r"base.graph|multiple of bits_per_symbol"):
            NrLdpc(**settings)


@pytest.mark.parametrize("length", [240, 1200])
def test_the_bit_interleaver_only_reorders(awgn, length):
    plain, interleaved = NrLdpc(100, length), NrLdpc(100, length, bits_per_symbol=6)
    order = [i * (length // 6) + j for j in range(length // 6) for i in range(6)]  # TS 38.212, 5.4.2.2.
    data, llr = awgn(plain, 1, 8)
    np.testing.assert_array_equal(interleaved.encode(data), plain.encode(data)[:, order])
    np.testing.assert_allclose(interleaved.extrinsics(llr[:, order], 3), plain.extrinsics(llr, 3)[:, order], atol=2e-3)
