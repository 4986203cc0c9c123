"""A table of SNR and BLER alone, in place of a code."""

import numpy as np
import pytest
from scipy.special import ndtr

import evo

pytestmark = pytest.mark.filterwarnings("ignore::evo.AccuracyWarning")

SNR_DB = np.arange(2, 8.1, 0.25)


def bler(snr_db):
    return ndtr((5 - snr_db) / 0.5)


@pytest.fixture
def path(tmp_path):
    np.savetxt(tmp_path / "plain.csv", np.c_[SNR_DB, bler(SNR_DB)], delimiter=",", header="SNR (dB),BLER", comments="")
    return tmp_path / "plain.csv"


def design_of(path, **keys):
    return evo.Design(
        **{"tx_antennas": 1} | keys, code={"family": "table", "path": path, "info_bits": 300, "length": 720}
    )


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"modulation": "bpsk"},
        {"modulation": "16qam", "receiver": "linear"},
        {"modulation": "64qam", "receiver": "hard-sic"},
    ],
)
def test_over_awgn_the_prediction_is_the_table(path, keys):
    snr_db = np.array([4.5, 5.0, 5.5, 6.0])
    curve = evo.assess(design_of(path, channel={"fading": "awgn"}, **keys), snr_db=snr_db)
    assert (bler(snr_db + 0.05) < curve["fer"]).all()
    assert (curve["fer"] < bler(snr_db - 0.05)).all()


def test_in_rayleigh_fading_it_is_the_tables_mean(path):
    gains = -np.log(np.linspace(0, 1, 20001)[1:-1])
    expected = bler(15 + 10 * np.log10(gains)).mean()
    assert evo.assess(design_of(path), snr_db=15)["fer"][0] == pytest.approx(expected, rel=0.02)


@pytest.mark.parametrize("keys", [{"users": 2}, {"tx_antennas": 2}, {"modulation": "16qam"}])
def test_a_receiver_that_needs_feedback_refuses_it(path, keys):
    with pytest.raises(evo.InputError, match=r"has no f.*give receiver 'linear' or 'hard-sic'"):
        evo.assess(design_of(path, **keys), 10)


def test_it_is_saved_and_drawn(path, tmp_path):
    table = evo.TransferTable.load(path)
    table.save(tmp_path / "again.csv")
    assert evo.TransferTable.load(tmp_path / "again.csv").g(SNR_DB) == pytest.approx(bler(SNR_DB), rel=1e-4, abs=1e-8)
    assert evo.plot(table).get_xlabel() == "SNR (dB)"


def test_a_zero_after_a_coarse_step_ends_the_waterfall(tmp_path):
    (tmp_path / "t.csv").write_text("SNR,BLER\n0,1\n1,0.6\n2,0\n3,0\n")
    assert (evo.TransferTable.load(tmp_path / "t.csv").g([2, 3]) < 1.01e-3).all()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("SNR,BLER (%)\n0,1\n1,0.6\n2,0.01\n", "in percent"),
        ("Eb/N0,BLER\n0,1\n1,0.6\n2,0.01\n", "against Es/N0"),
        ("MCS,SNR,BLER\n4,0,1\n4,1,0.01\n5,2,1\n5,3,0.01\n", "mcs: has several values"),
    ],
)
def test_what_could_be_misread_is_refused(text, message, tmp_path):
    (tmp_path / "t.csv").write_text(text)
    with pytest.raises(evo.InputError, match=message):
        evo.TransferTable.load(tmp_path / "t.csv")
