"""No file is lost or run, and none ends in a traceback."""

import csv
import io
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from designs import short, tiny

import evo

GAINS = np.random.default_rng(0).normal(size=(400, 4)).view(complex)
MEASURED = 'tx_antennas = 2\n[code]\ninfo_bits = 512\n[channel]\nfading = "measured"\npath = "{}"\n'

pytestmark = pytest.mark.filterwarnings("ignore::evo.AccuracyWarning")


def files():
    return {path: path.read_bytes() for path in Path().iterdir() if path.exists()}


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("optimize m.toml --output gains.csv", "is no design"),
        ("optimize m.toml --output link.toml", "is no design"),
        ("optimize m.toml --output script.py", "is no design"),
        ("optimize m.toml --output counts", "is no design"),
        ("calibrate m.toml --output m.toml", "is no transfer table"),
        ("calibrate m.toml --resume new --output ./new", "both name"),
        ("simulate m.toml --resume new.png --plot new.png", "both name"),
        ("assess m.toml --plot link.png", "is no figure"),
        ("simulate m.toml --resume gains.csv", "not a file of saved counts"),
        ("merge counts --output m.toml", "not a file of saved counts"),
    ],
)
def test_a_file_of_another_kind_is_not_replaced(run, command, message):
    np.savetxt("gains.csv", GAINS, header="tx_antennas = 2", comments="% ")
    Path("m.toml").write_text(MEASURED.format("gains.csv"))
    Path("script.py").write_text("import evo\n\nevo.Design(\n    tx_antennas=2,\n)\n")
    Path("link.toml").symlink_to("gains.csv")
    Path("link.png").hardlink_to("gains.csv")
    evo.simulate(tiny(), 0, max_frames=16, resume="counts")
    before, (status, out, err) = files(), run(command)
    assert (status, out, files()) == (2, "", before)
    assert message in err


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_of_its_own_kind_is_replaced_and_keeps_its_mode(tmp_path, encoding):
    (path := tmp_path / "d.toml").write_text("TX-Antennas = 3\r\n", encoding)
    path.chmod(0o640)
    tiny().save(path)
    assert (evo.Design.load(path), path.stat().st_mode & 0o777) == (tiny(), 0o640)
    with pytest.raises(evo.InputError, match="is no transfer table"):
        evo.TransferTable.of(short().code).save(path)


@pytest.mark.parametrize("table", ["[code]\nfamily = 'python'", "[[code]]\n[[code]]\nFamily = ' Python'"])
def test_a_python_file_runs_only_if_that_is_allowed(run, table):
    Path("own.py").write_text("open('ran', 'w')")
    Path("d.toml").write_text(f"tx_antennas = 1\n{table}\npath = 'own.py'\nname = 'Code'\n")
    commands = ("assess", "evolve", "exit-chart", "optimize", "simulate", "validate", "compare", "calibrate")
    for command in (*commands, "code-metrics"):
        assert "own.py; if you trust that, give --run-code" in run(f"{command} d.toml")[2]
        assert not Path("ran").exists()
        assert "has no class Code" in run(f"{command} d.toml --run-code")[2]
        Path("ran").unlink()
    for call in (evo.Design.load, evo.assess, lambda path: evo.compare([path])):
        with pytest.raises(evo.InputError, match="run_code=True"):
            call("d.toml")
    assert not Path("ran").exists()


@pytest.mark.parametrize(
    "verb", ["assess", "evolve --ebn0 9", "exit-chart --ebn0 9", "optimize", "simulate --ebn0 5 --max-frames 16"]
)
def test_every_verb_says_how_measured_gains_were_scaled(run, verb):
    np.save("weak.npy", GAINS / np.sqrt((abs(GAINS) ** 2).mean()) / 10)
    Path("m.toml").write_text(MEASURED.format("weak.npy"))
    assert run(f"{verb} m.toml")[1].count("mean of -20.00 dB, and were scaled") == 1


def test_compare_says_that_scaling_ties_a_stack_with_its_weaker_copy():
    designs = [short(tx_antennas=2, powers=[1], channel=evo.channels.Measured(gains=GAINS * each)) for each in (1, 0.1)]
    with pytest.warns(evo.AccuracyWarning, match="each scaled to 0 dB"):
        assert np.ptp(evo.compare(designs).channel_mean_gain_db) == pytest.approx(20)


@pytest.mark.parametrize(
    "text",
    [
        "tx_antennas = " + "9" * 5000,
        "tx_antennas = 0x" + "f" * 5000,
        "tx_antennas = 1\npowers = " + "[" * 5000 + "]" * 5000,
        "tx_antennas = 1\n[" + ".".join(["code"] * 2000) + "]",
    ],
    ids=["digits", "hexadecimal", "lists", "tables"],
)
def test_an_absurd_design_gets_one_short_message(run, text):
    Path("d.toml").write_text(text)
    status, _, err = run("assess d.toml")
    assert status == 2
    assert len(err) < 400


def test_a_number_too_long_to_print_is_refused():
    for call in (
        lambda n: evo.Design(tx_antennas=n),
        lambda n: evo.simulate(tiny(), n),
        lambda n: evo.assess(tiny(), target=n),
    ):
        with pytest.raises(evo.InputError, match="digits"):
            call(10**5000)


@pytest.mark.skipif(sys.platform != "linux", reason="other systems allow no such name")
def test_a_latin_1_file_name(run):
    name = os.fsdecode(b"m\xe9t")
    np.save(f"{name}.npy", GAINS)
    short().save(f"{name}.toml")
    assert run(f"compare {name}.toml --plot {name}.svg --format json")[0] == 0
    with pytest.raises(evo.InputError, match="not UTF-8; rename"):
        short(tx_antennas=2, channel={"fading": "measured", "path": f"{name}.npy"}).save("d.toml")


def test_a_label_with_a_carriage_return_stays_in_its_cell(run):
    short(label="one\rtwo").save("d.toml")
    _, row = csv.reader(io.StringIO(run("compare d.toml --format csv")[1], newline=""))
    assert row[0] == "one\rtwo"


def test_numba_without_its_compiler_is_refused():
    command, settings = [sys.executable, "-m", "evo", "assess", "--tx", "2"], os.environ | {"NUMBA_DISABLE_JIT": "1"}
    result = subprocess.run(command, env=settings, capture_output=True, text=True)
    assert result.stderr.startswith("evo: error: NUMBA_DISABLE_JIT")
