"""Polynomials as people write them."""

import itertools
import re
import warnings

import numpy as np
import pytest

from evo import AccuracyWarning, Design, InputError
from evo._settings import digest, identity
from evo.codes import Convolutional, Turbo
from evo.codes._trellis.distance import free_distance, is_catastrophic
from evo.codes._trellis.trellis import ShiftRegister

pytestmark = pytest.mark.filterwarnings("error")

# The codes of largest free distance at rates 1/2, 1/3 and 1/4, with that distance.
BEST = {
    (5, 7): 5,
    (15, 17): 6,
    (23, 35): 7,
    (53, 75): 8,
    (133, 171): 10,
    (247, 371): 10,
    (561, 753): 12,
    (5, 7, 7): 8,
    (13, 15, 17): 10,
    (25, 33, 37): 12,
    (47, 53, 75): 13,
    (133, 171, 165): 15,
    (557, 663, 711): 18,
    (25, 27, 33, 37): 16,
}


def fingerprint(code):
    return digest(identity(code))


def test_the_feedback_among_the_outputs_is_the_systematic_bit(rng):
    data, short = rng.integers(2, size=600), Convolutional(feedforward=15, feedback=13)
    first, second = (Convolutional(feedforward=order, feedback=13) for order in ([13, 15], [15, 13]))
    assert first.length == second.length == 1206
    np.testing.assert_array_equal(first.encode(data), short.encode(data))
    np.testing.assert_array_equal(second.encode(data).reshape(-1, 2)[:, ::-1].ravel(), short.encode(data))
    assert first == short != second
    assert Turbo(feedforward=[13, 15], feedback=13) == Turbo()


def test_only_the_misread_codes_lose_their_stored_tables():
    """A stored table may be filed under the digest of a code's keywords, as `released` makes it."""

    def released(feedforward, **others):
        return digest({"family": "convolutional", "info_bits": 600, "feedforward": feedforward} | others)

    for listed in (["13", "15"], ["15", "13"], ["15", "13", "17"]):
        assert fingerprint(Convolutional(feedforward=listed, feedback="13")) != released(listed, feedback="13")
    for listed in (["15"], ["13"], ["15", "17"]):
        assert fingerprint(Convolutional(feedforward=listed, feedback="13")) == released(listed, feedback="13")
    assert fingerprint(Convolutional(feedforward=["0o100", "0o111"])) == released(["100", "111"])
    assert fingerprint(Convolutional(feedforward="0o111", feedback="0o101")) == released(["111"], feedback="101")


@pytest.mark.parametrize(
    ("typed", "digits"), [("0b1101", "15"), ("0x19", "31"), ("0X1f", "37"), ("0o11", "11"), ("0b1_0011", "23")]
)
def test_prefixed_forms_are_exact(tmp_path, typed, digits):
    expected = Convolutional(feedforward=[digits, "15", "13"])
    assert Convolutional(feedforward=[typed, "15", "13"]) == expected
    for table in (
        f'[code]\nfamily = "convolutional"\nfeedforward = [{typed}, # [1] 0x\n "15", "0xB"]',
        f'code = {{family = "convolutional", "feedforward" = [{typed}, 0b1101, 013]}}',
    ):
        (tmp_path / "d.toml").write_text(f'label = "feedback = 0x1"\ntx_antennas = 1\n{table}')
        design = Design.load(tmp_path / "d.toml")
        assert (design.code, design.label) == (expected, "feedback = 0x1")


@pytest.mark.parametrize(
    ("family", "typed", "taken", "meant"),
    [
        (Convolutional, {"feedforward": [0o53, 0o75]}, ("43", "61"), ("53", "75")),
        (Convolutional, {"feedforward": [0o557, 0o663, 0o711]}, ("367", "435", "457"), ("557", "663", "711")),
        (Convolutional, {"feedforward": ["101", "111"]}, ("101", "111"), ("5", "7")),
        (Convolutional, {"feedforward": np.array([101, 111])}, ("101", "111"), ("5", "7")),
        (Turbo, {"feedback": 0o37, "feedforward": 0o21}, "17", "21"),
    ],
)
def test_a_better_reading_is_refused_and_either_can_be_chosen(family, typed, taken, meant):
    with pytest.raises(InputError) as caught:
        family(**typed)
    warnings.filterwarnings("ignore", "feedforward: the code is catastrophic")
    choices = re.search("write (.*); for octal digits, write (.*)", str(caught.value)).groups()
    codes = [family(**eval(f"dict({each})")) for each in choices]
    assert [code.feedforward for code in codes] == [meant, taken]
    assert [code.replace(info_bits=9).feedforward for code in codes] == [meant, taken]


@pytest.mark.parametrize(("typed", "remedy"), [(0o133, '"133"'), ("1011", '"0b1011"')])
def test_a_refusal_shows_the_likely_meaning(typed, remedy):
    with pytest.raises(InputError, match=remedy):
        Convolutional(feedforward=[typed, 7])


def test_good_codes_have_their_distance_and_no_warning():
    for polynomials, distance in BEST.items():
        assert free_distance(ShiftRegister.from_octal(Convolutional(feedforward=polynomials).feedforward)) == distance
    for feedback, feedforward in (
        (7, 5),
        (13, 15),
        (15, 13),
        (13, 17),
        (15, 17),
        (37, 21),
        (23, 35),
        (23, 33),
        (31, 27),
    ):
        Turbo(feedback=feedback, feedforward=feedforward)
    Convolutional(feedforward=[133, 171], puncture=["110", "101"])
    Convolutional(feedforward=[171, 133], puncture=["1000101", "1111010"])


def test_catastrophic_codes_warn():
    with pytest.warns(AccuracyWarning, match="feedforward: .*catastrophic"):
        Convolutional(feedforward=["6", "5"])
    with pytest.warns(AccuracyWarning, match="puncture: .*catastrophic"):
        Convolutional(feedforward=["5", "7"], puncture=["11", "00"])


def test_catastrophic_means_a_common_factor():
    """Massey and Sain's condition, by Euclid's algorithm over GF(2)."""
    for pair in itertools.combinations(range(2, 32), 2):
        a, b = pair
        while b:
            while a.bit_length() >= b.bit_length():
                a ^= b << (a.bit_length() - b.bit_length())
            a, b = b, a
        assert is_catastrophic(ShiftRegister.from_octal(tuple(f"{each:o}" for each in pair))) == (a.bit_count() > 1)
