import numpy as np
import pytest
from designs import example, short

import evo
from evo._allocation import optimize as module

pytestmark = pytest.mark.filterwarnings("ignore::evo.AccuracyWarning")


def required(design, metric="fer"):
    return evo.assess(design, 0).attrs["summary"][f"{metric}_ebn0_db"]


@pytest.mark.parametrize("metric", ["fer", "sfer"])
def test_two_layers_match_a_scan_of_every_ratio(metric):
    best = evo.optimize(short(powers=[1, 1]), metric=metric)
    scanned = min(required(short(powers=[1, ratio]), metric) for ratio in np.geomspace(1, 4, 25))
    assert best.ebn0_db == pytest.approx(scanned, abs=0.03)
    assert best.gain_over_equal_db == pytest.approx(required(short(powers=[1, 1]), metric) - best.ebn0_db, abs=1e-4)


def test_six_layers_from_nothing_match_the_published_profile():
    best = evo.optimize(evo.Design(tx_antennas=4, layers=6))
    assert best.ebn0_db <= required(example("4x1-r4")) + 0.01
    assert best.gain_over_equal_db == np.inf
    assert best.uncertainty_db < 0.35
    assert all(warning.startswith("the prediction is uncertain by") for warning in best.warnings)


@pytest.mark.slow
def test_a_rare_frame_in_the_sample_does_not_mislead_a_long_ladder():
    """With seed 1 a frame stalls in the last stage's sample, and heeding it would cost 0.9 dB."""
    start = evo.Design(tx_antennas=4, layers=24, iterations=100)
    assert evo.optimize(start, seed=1).ebn0_db == pytest.approx(evo.optimize(start, seed=0).ebn0_db, abs=0.2)


def test_the_same_seed_gives_the_same_answer_and_both_aims_agree():
    best = evo.optimize(short(powers=[1, 2, 9]), metric="sfer", seed=4)
    assert best == evo.optimize(short(powers=[1, 2, 9]), metric="sfer", seed=4)
    assert best.gain_over_start_db > 0.5
    there = evo.optimize(short(powers=[1, 2, 9]), metric="sfer", ebn0_db=best.ebn0_db)
    assert there.error_rate == pytest.approx(1e-2, rel=0.05)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"scheme": "idm-superposition", "tx_antennas": 8}, "even one layer stalls"),
        ({"iterations": 1, "powers": [1, 2, 4, 8], "feedback": "decoder", "tx_antennas": 16}, "iterations are too few"),
        ({"channel": {"fading": "relay", "active_probability": 0.3}}, "in outage 0.24 of the time"),
    ],
)
def test_an_impossible_design_says_why(changes, message):
    with pytest.raises(evo.InputError, match=message):
        evo.optimize(short(**changes))


def test_verify_confirms_by_simulation():
    best = evo.optimize(short(), target=0.1, verify=True)
    assert best.verified
    assert best.simulated_ebn0_db == pytest.approx(best.ebn0_db, abs=0.25)


def test_a_failed_check_widens_the_margin_and_is_reported(monkeypatch):
    monkeypatch.setattr(module, "_VERIFIED_WITHIN_DB", -5)
    monkeypatch.setattr(module, "_VERIFY_ATTEMPTS", 2)
    with pytest.warns(evo.AccuracyWarning, match="not confirmed"):
        best = evo.optimize(short(), target=0.1, verify=True, margin_db=0.05)
    assert (best.verified, best.margin_db) == (False, pytest.approx(0.2))


def test_choosing_a_code_ranks_those_that_give_the_rate():
    codes = [{"info_bits": 512}, {"info_bits": 4096}]
    ranking = evo.choose_code(4 / 3, tx_antennas=2, codes=codes)
    assert set(zip(ranking.scheme, ranking.layers, strict=True)) == {("idm-repetition", 2), ("idm-superposition", 1)}
    assert ranking.outage_gap_db.is_monotonic_increasing
    assert ranking.design[0].code.info_bits == 4096
    with pytest.raises(evo.InputError, match="gives this rate"):
        evo.choose_code(0.9, tx_antennas=2, codes=codes)


def test_a_target_for_each_user_costs_no_more_than_a_scan_finds():
    start, targets = short(users=2, tx_antennas=1, spreading=4, path_gains_db=[0, -10], powers=[1, 1]), [1e-1, 1e-2]
    best, points = evo.optimize(start, targets), np.arange(0, 45, 0.05)

    def sent_db(ratio):
        curve = evo.assess(start.replace(powers=[1, ratio]), points)
        received_db = points[((curve.fer_user1 <= targets[0]) & (curve.fer_user2 <= targets[1])).argmax()]
        return received_db + 10 * np.log10((1 + ratio) / (1 + ratio / 10))

    ratio = best.design.powers[1] / best.design.powers[0]
    assert np.divide(best.layer_error_rates, targets).max() == pytest.approx(1, abs=1e-3)
    assert best.transmit_ebn0_db == pytest.approx(sent_db(ratio), abs=0.06)
    assert best.transmit_ebn0_db <= min(sent_db(ratio * factor) for factor in (0.5, 0.8, 1.25)) + 0.03
