"""The shipped surface, against calibrations and runs of the decoder."""

import numpy as np
import pytest

import evo
from evo._montecarlo.runner import RunOptions
from evo._tables.lookup.from_surface import is_on_surface
from evo._tables.lookup.table import table_for
from evo._tables.measuring import probes
from evo._tables.measuring.measure import measure
from evo.codes import NrLdpc, NrTransportBlock

GRID_DB = np.arange(-20, 15, 0.005)


def where(values, level):
    return np.interp(-level, -values, GRID_DB)


def mother(versions, **grant):
    return NrTransportBlock(**grant).__versions__(versions)[0].__codeword__()[0]


@pytest.mark.parametrize(
    "code", [NrLdpc(700, 900), NrLdpc(500, 1500, sweeps=1), NrLdpc(200, 1400), mother((0, 2), mcs=25, prbs=1)]
)
def test_f_and_g_lie_where_a_calibration_puts_them(code):
    shipped = evo.TransferTable.of(code)
    measured = evo.TransferTable(*measure(code, RunOptions(seed=5, workers=1, progress=False)))
    assert shipped.info["sampling"] == "surface"
    for rate in (0.5, 0.1):
        assert where(shipped.g(GRID_DB), rate) == pytest.approx(where(measured.g(GRID_DB), rate), abs=0.1)
    for variance in (0.8, 0.6, 0.3, 0.1):
        assert where(shipped.f(GRID_DB), variance) == pytest.approx(where(measured.f(GRID_DB), variance), abs=0.15)


def test_what_the_bit_interleaver_gains_is_what_the_decoder_shows(monkeypatch):
    code = NrTransportBlock(mcs=19, prbs=2)
    arguments = code, (), 3, False, where(table_for(code).g(GRID_DB), 0.5)
    shipped = probes.mapping_gain_db.__wrapped__(*arguments)
    monkeypatch.setattr(probes, "is_covered", lambda _: False)
    assert shipped == pytest.approx(probes.mapping_gain_db.__wrapped__(*arguments), abs=0.06)


@pytest.mark.parametrize(
    "grant", [{"mcs": 0, "prbs": 1}, {"mcs": 28, "prbs": 30}, {"mcs_table": 3, "mcs": 0, "prbs": 9}]
)
@pytest.mark.filterwarnings("ignore::evo.AccuracyWarning")
def test_a_slots_prediction_never_builds_a_decoder(grant, monkeypatch):
    monkeypatch.setattr("evo.codes._nr.block._sent_code", None)
    curve = evo.assess(evo.nr.link(**grant, profile="awgn", channel_estimation="ideal"), snr_db=[-30, 30], target=0.1)
    assert curve["fer_round1"].round(3).tolist() == [1, 0]


def test_its_table_is_saved_and_read_as_any_other(tmp_path):
    code = NrTransportBlock(mcs=20, prbs=40)
    evo.TransferTable.of(code).save(tmp_path / "table.csv")
    assert table_for(code, tmp_path / "table.csv").g(GRID_DB) == pytest.approx(table_for(code).g(GRID_DB), abs=1e-3)


@pytest.mark.parametrize(
    "code",
    [
        NrLdpc(30, 90),
        NrLdpc(200, 600, base_graph=1),
        NrLdpc(1000, 1010),
        NrLdpc(500, 1000, sweeps=2),
        mother((2,), mcs=4, prbs=2),
        mother((0, 3), mcs=22, prbs=2),
    ],
)
def test_other_codes_are_left_to_calibration(code):
    assert not is_on_surface(code)
