import re

import numpy as np
import pytest
from designs import short

import evo


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"rx_antennas": 2},
        {"modulation": "bpsk"},
        {"feedback": "decoder", "powers": [1]},
        {"scheme": "idm-superposition", "tx_antennas": 2, "rx_antennas": 2, "powers": [1]},
        {"channel": {"fading": "rician", "k_factor": 4}},
    ],
    ids=str,
)
def test_prediction_agrees_with_simulation(changes):
    result = evo.validate(short(**changes), target=0.1, ebn0_db=[0], method="guided", precision=0.15, progress=False)
    assert result.gap_low_db < result.gap_db < result.gap_high_db
    assert result.gap_db == pytest.approx(result.simulated_ebn0_db - result.predicted_ebn0_db)
    assert result.gap_high_db - result.gap_low_db < 0.3  # A wide interval would agree with anything.
    assert abs(result.gap_db) < 0.15
    assert 0 in result.measured.ebn0_db.to_numpy()


def test_a_wrong_table_shows_as_a_gap():
    design = short(tx_antennas=2, powers=[1])
    right = evo.TransferTable.of(design.code)
    wrong = evo.TransferTable(right.data.assign(gamma_db=right.data.gamma_db - 1), right.info)
    result = evo.validate(design, 0, target=0.1, table=wrong, precision=0.15, progress=False)
    assert 0.7 < result.gap_low_db < result.gap_high_db < 1.3


def test_too_few_frames_for_an_interval_are_named():
    text = str(evo.validate(short(), max_frames=1, progress=False))
    assert "too few frames for a 95% interval" in text
    assert not {"nan", "inf"} & set(re.findall("[a-z]+", text))


def test_compare_names_the_number_of_users():
    with pytest.warns(evo.AccuracyWarning) as caught:
        table = evo.compare([short(tx_antennas=1, users=2, label="two"), short(tx_antennas=1, label="one")], target=0.1)
    assert table.set_index("design").users.to_dict() == {"one": 1, "two": 2}
    assert any("numbers of users differ (1 to 2)" in str(each.message) for each in caught)


def test_compare_gives_a_guided_run_its_unseen_floor():
    rival = evo.Design(scheme="alamouti", tx_antennas=1, modulation="bpsk", symbols=1)
    row = evo.compare([rival], target=1e-5, precision=0.2, method="guided", progress=False).iloc[0]
    needed_db = 10 * np.log10(1 / ((1 - 2e-5) ** -2 - 1))  # From BPSK's closed form in Rayleigh fading.
    assert abs(row.ebn0_db - needed_db) < row.ebn0_high_db - row.ebn0_low_db < 2
    assert 1e-5 < row.unseen_floor < 1e-2


def test_compare_predicts_or_simulates_and_says_what_is_unfair():
    alamouti = evo.Design(scheme="alamouti", tx_antennas=2, label="Alamouti")
    with pytest.warns(evo.AccuracyWarning) as caught:
        table = evo.compare([alamouti, short(tx_antennas=2)], target=0.1)
    assert list(table.source) == ["predicted", "simulated"]
    assert table.ebn0_db.is_monotonic_increasing
    assert np.all(table.outage_gap_db > 0)
    assert [str(each.message)[:22] for each in caught] == ["the rates differ (1.32", "the frame lengths diff"]


def test_code_metrics_is_refused_where_there_are_none():
    with pytest.raises(evo.InputError, match="no distance analysis"):
        evo.code_metrics(short())
