import numpy as np
import pytest
from designs import tiny
from scipy.integrate import quad
from scipy.stats import norm
from statistics_checks import assert_rate, assert_same_rate

import evo
from evo import _llr as gaussian
from evo._tables.lookup import library
from evo._tables.lookup.table import _usual_table
from evo._tables.measuring.awgn import decode_frames, draw_frames, llr_terms
from evo.codes import Turbo


def mmse(snr):
    return quad(lambda z: norm.pdf(z) * (1 - np.tanh(snr + np.sqrt(snr) * z)), -12, 12)[0]


class Repetition:
    """Each bit twice, so that the extrinsic LLR is Gaussian with SNR γ."""

    info_bits, length = 50, 100

    def encode(self, bits):
        return np.tile(bits, 2)

    def siso(self, llr, state):
        return np.roll(llr, 50, axis=1), llr[:, :50] + llr[:, 50:]


def test_gaussian_functions_match_quadrature():
    snr = np.array([0.01, 0.5, 3, 20])
    assert gaussian.variance(snr) == pytest.approx([mmse(each) for each in snr], rel=1e-4)
    assert gaussian.snr_for_variance(gaussian.variance(snr)) == pytest.approx(snr, rel=1e-3)
    assert gaussian.uncertainty(10 ** (0.187 / 10)) == pytest.approx(0.5, abs=1e-3)  # The rate-1/2 limit of BPSK.


def test_a_repetition_code_gives_its_closed_forms():
    table = evo.calibrate(Repetition(), progress=False)
    for row in table.data.itertuples():
        gamma = 10 ** (row.gamma_db / 10)
        g = 1 - norm.cdf(np.sqrt(2 * gamma)) ** 50
        if min(g, 1 - g) * row.frames > 5:
            assert_rate(row.frame_errors, row.frames, g)
        tolerance = 4 * 0.5 / np.sqrt(100 * row.frames)
        assert (row.f, row.f_side_4_8) == pytest.approx((mmse(gamma), mmse(1.5 * gamma)), abs=tolerance)
    assert table.g(table.measured_to_db) < 1e-3
    assert table.data.frames[table.data.g.between(1e-4, 5e-3)].min() > table.data.frames.iloc[0]


def test_the_shipped_turbo_table_matches_an_independent_one():
    table = evo.TransferTable.of(Turbo())
    below = [-6, -4, -3, -2.4]
    assert table.f(below) == pytest.approx([0.996, 0.966, 0.899, 0.79], abs=0.006)
    assert table.f(below, 0.5) == pytest.approx([0.884, 0.806, 0.724, 0.62], abs=0.006)
    # The waterfall is steep, so it is compared sideways, to 0.03 dB.
    for gamma_db, g in ((-2.0, 0.92), (-1.8, 0.51), (-1.7, 0.2), (-1.6, 0.06), (-1.5, 0.009)):
        assert table.g(gamma_db + 0.03) < g < table.g(gamma_db - 0.03)


@pytest.mark.parametrize("code", library.shipped_codes(), ids=repr)
def test_shipped_tables_describe_the_present_decoders(code):
    table = evo.TransferTable.of(code)
    assert not library.cache_path(code).exists()
    row = table.data.iloc[(table.data.g - 0.3).abs().argmin()]
    frames = 16 if code.length > 40_000 else 64
    terms = llr_terms(np.full(16, 10 ** (row.gamma_db / 10)))
    received = draw_frames(code, frames, np.random.default_rng(0), lambda *_: terms)
    decoded = decode_frames(received, code, table.info["iterations"])
    assert_same_rate(np.count_nonzero(decoded.bit_errors[-1]), frames, row.frame_errors, row.frames)
    assert decoded.variances[-1].mean() == pytest.approx(row.f, abs=5 * row.f_spread / np.sqrt(frames))
    g = table.g(np.linspace(-40, 30, 500))
    assert (np.diff(g) <= 0).all()
    assert g[-1] > 0


def test_a_new_code_is_calibrated_once_and_a_damaged_cache_again():
    code = evo.codes.Convolutional(info_bits=24)
    first = evo.TransferTable.of(code)
    path = library.cache_path(code)
    saved = path.read_text()
    path.write_text(saved[: len(saved) // 2])
    _usual_table.cache_clear()
    assert evo.TransferTable.of(code).data.equals(first.data)
    assert path.read_text() == saved


def test_another_codes_table_is_refused():
    with pytest.raises(evo.InputError, match="another code"):
        evo.assess(tiny(), table=evo.TransferTable.of(Turbo()))
