import warnings

import numpy as np
import pytest
from statistics_checks import assert_same_rate

from evo import InputError
from evo.codes import Convolutional


def test_encoding_is_convolution(rng):
    data = rng.integers(2, size=30)
    taps = ([1, 0, 1, 1, 0, 1, 1], [1, 1, 1, 1, 0, 0, 1])
    expected = np.column_stack([np.convolve(data, each) % 2 for each in taps]).ravel()
    np.testing.assert_array_equal(Convolutional(info_bits=30, feedforward=[133, 171]).encode(data), expected)


def test_recursive_impulse_has_tail_101_and_parity_1111111():
    word = Convolutional(info_bits=4, feedback=13, feedforward=15).encode([1, 0, 0, 0])
    assert list(word[0::2]) == [1, 0, 0, 0, 1, 0, 1]
    assert list(word[1::2]) == [1] * 7


@pytest.mark.parametrize(
    "polynomials",
    [
        {"feedforward": [5, 7]},
        {"feedforward": 15, "feedback": 13},
        {"feedforward": [15, 13], "feedback": 13},
        {"feedforward": [5, 7], "puncture": ["101", "110"]},
        {"feedforward": [561, 753]},
        {"feedforward": [557, 663, 711], "puncture": ["11", "10", "01"]},
        {"feedforward": [133, 171, 165], "tail_biting": True},
        {"feedforward": [5, 7], "tail_biting": True, "puncture": ["10", "11"]},
        {"feedforward": 371, "feedback": 247},
        pytest.param({"feedforward": [5, 7, 7]}, marks=pytest.mark.slow),
        pytest.param({"feedforward": [133, 171]}, marks=pytest.mark.slow),
    ],
    ids=str,
)
def test_extrinsics_match_brute_force(polynomials, rng, codebook, map_extrinsics):
    code = Convolutional(info_bits=8, **polynomials)
    llr = rng.normal(scale=2, size=(16, code.length))
    np.testing.assert_allclose(code.extrinsics(llr), map_extrinsics(codebook(code), llr), atol=2e-3)


@pytest.mark.parametrize("feedforward", [[], [1, 1], [5, 8], [1167, 1545], [5] * 9])
def test_bad_polynomials_are_refused(feedforward):
    with pytest.raises(InputError, match="feedforward"):
        Convolutional(feedforward=feedforward)


@pytest.mark.parametrize(("ebn0_db", "frames"), [(3, 3260), (4, 10391), (5, 64372)])
def test_frame_error_rate_matches_itpp(frame_errors, ebn0_db, frames):
    """IT++ 4.3.1 lost 2000 of these many frames, by soft Viterbi. Bit-wise MAP loses barely more."""
    assert_same_rate(frame_errors(Convolutional(), ebn0_db, 5000), 5000, 2000, frames)


def test_256_states_encode_by_convolution(rng):
    data = rng.integers(2, size=30)
    expected = np.column_stack([np.convolve(data, list(map(int, f"{taps:b}"))) % 2 for taps in (0o561, 0o753)])
    np.testing.assert_array_equal(Convolutional(info_bits=30, feedforward=[561, 753]).encode(data), expected.ravel())


@pytest.mark.parametrize("pattern", [["110", "101"], [[1, 1, 0], [1, 0, 1]], [1, 1, 1, 0, 0, 1]])
def test_puncturing_keeps_the_order_of_sending(rng, pattern):
    whole = Convolutional(info_bits=31, feedforward=[133, 171])
    code, data = whole.replace(puncture=pattern), rng.integers(2, size=31)
    is_sent = np.resize([True, True, True, False, False, True], whole.length)
    np.testing.assert_array_equal(code.encode(data), whole.encode(data)[is_sent])


def test_tail_biting_is_circular_convolution(rng):
    data, polynomials = rng.integers(2, size=40), ["133", "171", "165"]
    delays = [np.flatnonzero(np.array(list(f"{int(each, 8):b}")) == "1") for each in polynomials]
    expected = np.column_stack([sum(np.roll(data, delay) for delay in each) % 2 for each in delays]).ravel()
    code = Convolutional(info_bits=40, feedforward=polynomials, tail_biting=True)
    np.testing.assert_array_equal(code.encode(data), expected)
    assert code.replace(tail_biting=False) == Convolutional(info_bits=40, feedforward=polynomials)


def test_going_round_a_long_circle_is_near_exact(awgn, monkeypatch):
    code = Convolutional(info_bits=40, feedforward=[133, 171, 165], tail_biting=True)
    _, llr = awgn(code, 2, 32)
    found = code.extrinsics(llr)
    monkeypatch.setattr("evo.codes._trellis.butterflies._is_short", lambda *_: True)
    assert 0 < np.mean(abs(np.tanh(found / 2) - np.tanh(code.extrinsics(llr) / 2))) < 0.02


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"puncture": ["110"]}, "puncture: give 2 rows"),
        ({"puncture": [1, 2, 0]}, "puncture: give 2 rows"),
        ({"puncture": ["100", "010"]}, "puncture: sends fewer"),
        ({"puncture": ["1" * 65] * 2}, "puncture: repeats after"),
        ({"tail_biting": True, "feedback": 7}, "tail_biting: .*without feedback"),
        ({"tail_biting": True, "info_bits": 2}, "info_bits: tail-biting"),
        ({"tail_biting": True, "feedforward": [6, 5]}, "tail_biting: .*catastrophic"),
        ({"feedforward": [561, 753], "info_bits": 2**20}, "info_bits: with 256 states"),
    ],
)
def test_bad_settings_are_refused(settings, message):
    with pytest.raises(InputError, match=message):
        Convolutional(**settings)


@pytest.mark.parametrize("vector", [[1, 1, 0], [1, 1, 1, 0, 0, 1], [1, 1, 1, 1, 0]])
@pytest.mark.parametrize("shape", [(-1,), (-1, 1), (1, -1)])
def test_matlabs_pattern_drops_bits_in_the_order_of_sending(vector, shape, rng):
    whole, data = Convolutional(info_bits=31, feedforward=["133", "171"]), rng.integers(2, size=31)
    with warnings.catch_warnings(action="ignore"):
        punctured = whole.replace(puncture=np.reshape(vector, shape).astype(float))
    np.testing.assert_array_equal(punctured.encode(data), whole.encode(data)[np.resize(vector, whole.length) > 0])
