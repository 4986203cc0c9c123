import csv
import io

import numpy as np
import pytest
from designs import SAMPLES, tiny
from pandas.testing import assert_frame_equal

import evo
from evo._tables.storing.table_file import parse_table

ROWS = np.array([[-6, 0.99, 1], [-2.25, 0.74, 0.98], [-1.75, 0.16, 0.34], [-1.5, 3.5e-3, 8e-3], [0, 0, 0]])
CLEAN = "gamma_db,f,g\n" + "".join(",".join(map(str, row)) + "\n" for row in ROWS)


def test_any_mix_of_spreadsheet_habits_reads_the_same():
    rng = np.random.default_rng(0)
    for _ in range(200):
        delimiter, order = rng.choice([",", ";", "\t", "  "]), rng.permutation(3)
        names = [rng.choice(["gamma_db", "Gamma (dB)", "γ [dB]", "SNR_dB"]), rng.choice(["f", "F", "f(γ)"]), "G"]
        style = rng.choice(["{:g}", "{:.4E}", "{:.6f}"])
        lines = [delimiter.join(style.format(value) for value in row[order]) for row in rng.permutation(ROWS)]
        if delimiter in ";\t" and rng.random() < 0.5:
            lines = [line.replace(".", ",") for line in lines]
        lines.insert(rng.integers(1, 5), delimiter * 2)
        title = ["Measured f and g against gamma", ""] if rng.random() < 0.5 else []
        text = "\n".join([*title, delimiter.join(np.array(names)[order]), *lines])
        assert parse_table(text)[0].to_numpy() == pytest.approx(ROWS), text


@pytest.mark.parametrize("delimiter", [",", ";"])
def test_our_table_survives_a_spreadsheet(delimiter):
    text = (SAMPLES / "table-v1.csv").read_text()
    rows, out = list(csv.reader(text.splitlines())), io.StringIO()
    width = max(map(len, rows))
    csv.writer(out, delimiter=delimiter, lineterminator="\n").writerows(row + [""] * (width - len(row)) for row in rows)
    (data, info), (expected_data, expected_info) = parse_table(out.getvalue()), parse_table(text)
    assert_frame_equal(data, expected_data)
    assert info == expected_info


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("gamma_db,f,g", "x,y,z", "no header"),
        ("-2.25", "#N/A", "line 3: gamma_db is '#N/A'"),
        ("0.74", "abc", "line 3: f is 'abc'"),
        ("0.74", "", "line 3: f is ''"),
        ("0.74", "nan", "line 3: f is 'nan'"),
        ("0.98", "98", "line 3: g is '98'"),
        ("0.74", "0,74", "line 3 has more values"),
        ("-2.25", "-1.75", "two different rows"),
        ("-6.0", "6.0", "rises"),
    ],
)
def test_broken_tables_name_the_cause(tmp_path, old, new, message):
    (tmp_path / "t.csv").write_text(CLEAN.replace(old, new))
    with pytest.raises(evo.InputError, match=f"t.csv: .*{message}"):
        evo.TransferTable.load(tmp_path / "t.csv")


def test_random_damage_is_read_or_refused_but_never_crashes():
    rng, text = np.random.default_rng(1), (SAMPLES / "table-v1.csv").read_text()
    refused = 0
    for _ in range(150):
        start = int(rng.integers(len(text)) * rng.random() ** 2)
        try:
            parse_table(text[:start] + str(rng.choice(list('\n,;"#-e9 '))) + text[start + rng.integers(40) :])
        except evo.InputError:
            refused += 1
    assert refused > 50


def test_a_table_cut_short_or_from_the_future_is_refused():
    text = (SAMPLES / "table-v1.csv").read_text()
    with pytest.raises(evo.InputError, match="were written"):
        parse_table("".join(text.splitlines(keepends=True)[:-1]))
    with pytest.raises(evo.InputError, match="upgrade evo"):
        parse_table(text.replace("format: 1", "format: 2"))


def test_format_1_still_opens_whole(tmp_path):
    table = evo.TransferTable.load(SAMPLES / "table-v1.csv")
    table.save(tmp_path / "t.csv")
    assert (tmp_path / "t.csv").read_text() == (SAMPLES / "table-v1.csv").read_text()
    assert 0 < evo.assess(tiny(powers=[1]), 8, table=table, target=0.1).fer[0] < 0.2
