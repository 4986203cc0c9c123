"""BER in every verb, against the closed form for BPSK in Rayleigh fading with two receive antennas."""

import math

import numpy as np
import pytest
from designs import example, short
from scipy.optimize import brentq

import evo

pytestmark = pytest.mark.filterwarnings("ignore::evo.AccuracyWarning")

UNCODED = evo.Design(tx_antennas=1, rx_antennas=2, modulation="bpsk", code={"family": "uncoded", "info_bits": 64})


def exact(ebn0_db):
    p = (1 - (1 + 10 ** (-np.asarray(ebn0_db) / 10)) ** -0.5) / 2
    return p**2 * (3 - 2 * p)


def needed(target):
    return brentq(lambda ebn0_db: exact(ebn0_db) - target, -10, 40)


def test_the_prediction_is_the_closed_form():
    curve = evo.assess(UNCODED, [-40, -10, 0, 10, 20], ber=True)
    assert curve.ber.to_numpy() == pytest.approx(exact(curve.ebn0_db), rel=0.06)
    assert "ber" not in evo.assess(UNCODED, 0)
    assert [line.get_label() for line in evo.plot(curve, metric="ber").lines] == ["BER, predicted"]


@pytest.mark.parametrize("method", ["plain", "stratified", "guided"])
def test_validation_holds_the_closed_form_and_keeps_its_counts_apart(method, tmp_path):
    rules = {"method": method, "precision": 0.1, "resume": tmp_path / "counts.jsonl", "progress": False}
    evo.simulate(UNCODED, [4, 6], **rules)
    found = evo.validate(UNCODED, target=1e-2, metric="ber", **rules)
    # The lower side shows the noise alone, and half as much again is three deviations.
    assert abs(found.simulated_ebn0_db - needed(1e-2)) < 1.5 * (found.gap_db - found.gap_low_db) < 0.6
    assert found.predicted_ebn0_db == pytest.approx(needed(1e-2), abs=0.1)
    assert (found.measured.ber_low < found.measured.ber).all()
    assert math.isnan(found.outage_ebn0_db)
    assert "outage" not in str(found)


def test_compare_ranks_a_prediction_and_a_rival_by_ber():
    rival = example("rivals/mrc-1x2").replace(label="rival")
    table = evo.compare([rival, short(label="ours")], target=1e-2, metric="ber", precision=0.1, progress=False)
    row = table.set_index("design").loc["rival"]
    assert row.ebn0_low_db < needed(1e-2) < row.ebn0_high_db < row.ebn0_low_db + 0.7
    ours_db = evo.assess(short(), 0, ber=True).attrs["summary"]["ber_ebn0_db"]
    assert list(table.ebn0_db) == pytest.approx(sorted([row.ebn0_db, ours_db]), abs=0.02)
    assert list(table.uncertainty_db.isna()) == list(table.source == "simulated")
    assert evo.plot(table).get_ylabel() == "BER"


def test_the_search_matches_a_scan():
    def required(ratio):
        return evo.assess(short(powers=[1, ratio]), 0, target=1e-3, ber=True).attrs["summary"]["ber_ebn0_db"]

    best = evo.optimize(short(powers=[1, 1]), 1e-3, "ber")
    assert best.ebn0_db == pytest.approx(min(map(required, np.geomspace(1.3, 3, 9))), abs=0.03)


def test_a_table_of_only_f_and_g_refuses_ber_and_serves_the_rest():
    design = example("codes/measured-table")
    with pytest.raises(evo.InputError, match="nothing of BER"):
        evo.assess(design, 10, ber=True)
    row = evo.assess(design, 10).iloc[0]
    assert row.outage < row.sfer < evo.assess(design, 7).outage[0]  # Its code is within 3 dB of capacity.


@pytest.mark.parametrize("iterations", [2, 40])
def test_a_decoder_that_runs_out_of_iterations_has_the_links_ber(iterations):
    design = short(tx_antennas=1, powers=[1], channel="awgn", iterations=iterations)
    found = evo.validate(design, target=1e-2, metric="ber", precision=0.1, progress=False)
    assert found.gap_high_db - found.gap_low_db < 0.15
    assert abs(found.gap_db) < 0.2


def test_a_target_that_guessing_meets_is_refused():
    with pytest.raises(evo.InputError, match="guessing"):
        evo.optimize(short(), 0.6, "ber")
