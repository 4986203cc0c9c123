"""The transport block's limited buffer, size and retransmissions, against TS 38.212 and TS 38.214 written out."""

import itertools
import math
from fractions import Fraction

import numpy as np
import pytest
from statistics_checks import assert_same_rate

import evo
from evo import InputError, nr
from evo.codes import NrTransportBlock, Turbo
from evo.codes._nr.sizes import _SMALL_SIZES

# TS 38.212, table 5.4.2.1-2: for each base graph, the factor in each version's k0. N is 66·Z or 50·Z.
K0_FACTORS = {1: (0, 17, 33, 56), 2: (0, 13, 25, 43)}
BUFFER_COLUMNS = {1: 66, 2: 50}
INFO_COLUMNS = {1: 22, 2: 10}
# TS 38.214, table 5.1.3.1-1: for some MCSs, the bits in a symbol and 1024 times the rate.
SCHEMES = {0: (2, 120), 3: (2, 251), 9: (2, 679), 16: (4, 658), 28: (6, 948)}
NULL = -1

GRAPH_1 = NrTransportBlock(mcs=20, prbs=8)
GRAPH_2 = NrTransportBlock(mcs=9, prbs=2)
HIGH_RATE = NrTransportBlock(mcs=24, prbs=2)
TWO_BLOCKS = NrTransportBlock(info_bits=3848, length=7804, target_rate=0.25, mimo_layers=2)


def random_data(block, frames=8):
    return np.random.default_rng(1).integers(2, size=(frames, block.info_bits))


def buffers(block, data):
    """d of clause 5.3.2 for each code block, as `(N, frames)`, with its filler bits.

    Version 0 with one bit a symbol sends a whole buffer in order. Other tests hold those codewords to Sionna's.
    """
    z, count = block.lifting, block.code_blocks
    crc_bits = (24 if block.info_bits > 3824 else 16) + 24 * count * (count > 1)
    k_prime = (block.info_bits + crc_bits) // count
    fillers = INFO_COLUMNS[block.base_graph] * z - k_prime
    length = count * (BUFFER_COLUMNS[block.base_graph] * z - fillers)
    whole = NrTransportBlock(info_bits=block.info_bits, length=length, bits_per_symbol=1, target_rate=block.target_rate)
    sent = np.split(whole.encode(data).T.astype(int), count)
    return [np.insert(each, [k_prime - 2 * z] * fillers, NULL, axis=0) for each in sent]


