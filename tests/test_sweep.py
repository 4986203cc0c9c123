"""A sweep gives what the loop that it stands for would give."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
from designs import SAMPLES, short, tiny
from manual import run_command

import evo
from evo._sweep import journal, sweep

pytestmark = pytest.mark.filterwarnings("ignore::evo.AccuracyWarning")
ONE = short(tx_antennas=1, powers=[1])


def test_rows_are_those_of_the_verb():
    table = evo.sweep(evo.assess, ONE, {"tx_antennas": [1, 2], "code.info_bits": np.array([512, 1024])}, snr_db=[0, 5])
    assert list(table)[:2] == ["tx_antennas", "code.info_bits"]
    assert list(table["combination"]) == [1, 1, 2, 2, 3, 3, 4, 4]
    alone = evo.assess(ONE.replace(tx_antennas=2, code={"info_bits": 1024}), snr_db=[0, 5])
    assert np.array_equal(table.tail(2)[list(alone)], alone)
    assert table["fer_ebn0_db"].iloc[-1] == alone.attrs["summary"]["fer_ebn0_db"]


def test_keys_may_change_together_or_belong_to_the_verb():
    table = evo.sweep(
        evo.assess, ONE, {("tx_antennas", "rx_antennas"): [(1, 2), (2, 1)], "target": [0.1, 0.01]}, ebn0_db=5
    )
    assert table[["tx_antennas", "rx_antennas", "target"]].values.tolist()[1:3] == [[1, 2, 0.01], [2, 1, 0.1]]
    assert (np.diff(table["fer_ebn0_db"])[::2] > 3).all()


@pytest.mark.parametrize(
    ("verb", "arguments", "column"),
    [
        (evo.optimize, {}, "powers"),
        (evo.evolve, {"snr_db": 5}, "stalled_layer"),
        (evo.exit_chart, {"snr_db": 5}, "curve"),
        (evo.compare, {}, "outage_gap_db"),
        (evo.predict, {"gains": np.ones((3, 1, 1)), "noise_variance": 1}, "draw"),
        (evo.simulate, {"snr_db": 0, "max_frames": 16}, "fer_high"),
        (evo.validate, {"target": 0.3, "max_frames": 16}, "gap_db"),
        (evo.choose_code, {"rate": 2 / 3, "codes": [{"info_bits": 512}]}, "stage"),
        (lambda design: design.rate, {}, "value"),
    ],
)
def test_any_verb(verb, arguments, column):
    table = evo.sweep(verb, ONE, {"iterations": [10, 20]}, **arguments)
    assert column in table
    assert list(table["iterations"].unique()) == [10, 20]
    assert not any(table["refused"])


def test_a_refusal_is_reported_and_the_rest_goes_on():
    with pytest.warns(evo.AccuracyWarning, match="tx_antennas = 99 was refused: tx_antennas"):
        table = evo.sweep(evo.assess, ONE, {"tx_antennas": [99, 2]}, ebn0_db=5)
    assert list(table["fer"].isna()) == list(table["refused"] != "") == [True, False]


@pytest.mark.parametrize(
    ("over", "cause"),
    [
        ({}, "at least one key"),
        ({"user": [2]}, "did you mean 'users'"),
        ({"code.bits": [2]}, "code.bits: unknown key"),
        ({"users.count": [2]}, "no table 'users'"),
        ({"users": 2}, "give a list"),
        ({"users": []}, "at least one value"),
        ({("users", "spreading"): [2]}, "2 parts"),
        ({"users": range(10**9)}, "over 10000"),
        ({"ebn0_db": [2]}, "both swept and given"),
    ],
)
def test_bad_keys(over, cause):
    with pytest.raises(evo.InputError, match=cause):
        evo.sweep(evo.assess, ONE, over, ebn0_db=5)


def test_it_resumes_from_a_file_cut_anywhere(tmp_path, monkeypatch):
    path = tmp_path / "sweep.jsonl"
    over = {"tx_antennas": [1, 2, 3]}
    whole = evo.sweep(evo.optimize, ONE, over, resume=path)
    path.write_bytes(path.read_bytes()[:-20])
    calls = []
    call = sweep._Runner._call
    monkeypatch.setattr(sweep._Runner, "_call", lambda *given: calls.append(1) or call(*given))
    pd.testing.assert_frame_equal(evo.sweep(evo.optimize, ONE, over, resume=path), whole)
    assert len(calls) == 1
    evo.sweep(evo.optimize, ONE, {"tx_antennas": [3]}, resume=path, target=0.1)
    assert len(calls) == 2


def test_a_simulation_resumes_from_its_counts(tmp_path):
    path = tmp_path / "counts.jsonl"
    table = evo.sweep(
        evo.simulate, tiny(), {"iterations": [1, 6]}, ebn0_db=5, max_frames=32, method="plain", resume=path
    )
    assert evo.simulate(tiny(), 5, max_frames=16, resume=path)["frame_errors"][0] == table["frame_errors"][1]


def test_a_saved_sweep_opens_and_no_other_file_is_touched(tmp_path):
    saved = shutil.copy(SAMPLES / "sweep-v1.jsonl", tmp_path)
    entry = json.loads((SAMPLES / "sweep-v1.jsonl").read_text().splitlines()[1])
    assert journal.Journal(saved).get(entry["call"])[0]["powers"] == [(1.0,)]
    (tmp_path / "notes").write_text("mine")
    with pytest.raises(evo.InputError, match="holds no sweep"):
        evo.sweep(evo.assess, ONE, {"tx_antennas": [1]}, resume=tmp_path / "notes")
    assert (tmp_path / "notes").read_text() == "mine"


def test_ctrl_c_keeps_what_is_done():
    def verb(design):
        if design.tx_antennas > 1:
            raise KeyboardInterrupt
        return 1.0

    with pytest.warns(evo.AccuracyWarning, match="stopped after 1 of 2"):
        assert len(evo.sweep(verb, ONE, {"tx_antennas": [1, 2]})) == 1


def test_plots_against_a_key_or_as_curves():
    table = evo.sweep(evo.assess, ONE, {"tx_antennas": [1, 2], "rx_antennas": [1, 2]}, snr_db=[0, 5])
    first, second = evo.plot(table, axis="tx_antennas", metric="fer_ebn0_db").lines
    assert (list(first.get_xdata()), second.get_label()) == ([1, 2], "rx_antennas = 2")
    assert list(first.get_ydata()) == list(table["fer_ebn0_db"][[0, 4]])
    assert len(evo.plot(table, axis="rx_antennas").lines) == 4
    curves = evo.plot(table, show="predicted").lines
    assert [line.get_label() for line in curves][1] == "tx_antennas = 1, rx_antennas = 2, predicted"
    named = evo.sweep(evo.assess, ONE, {"pilots": [None, 8]})
    assert [each.get_text() for each in evo.plot(named).get_xticklabels()] == ["none", "8"]


def test_the_flag(manual_folder):
    printed = run_command("evo assess --sweep tx=1:2 --sweep code.info_bits=512,1024 --plot needs.png")
    assert len(printed.splitlines()) == 5
    assert printed.split()[:3] == ["tx_antennas", "code.info_bits", "fer_ebn0_db"]
    printed = run_command("evo evolve --tx 1 --snr 9 --sweep powers=[1,2],[1,3] --format csv")
    assert '"[1, 3]"' in printed
