import itertools
from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from statistics_checks import assert_rate, assert_same_rate

import evo
from evo._design import scheme_of
from evo._laws.law import complex_normal
from evo._rivals.layered.nulling import null_later, null_others
from evo._simd import LANES
from evo._simulation.links import link_of

EXAMPLES = Path(__file__).parents[2] / "examples" / "rivals"
LAYERED_EXAMPLES = [
    path.stem
    for start in ("threaded", "horizontal", "d-blast", "multilayer", "bit-interleaved", "space-time-turbo")
    for path in sorted(EXAMPLES.glob(f"{start}*.toml"))
]


def threaded(tx=4, rx=4, **settings):
    return evo.Design(scheme="threaded", tx_antennas=tx, rx_antennas=rx, **settings)


def bit_errors(design, ebn0_db, frames, seed=0):
    rng = np.random.default_rng(seed)
    gains = scheme_of(design).law.draw(rng, frames) * np.sqrt(scheme_of(design).rho_per_gain(ebn0_db))
    return link_of(design).bit_errors(gains, rng)


def all_codewords(code):
    return code.encode(list(itertools.product((0, 1), repeat=code.info_bits)))


@pytest.mark.parametrize(("modulation", "bits"), [("bpsk", 1), ("qpsk", 2)])
@pytest.mark.parametrize("blocks", [1, 3])
def test_threads_fill_the_array_and_rotate_over_the_antennas(modulation, bits, blocks):
    layout = scheme_of(threaded(modulation=modulation, channel={"blocks": blocks}))._layout
    assert sorted(layout.bit_at.ravel()) == list(range(400))
    assert (layout.stream // bits == (layout.symbol + np.arange(4)[:, None]) % 4).all()
    period, links = 4 * blocks, layout.link[0, : 100 if bits == 1 else 96]
    assert sorted(links[:period]) == list(range(period))
    assert (links[period:] == links[:-period]).all()
    assert (layout.symbol[0] != layout.symbol[1]).mean() > 0.7


def test_nulling_is_a_projection_even_when_columns_vanish_or_repeat():
    gains = complex_normal(np.random.default_rng(2), 3, 5, 4)
    gains[1, :, 3] = 0
    gains[2, :, 2] = 2j * gains[2, :, 3]

    def project(wanted, unwanted):
        return wanted - unwanted @ np.linalg.pinv(unwanted, rcond=1e-10) @ wanted

    for a in range(4):
        own, end = gains[..., [a]], a // 2 * 2 + 2
        np.testing.assert_allclose(null_others(gains)[..., [a]], project(own, np.delete(gains, a, 2)), atol=1e-12)
        np.testing.assert_allclose(null_later(gains)[..., [a]], project(own, gains[..., a + 1 :]), atol=1e-12)
        np.testing.assert_allclose(null_later(gains, 2)[..., [a]], project(own, gains[..., end:]), atol=1e-12)


@pytest.mark.parametrize("decoder", ["sova", "map"])
def test_the_decoders_soft_outputs_match_brute_force(decoder):
    design = threaded(code={"info_bits": 6}, decoder=decoder)
    llr = np.random.default_rng(3).normal(0, 1.5, (design.code.length, LANES)).astype(np.float32)
    siso = scheme_of(design)._new_decoder()
    siso.set_llr(llr)
    siso.step(siso.new_state())

    words = all_codewords(design.code)
    metrics = -(words @ llr)
    best = np.max if decoder == "sova" else np.logaddexp.reduce
    posterior = [best(metrics[bit == 0], axis=0) - best(metrics[bit == 1], axis=0) for bit in words.T if bit.any()]
    is_free = words.any(axis=0)
    np.testing.assert_allclose(np.log(siso.extrinsic[: len(llr)])[is_free], posterior - llr[is_free], atol=2e-3)


@pytest.mark.parametrize("modulation", ["bpsk", "qpsk"])
@pytest.mark.parametrize("receiver", ["zero-forcing", "interference-free"])
def test_two_codewords_in_a_fixed_channel_err_as_the_q_function_says(receiver, modulation):
    design = threaded(2, 3, receiver=receiver, modulation=modulation, code={"info_bits": 1})
    gains = 0.25 * np.array([[1, 0.8], [0.5j, 1j], [-1, 0.1]])
    gram = gains.conj().T @ gains
    snr = (1 / np.diag(np.linalg.inv(gram)) if receiver == "zero-forcing" else np.diag(gram)).real
    errors = link_of(design).bit_errors(np.tile(gains, (16384, 1, 1, 1)), np.random.default_rng(4))
    bits = scheme_of(design)._symbol_bits
    for layer, antenna in enumerate(scheme_of(design)._layout.stream // bits):
        distance = snr[antenna] @ design.code.encode([1]) / bits
        assert_rate(errors[:, layer].sum(), len(errors), stats.norm.sf(np.sqrt(2 * distance)))


def test_iterations_take_the_mmse_receiver_most_of_the_way_to_the_interference_free_bound():
    receivers = [{"receiver": "zero-forcing"}, {"iterations": 1}, {}, {"receiver": "interference-free"}]
    nulled, first, last, alone = ((bit_errors(threaded(**each), -1, 2048) > 0).sum() for each in receivers)
    assert nulled > 2 * first > 4 * last
    assert alone < last < 2 * alone


def test_one_antenna_has_nothing_to_gain_from_iterating():
    design = threaded(1, 2, modulation="qpsk", channel={"blocks": 2})
    iterated = bit_errors(design, 4, 4096, seed=5) > 0
    alone = bit_errors(design.replace(receiver="interference-free"), 4, 4096, seed=6) > 0
    assert_same_rate(iterated.sum(), 4096, alone.sum(), 4096)


@pytest.mark.parametrize("receiver", ["mmse", "map", "zero-forcing", "interference-free"])
@pytest.mark.parametrize("modulation", ["qpsk", "8psk"])
def test_extreme_channels(receiver, modulation):
    code = {"info_bits": 41, "feedforward": ["5", "7", "7", "5", "7"]}  # The last symbol has a bit to fill.
    design = threaded(receiver=receiver, modulation=modulation, code=code, channel={"blocks": 2})
    assert not bit_errors(design, 300, 37).any()
    for ebn0_db in (-100, -np.inf):
        errors = bit_errors(design, ebn0_db, 37)
        assert_rate(errors.sum(), errors.size * 41, 0.5)


@pytest.mark.parametrize(("tx", "diversity", "bound"), [(2, 2, 2), (4, 3, 3), (6, 4, 4), (8, 4, 5)])
def test_the_diversity_of_the_papers_code(tx, diversity, bound):
    assert scheme_of(threaded(tx, 8, code={"info_bits": 118})).code_metrics() == {
        "fading_links": tx,
        "transmit_diversity": diversity,
        "transmit_diversity_bound": bound,
        "zero_forcing_diversity": diversity * (9 - tx),
        "interference_free_diversity": diversity * 8,
    }


@pytest.mark.parametrize(
    "code", [{}, {"feedforward": ["15", "17"]}, {"feedforward": "5", "feedback": "7"}, {"puncture": ["101", "110"]}]
)
@pytest.mark.parametrize(
    ("tx", "blocks", "modulation"), [(3, 1, "qpsk"), (4, 3, "bpsk"), (8, 1, "qpsk"), (2, 2, "bpsk")]
)
def test_diversity_is_the_least_rank_of_a_codeword(code, tx, blocks, modulation):
    design = threaded(tx, code={"info_bits": 9, **code}, modulation=modulation, channel={"blocks": blocks})
    layout, words = scheme_of(design)._layout, all_codewords(design.code)[1:]
    words = np.pad(words, ((0, 0), (0, layout.symbol.shape[1] - design.code.length)))
    for symbol, stream in zip(layout.symbol, layout.stream, strict=True):
        antenna, axis = np.divmod(stream, layout.symbol_bits)
        matrices = np.zeros((len(words), blocks * tx, layout.symbols), complex)
        np.add.at(matrices, (slice(None), symbol * blocks // layout.symbols * tx + antenna, symbol), words * 1j**axis)
        assert scheme_of(design).code_metrics()["transmit_diversity"] == np.linalg.matrix_rank(matrices).min()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"rx": 3, "receiver": "zero-forcing"}, "rx_antennas: .* not 3; add some, or use the receiver 'mmse'"),
        ({"receiver": "zero-forcing", "iterations": 4}, "iterations: .* one pass"),
        ({"receiver": "successive"}, "receiver: "),
        ({"receiver": "map", "modulation": "16qam"}, r"receiver: 'map' would try 2\^16"),
        ({"code": {"tail_biting": True}}, "code.tail_biting: "),
        ({"iterations": 0}, "iterations: "),
        ({"tx": 17}, "tx_antennas: .* 16"),
        ({"code": "turbo"}, "code.family: .* 'convolutional'"),
        ({"code": {"info_bits": 5000}}, "code.info_bits: .* 4096"),
        ({"code": {"info_bits": 2}, "channel": {"blocks": 9}}, "channel.blocks: there are only 8 symbols"),
    ],
)
def test_bad_input(settings, message):
    with pytest.raises(evo.InputError, match=message):
        threaded(**settings)


