"""What every code must do."""

import pickle

import numpy as np
import pytest
from scipy.stats import norm
from statistics_checks import assert_rate

import evo
from evo import InputError
from evo._settings import plain
from evo._simd import LANES, to_lanes
from evo.codes import Convolutional, Ldpc, NrLdpc, NrTransportBlock, Turbo, TurboHadamard, Uncoded
from evo.codes._code import codec_of
from evo.codes._families import as_code

CODES = {
    "turbo": Turbo(info_bits=41),
    "punctured": Turbo(info_bits=41, puncture=["10", "11", "01"]),
    "convolutional": Convolutional(info_bits=41),
    "256 states": Convolutional(info_bits=41, feedforward=[561, 753]),
    "tail-biting": Convolutional(info_bits=41, tail_biting=True, puncture=["10", "11"]),
    "turbo-hadamard": TurboHadamard(info_bits=41),
    "ldpc": Ldpc(info_bits=41),
    "nr": NrLdpc(41, 100),
    "repeated nr": NrLdpc(41, 900),
    "transport block": NrTransportBlock(info_bits=41, length=160),
}


@pytest.fixture(params=CODES)
def code(request):
    return CODES[request.param]


@pytest.mark.parametrize("frames", [0, 1, 17])
@pytest.mark.parametrize("certainty", [6, 1e30, np.inf])
def test_clean_frames_come_back(code, rng, frames, certainty):
    data = rng.integers(2, size=(frames, code.info_bits))
    signs = 1 - 2 * code.encode(data).astype(int)
    np.testing.assert_array_equal(code.decode(certainty * signs, iterations=30), data)
    assert (code.extrinsics(certainty * signs, iterations=30) * signs > 0).all()


def test_contradictory_certainties_give_finite_extrinsics(code, rng):
    llr = rng.choice([-np.inf, 0, np.inf], size=(32, code.length))
    assert (abs(code.extrinsics(llr, iterations=30)) < 20.001).all()


def test_silence_says_nothing_about_the_data(code):
    decoder = codec_of(code).decoder()
    decoder.step(decoder.new_state())
    np.testing.assert_allclose(decoder.extrinsic[decoder.info_rows], 1, atol=1e-4)


def test_encoding_is_linear(code, rng):
    a, b = rng.integers(2, size=(2, 20, code.info_bits))
    np.testing.assert_array_equal(code.encode(a ^ b), code.encode(a) ^ code.encode(b))


def test_layout_and_type_of_arrays_do_not_matter(code, awgn):
    data, llr = awgn(code, 1, 17)
    llr = np.round(llr)
    expected = code.extrinsics(llr)
    for same in (llr.astype(np.int8), np.asfortranarray(llr), np.repeat(llr, 2, axis=1)[:, ::2], llr.tolist()):
        np.testing.assert_array_equal(code.extrinsics(same), expected)
    np.testing.assert_array_equal(code.extrinsics(llr[16]), expected[16])
    for same in (data.astype(bool), data.astype(np.uint8), np.asfortranarray(data, float)):
        np.testing.assert_array_equal(code.encode(same), code.encode(data))


def test_bad_arrays_are_refused(code):
    llr = np.zeros(code.length)
    for bad, message in ((llr * np.nan, "NaN"), (llr[1:], "shape"), (llr + 1j, "real")):
        with pytest.raises(InputError, match=f"llr: .*{message}"):
            code.decode(bad)
    with pytest.raises(InputError, match="iterations"):
        code.decode(llr, iterations=0)
    with pytest.raises(InputError, match="0 or 1"):
        code.encode(np.full(code.info_bits, -1))


def test_all_memory_is_in_the_state(code, awgn):
    """A link runs one decoder for many layers, and restarts a lane by writing ones into it."""
    llr, other = (to_lanes(awgn(code, 1, LANES)[1]) for _ in range(2))

    def step(decoder, llr, state):
        decoder.set_llr(llr)
        before = decoder.channel.copy()
        decoder.step(state)
        np.testing.assert_array_equal(decoder.channel, before)
        return decoder.extrinsic.copy()

    alone, shared = codec_of(code).decoder(), codec_of(code).decoder()
    state = alone.new_state()
    first, second = step(alone, llr, state), step(alone, llr, state)
    assert np.array_equal(first, second) != codec_of(code).is_iterative

    state = shared.new_state()
    step(shared, llr, state)
    step(shared, other, shared.new_state())
    state[:, 0] = 1
    mixed = step(shared, llr, state)
    np.testing.assert_array_equal(mixed[:, 0], first[:, 0])
    np.testing.assert_array_equal(mixed[:, 1:], second[:, 1:])


def test_settings_and_pickles_give_the_same_code(code, rng):
    data = rng.integers(2, size=code.info_bits)
    for twin in (as_code(plain(code)), pickle.loads(pickle.dumps(code))):
        assert twin == code
        np.testing.assert_array_equal(twin.encode(data), code.encode(data))
    assert code.replace(info_bits=42) != code


@pytest.mark.parametrize("name", ["turbo", "ldpc"])
def test_ending_early_changes_no_decision(awgn, name):
    code = CODES[name]
    for ebn0_db in (2, 4, 6):
        _, llr = awgn(code, ebn0_db, 2000)
        posterior = code.extrinsics(llr, iterations=20) + llr
        np.testing.assert_array_equal(
            code.decode(llr, iterations=20), posterior[:, codec_of(code).decoder().info_rows] < 0
        )


def test_without_a_code_calibration_and_the_link_give_the_closed_form():
    code = Uncoded(info_bits=10)
    assert not code.extrinsics(np.arange(10)).any()
    design = evo.Design(tx_antennas=1, code=code, channel={"fading": "fixed", "gains": [1]})
    exact = 1 - norm.cdf(np.sqrt(2 * 10**0.3)) ** 10
    table = evo.calibrate(code, resolution=0.01, progress=False)
    assert table.f([-10, 0, 10]) == pytest.approx(1)
    assert evo.assess(design, 3, table=table).fer[0] == pytest.approx(exact, rel=0.1)
    simulated = evo.simulate(design, 3, max_frames=1024, precision=0.01, progress=False)
    assert_rate(simulated.frame_errors[0], simulated.super_frames[0], exact)
