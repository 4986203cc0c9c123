"""`snr_db` in place of `ebn0_db`."""

import numpy as np
import pytest
from designs import short
from pandas.testing import assert_frame_equal

import evo

DESIGN = short()
OFFSET_DB = 10 * np.log10(DESIGN.rate)
RUN = {"method": "plain", "max_frames": 16, "workers": 1, "progress": False}


def test_curves_are_those_of_the_same_ebn0_and_keep_the_snrs_as_given():
    snr_db = np.array([0, 0.1, 3.3, 7, 10])
    for verb, more in ((evo.assess, {}), (evo.simulate, RUN)):
        curve = verb(DESIGN, snr_db=snr_db, **more)
        assert_frame_equal(curve, verb(DESIGN, snr_db - OFFSET_DB, **more))
        assert list(curve.snr_db) == list(snr_db)


def test_summaries_give_both():
    summary = evo.assess(DESIGN, 5, target=0.2).attrs["summary"]
    assert evo.assess(DESIGN, snr_db=summary["fer_snr_db"]).fer[0] == pytest.approx(0.2, rel=0.01)
    assert evo.compare([DESIGN], target=0.2).snr_db[0] == pytest.approx(summary["fer_snr_db"])
    result = evo.validate(DESIGN, snr_db=[-4], target=0.2, **RUN)
    assert -4 in list(result.measured.snr_db)
    assert result.simulated_snr_db - result.gap_db == pytest.approx(summary["fer_snr_db"])
    assert f"the SNR is {result.predicted_snr_db:.2f} dB" in str(result)


@pytest.mark.parametrize("verb", [evo.assess, evo.evolve, evo.exit_chart, evo.simulate, evo.validate])
def test_both_at_once_or_a_bad_one_is_refused(verb):
    with pytest.raises(evo.InputError, match=r"^snr_db: stands for ebn0_db"):
        verb(DESIGN, 5, snr_db=5)
    with pytest.raises(evo.InputError, match=r"^snr_db: nan is not usable"):
        verb(DESIGN, snr_db=np.nan)