def test_changing_the_receiver_drops_or_restores_the_iterations():
    nulling = threaded(iterations=7).replace(receiver="Zero-Forcing")
    assert nulling.iterations is None
    assert nulling.replace(receiver="mmse") == threaded(iterations=4)


@pytest.mark.parametrize("name", LAYERED_EXAMPLES)
def test_examples_survive_a_round_trip_and_simulate(name, tmp_path):
    design = evo.Design.load(EXAMPLES / f"{name}.toml")
    design.save(tmp_path / "saved.toml")
    saved = evo.Design.load(tmp_path / "saved.toml")
    assert saved == design
    assert saved.label == design.label is not None
    curve = evo.simulate(saved, [-20, 50], max_frames=20, workers=1, progress=False)
    assert curve.fer.tolist() == [1, 0]


def test_a_punctured_code_reaches_the_bound_of_corollary_4():
    """Rate 3/4 on 4 antennas allows d = 2, and rate 2/3 on 3 does too."""
    for tx, puncture in ((4, ["101", "110"]), (3, ["10", "11"])):
        design = threaded(tx, code={"info_bits": 118, "puncture": puncture})
        assert design.rate == pytest.approx((tx - 1) * 118 / 120)
        metrics = evo.code_metrics(design)
        assert metrics["transmit_diversity"] == metrics["transmit_diversity_bound"] == 2


def test_a_punctured_layer_errs_as_the_q_function_says():
    design = threaded(1, 1, receiver="interference-free", code={"info_bits": 1, "puncture": ["101", "110"]})
    errors = link_of(design).bit_errors(np.full((16384, 1, 1, 1), 0.5), np.random.default_rng(7))
    assert_rate(errors.sum(), len(errors), stats.norm.sf(np.sqrt(2 * 0.25 * 4)))  # 11 01 11 keeps 11 1 1.