def rate_matched(block, data, rv, length, q_m, n_ref):
    """Clauses 5.4.2.1, 5.4.2.2 and 5.5."""
    z, count, step = block.lifting, block.code_blocks, q_m * block.mimo_layers
    sent = []
    for r, d in enumerate(buffers(block, data)):
        n_cb = min(len(d), n_ref or len(d))
        k0 = math.floor(Fraction(K0_FACTORS[block.base_graph][rv] * n_cb, BUFFER_COLUMNS[block.base_graph] * z)) * z
        rounding = math.floor if r <= count - (length // step) % count - 1 else math.ceil
        size = step * rounding(Fraction(length, step * count))
        circle = (d[(k0 + j) % n_cb] for j in itertools.count())
        e = list(itertools.islice((bit for bit in circle if bit[0] != NULL), size))
        sent += [e[i * size // q_m + j] for j in range(size // q_m) for i in range(q_m)]
    return np.array(sent).T


def standard_size(mcs, prbs, layers, elements, overhead, scaling):
    """TS 38.214, clause 5.1.3.2, in exact arithmetic."""
    q_m, rate = SCHEMES[mcs][0], Fraction(SCHEMES[mcs][1], 1024)
    n_info = Fraction(scaling) * min(156, elements - overhead) * prbs * rate * q_m * layers
    if n_info <= 3824:
        n = max(3, math.floor(math.log2(n_info)) - 6)
        quantised = max(24, 2**n * math.floor(n_info / 2**n))
        return min(size for size in _SMALL_SIZES if size >= quantised)
    n = math.floor(math.log2(n_info - 24)) - 5
    quantised = max(3840, 2**n * math.floor((n_info - 24) / 2**n + Fraction(1, 2)))
    if rate <= Fraction(1, 4):
        count = math.ceil((quantised + 24) / 3816)
    elif quantised > 8424:
        count = math.ceil((quantised + 24) / 8424)
    else:
        count = 1
    return 8 * count * math.ceil((quantised + 24) / (8 * count)) - 24


@pytest.mark.parametrize("rv", range(4))
@pytest.mark.parametrize(
    ("block", "n_ref"),
    [(GRAPH_1, None), (GRAPH_1, 7001), (GRAPH_2, 1111), (GRAPH_2, 10**6), (HIGH_RATE, 1750), (TWO_BLOCKS, 3333)],
)
def test_a_limited_buffer_sends_the_standards_bits(block, n_ref, rv):
    data = random_data(block)
    expected = rate_matched(block, data, rv, block.length, block.bits_per_symbol, n_ref)
    assert np.array_equal(block.replace(rv=rv, buffer_bits=n_ref).encode(data), expected)


@pytest.mark.parametrize(("rv", "length", "q_m"), [(2, 204, 2), (3, 9612, 6), (1, 808, 4), (0, 204, 2)])
@pytest.mark.parametrize("first", [GRAPH_1.replace(buffer_bits=7001), GRAPH_2, TWO_BLOCKS])
def test_a_retransmission_keeps_the_first_rounds_buffer(first, rv, length, q_m):
    data = random_data(first)
    later = first.again(rv, length, q_m)
    expected = rate_matched(first, data, rv, length, q_m, first.buffer_bits)
    assert np.array_equal(later.encode(data), expected)
    assert np.array_equal(nr.combined(first, later).encode(data), np.hstack([first.encode(data), expected]))


@pytest.mark.parametrize("scaling", [1, 0.5, 0.25])
@pytest.mark.parametrize("overhead", [0, 6, 12, 18])
def test_overhead_and_scaling_shrink_the_payload_and_not_the_length(overhead, scaling):
    for mcs, prbs, layers, dmrs in itertools.product(SCHEMES, (1, 7, 52, 273), (1, 3), (6, 24)):
        grant = {"mcs": mcs, "prbs": prbs, "mimo_layers": layers, "dmrs_per_prb": dmrs}
        block = NrTransportBlock(**grant, overhead_per_prb=overhead, size_scaling=scaling)
        assert block.info_bits == standard_size(mcs, prbs, layers, 168 - dmrs, overhead, scaling)
        assert block.length == (168 - dmrs) * prbs * layers * SCHEMES[mcs][0]


@pytest.mark.parametrize("first", [HIGH_RATE.replace(buffer_bits=2400), TWO_BLOCKS])
def test_a_retransmission_rescues_a_block_with_too_many_erasures(first):
    data = random_data(first)
    both = nr.combined(first, first.again(rv=0, length=first.length * 3 // 24 * 4, bits_per_symbol=2), first.again(2))
    llr = 8.0 - 16.0 * both.encode(data)
    is_erased = np.random.default_rng(2).random((len(data), first.length)) > 0.9 * first.rate
    llr[:, : first.length][is_erased] = 0
    assert (first.decode(llr[:, : first.length]) != data).any(axis=1).all()
    assert np.array_equal(both.decode(llr), data)


def test_sending_the_same_bits_twice_gains_3_db():
    def lost(code, variance, seed):
        data = random_data(code, 1000)
        noise = np.random.default_rng(seed).normal(scale=variance**0.5, size=(len(data), code.length))
        llr = 2 * (1.0 - 2.0 * code.encode(data) + noise) / variance
        return (code.decode(llr, 10) != data).any(axis=1).sum()

    once = lost(GRAPH_2, 0.5, seed=3)
    assert 100 < once < 900
    assert_same_rate(once, 1000, lost(nr.combined(GRAPH_2, GRAPH_2.again(rv=0)), 1.0, seed=4), 1000)


@pytest.mark.parametrize(
    "code",
    [
        GRAPH_2.replace(buffer_bits=1111, overhead_per_prb=6, size_scaling=0.5),
        nr.combined(GRAPH_2, GRAPH_2.again(rv=2, length=200)),
    ],
)
def test_a_design_file_keeps_the_code(code, tmp_path):
    evo.Design(tx_antennas=1, code=code).save(tmp_path / "design.toml")
    loaded = evo.Design.load(tmp_path / "design.toml").code
    assert loaded == code
    assert np.array_equal(loaded.encode(random_data(code)), code.encode(random_data(code)))


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: GRAPH_2.replace(buffer_bits=100), "buffer_bits: each code block needs"),
        (lambda: GRAPH_2.replace(overhead_per_prb=5), "overhead_per_prb: should be 0, 6, 12 or 18"),
        (lambda: GRAPH_2.replace(symbols=2, overhead_per_prb=12), "overhead_per_prb: leaves none"),
        (lambda: GRAPH_2.replace(size_scaling=0.3), "size_scaling: give 1, 0.5 or 0.25"),
        (lambda: TWO_BLOCKS.replace(size_scaling=0.5), "a grant decides it"),
        (lambda: NrTransportBlock(info_bits=200, length=100), "length: 100 coded bits cannot carry"),
        (lambda: GRAPH_2.again(rv=4), "rv: "),
        (lambda: GRAPH_2.again(rv=2, length=201), "length: must be a multiple"),
        (lambda: TWO_BLOCKS.again(rv=2, length=4), "length: each of the 2 code blocks needs a symbol"),
        (lambda: nr.combined(), "rounds: "),
        (lambda: nr.combined(GRAPH_2, Turbo()), r"rounds\[1\]: "),
        (lambda: nr.combined(GRAPH_2, GRAPH_1), "rounds: they differ in payload"),
        (lambda: nr.combined(GRAPH_2, GRAPH_2.replace(sweeps=1)), "rounds: .* same sweeps"),
        (lambda: nr.combined(GRAPH_2.again(rv=2, length=100)), "rounds: 100 coded bits cannot carry"),
    ],
)
def test_refusals(build, message):
    with pytest.raises(InputError, match=message):
        build()
