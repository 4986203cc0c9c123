import itertools

import numpy as np
import pytest
from statistics_checks import assert_rate

import evo
from evo._design import scheme_of
from evo._laws.law import complex_normal
from evo._simulation.links import link_of


def interleaved(**settings):
    return evo.Design(scheme="bit-interleaved", **settings)


def as_sent(design, words):
    """`(codewords, antennas, periods)`."""
    return words[:, scheme_of(design)._layout.bit_at.T]


def nonzero_codewords(design):
    return design.code.encode(list(itertools.product((0, 1), repeat=design.code.info_bits))[1:]).astype(int)


def test_only_the_second_antenna_is_interleaved():
    first, second = scheme_of(interleaved())._layout.bit_at.T
    assert first.tolist() == list(range(0, 1204, 2))
    assert sorted(second) == list(range(1, 1204, 2))
    assert (second == first + 1).mean() < 0.02


@pytest.mark.parametrize("code", [{}, {"feedforward": ["15", "17"]}, {"feedforward": "5", "feedback": "7"}])
@pytest.mark.parametrize("info_bits", range(3, 12))
def test_every_codeword_has_full_rank_and_the_metric_is_the_least_of_the_light_ones(info_bits, code):
    design = interleaved(code={"info_bits": info_bits, **code})
    words, metrics = nonzero_codewords(design), scheme_of(design).code_metrics()
    natural, sent = words.reshape(len(words), -1, 2).swapaxes(1, 2), as_sent(design, words)
    assert (np.linalg.matrix_rank(sent) == 2).all()
    # Proposition 3 is an equality for differences from the zero codeword.
    for key, matrices in (("distance_squared", sent), ("natural_distance_squared", natural)):
        distances = np.rint(4 * np.linalg.det(matrices @ matrices.swapaxes(1, 2)))
        assert metrics[key] == distances[words.sum(axis=1) <= metrics["searched_weight"]].min()


def test_interleaving_raises_the_distance_of_the_papers_code():
    metrics = scheme_of(interleaved()).code_metrics()
    assert metrics["natural_distance_squared"] == (3 + 2 + 1) ** 2 - 2 * (9 + 4 + 1)
    assert metrics["natural_multiplicity"] == 600  # The impulse response, at every place.
    assert metrics["distance_squared"] > 2 * metrics["natural_distance_squared"]


@pytest.mark.parametrize("rx", [1, 2])
def test_the_pairwise_bound_is_the_chernoff_bound_at_high_snr(rx):
    design = interleaved(rx_antennas=rx, code={"info_bits": 1})
    difference = 2 * as_sent(design, nonzero_codewords(design))[0]
    chernoff = np.linalg.det(np.eye(2) + scheme_of(design).rho_per_gain(60) / 4 * difference @ difference.T) ** -rx
    metrics = scheme_of(design).code_metrics()
    assert metrics["pairwise_bound_factor"] * 1e6 ** -metrics["diversity"] / chernoff == pytest.approx(1, rel=1e-3)


def test_iterations_help():
    def errors(iterations):
        design = interleaved(iterations=iterations)
        return evo.simulate(design, 10, max_frames=2048, method="plain", workers=1, progress=False).frame_errors[0]

    assert errors(1) > 1.5 * errors(3) > 100


def test_extreme_channels():
    design, rng = interleaved(), np.random.default_rng(2)
    gains = np.concatenate([complex_normal(rng, 16, 1, 1, 2), [[[[1, 1]]], [[[1, -1]]], [[[0, 1]]]]])
    assert not link_of(design).bit_errors(1e15 * gains, rng).any()
    for amplitude in (1e-5, 0):
        assert_rate(link_of(design).bit_errors(amplitude * gains, rng).sum(), 600 * len(gains), 0.5)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"tx_antennas": 3}, "tx_antennas: this scheme has 2"),
        ({"code": {"feedforward": ["5", "7", "7"]}}, "code.feedforward: the rate must be 1/2"),
        ({"code": {"info_bits": 1, "feedforward": ["7", "7"]}}, "code: no interleaver"),
        ({"channel": {"blocks": 2}}, "channel.blocks: "),
        ({"rotation": 602}, "rotation: a frame has only 602"),
        ({"rotation": -1}, "rotation: "),
        ({"code": {"puncture": ["11", "10"]}}, "code.puncture: .* 'threaded'"),
        ({"code": {"tail_biting": True}}, "code.tail_biting: "),
        ({"iterations": 101}, "iterations: .* 100"),
    ],
)
def test_bad_input(settings, message):
    with pytest.raises(evo.InputError, match=message):
        interleaved(**settings)


def test_a_catastrophic_code_is_refused_a_search_that_would_not_end():
    with pytest.raises(evo.InputError, match="code: it has too many light error events"):
        scheme_of(interleaved(code={"feedforward": ["7", "11"]})).code_metrics()


@pytest.mark.parametrize("code", [{"info_bits": 5}, {"info_bits": 7, "feedforward": ["7", "7"]}, {"info_bits": 12}])
def test_a_rotation_delays_the_second_row_and_is_refused_just_when_a_codeword_loses_rank(code):
    words = nonzero_codewords(evo.Design(tx_antennas=1, code={"family": "convolutional", **code}))
    for rotation in range(words.shape[1] // 2):
        expected = np.stack([words[:, 0::2], np.roll(words[:, 1::2], rotation, axis=1)], axis=1)
        if (np.linalg.matrix_rank(expected) == 2).all():
            np.testing.assert_array_equal(as_sent(interleaved(code=code, rotation=rotation), words), expected)
        else:
            with pytest.raises(evo.InputError, match=f"rotation: {rotation} costs this code its diversity"):
                interleaved(code=code, rotation=rotation)


def test_a_rotation_that_parts_the_rows_gives_the_impulse_response_its_full_distance():
    assert scheme_of(interleaved(rotation=0)).code_metrics()["distance_squared"] == 8
    assert scheme_of(interleaved(rotation=100)).code_metrics()["distance_squared"] == 4 * 2 * 3


def test_matlabs_list_of_polynomials_says_which_antenna_sends_the_data():
    first, second = (
        interleaved(code={"info_bits": 9, "feedforward": each, "feedback": 7}) for each in ([7, 5], [5, 7])
    )
    assert first == interleaved(code={"info_bits": 9, "feedforward": 5, "feedback": 7})
    words, metrics = nonzero_codewords(second), scheme_of(second).code_metrics()
    sent = as_sent(second, words[words.sum(axis=1) <= metrics["searched_weight"]])
    assert metrics["distance_squared"] == np.rint(4 * np.linalg.det(sent @ sent.swapaxes(1, 2))).min()
