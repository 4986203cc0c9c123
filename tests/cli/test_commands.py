import io
import json
import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from designs import ROOT, short

import evo
from evo._cli.options import parse_numbers

SHORT = "--tx 4 --powers 1,2 --info-bits 512"


def test_help_imports_no_numerics():
    result = subprocess.run([sys.executable, "-X", "importtime", "-m", "evo", "--help"], capture_output=True, text=True)
    assert "assess" in result.stdout
    assert not {"numba", "numpy", "pandas"} & {line.split("|")[-1].strip() for line in result.stderr.splitlines()}


@pytest.mark.filterwarnings("ignore:.* is read as")
def test_ranges_include_both_ends():
    assert parse_numbers("-2:1") == [-2, -1, 0, 1]
    assert parse_numbers("0.1737, 6:7:0.5") == [0.1737, 6, 6.5, 7]
    rng = np.random.default_rng(0)
    for _ in range(300):
        first, step, count = rng.integers(-300, 300) / 10, rng.integers(1, 200) / 100, rng.integers(1, 60)
        expected = [round(first + i * step, 2) for i in range(count + 1)]
        if not 0 < expected[-1] < step:
            assert parse_numbers(f"{first}:{expected[-1]}:{step}") == expected


def test_a_range_that_misses_its_end_says_so(recwarn):
    parse_numbers("-2:4:2, 0:1:0.1, -10:-2:4, -4:0:2, 5, 3:3")
    assert not recwarn
    with pytest.warns(UserWarning, match="ends at 9"):
        parse_numbers("0:10:3")


@pytest.mark.parametrize(("text", "meant"), [("-10:2:10", "-10:10:2"), ("1:1:5", "1:5:1"), ("0:0.5:3", "0:3:0.5")])
def test_a_range_in_matlabs_order_is_refused(text, meant):
    with pytest.raises(ValueError, match=f"MATLAB.*write {meant} "):
        parse_numbers(text)


def test_a_console_with_a_code_page_loses_no_characters(run, monkeypatch):
    def printed(arguments):
        monkeypatch.setattr(sys, "stdout", console := io.TextIOWrapper(io.BytesIO(), "cp1252", write_through=True))
        run(arguments)
        return console.buffer.getvalue()

    short(label="γ−試 4×1").save("d.toml")
    assert pd.read_csv(io.BytesIO(printed("compare d.toml --format csv"))).design[0] == "γ−試 4×1"
    assert printed("compare d.toml").decode("cp1252").startswith("Best: gamma-\\u8a66 4×1")


def test_a_file_that_ends_early_is_not_taken_for_ctrl_c(run, monkeypatch):
    monkeypatch.setattr("evo._montecarlo.ledger.merge_counts", lambda *_: pickle.loads(b""))
    monkeypatch.setattr("os._exit", sys.exit)
    with pytest.raises(EOFError):
        run("merge a --output b")


def test_assess_gives_the_same_numbers_in_every_format(run, tmp_path):
    expected = evo.assess(short(), [-1, 0, 1])
    status, out, _ = run(f"assess {SHORT} --ebn0 -1:1 --format csv --plot p.png")
    assert (status, (tmp_path / "p.png").exists()) == (0, True)
    pd.testing.assert_frame_equal(pd.read_csv(io.StringIO(out)), expected)
    pd.testing.assert_frame_equal(
        pd.DataFrame(json.loads(run(f"assess {SHORT} --ebn0 -1:1 --format json")[1])), expected
    )
    assert run(f"assess {SHORT}")[1].startswith(f"FER 1e-2 at {expected.attrs['summary']['fer_ebn0_db']:.2f} dB, ")


@pytest.mark.parametrize("flags", ["--layers 3 --levels 2 --metric throughput --snr 6", "--rate 0.667"])
def test_a_result_is_printed_though_its_file_cannot_be_written(run, monkeypatch, flags):
    def full_disk(*_):
        raise evo.InputError("best.toml: cannot be written")

    monkeypatch.setattr(evo.Design, "save", full_disk)
    monkeypatch.setattr("evo._allocation.choose.shipped_codes", lambda: [short().code])
    status, out, err = run(f"optimize --tx 1 {flags} --output best.toml")
    assert (status, "powers" in out.lower(), "cannot be written" in err) == (2, True, True)


def test_an_optimised_file_feeds_every_other_command(run):
    status, out, _ = run("optimize --tx 4 --layers 2 --info-bits 512 --metric sfer --output best.toml --format json")
    assert (status, json.loads(out)["powers"]) == (0, list(evo.Design.load("best.toml").powers))
    assert "every layer decodes" in run("evolve best.toml --ebn0 10 --gains 1,1j,0.5,0")[1]
    assert "<" in run("simulate best.toml --ebn0 60 --seed 1 --workers 2 --max-frames 20")[1]
    assert "Gap: " in run("validate best.toml --target 0.2 --precision 0.3 --ebn0 3 --plot v.svg")[1]
    assert "Best: best, FER 1e-2 at" in run("compare best.toml --plot c.pdf")[1]


def test_calibrate_writes_a_table_that_assess_reads(run):
    assert run("calibrate --code convolutional --info-bits 30 --resolution 0.01 --output t.csv")[0] == 0
    assert run("assess --tx 2 --code convolutional --info-bits 30 --table t.csv")[1].startswith("FER 1e-2 at")


def test_code_metrics_reads_a_rival(run):
    evo.Design(scheme="trellis", tx_antennas=2).save("t.toml")
    assert json.loads(run("code-metrics t.toml --format json")[1]) == evo.code_metrics("t.toml")


def test_a_label_cannot_become_a_formula(run):
    short(label="=1+1").save("d.toml")
    assert pd.read_csv(io.StringIO(run("compare d.toml --format csv")[1])).design[0] == "'=1+1"


def test_a_path_is_relative_to_its_design_file(run):
    assert run(f"evolve {ROOT}/examples/codes/measured-table.toml --rho 20")[0] == 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("assess --tx 4 --powers 1,-2", "powers[1]: should be greater than 0"),
        ("assess --tx 0", "tx_antennas"),
        ("assess", "give a design file, or --tx"),
        ("assess absent.toml", "cannot read absent.toml"),
        ("assess --tx 4 --ebn0 6:0.5:14", "first:last:step"),
        ("assess --tx 4 --ebn0 0:1e9", "more than 10000 points"),
        ("assess --tx 4 --ebn0 nan", "cannot read 'nan'"),
        ("assess --tx 4 --target 2", "target"),
        ("assess --tx 4 --powres 1", "--powers"),
        ("simulate --tx 4 --plot absent/p.png", "does not exist"),
        ("evolve --tx 4", "rho_db"),
        ("optimize --tx 4", "--layers"),
        ("optimize --tx 4 --rate 2 --layers 3", "cannot go with --rate"),
        ("calibrate --code tubro", "did you mean 'turbo'"),
    ],
)
def test_bad_input_exits_2_with_one_line(run, arguments, message):
    status, out, err = run(arguments)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert message in err


def test_users_from_a_file_and_from_flags(run, tmp_path):
    (tmp_path / "d.toml").write_text("users = 2\nspreading = 4\n[code]\ninfo_bits = 512\n")
    status, printed, _ = run(
        "assess d.toml --users 3 --path-gains 0,-3,-6 --ebn0 10 --normal-approximation --format csv"
    )
    design = evo.Design(users=3, spreading=4, path_gains_db=[0, -3, -6], code={"info_bits": 512})
    expected = evo.assess(design, 10, normal_approximation=True)
    assert status == 0
    pd.testing.assert_frame_equal(pd.read_csv(io.StringIO(printed)), expected)
    status, _, said = run("optimize d.toml --target 0.1,0.1,0.1")
    assert status == 2
    assert "3 targets for 2 layers" in said


def test_latex_has_escaped_labels_and_the_digits_of_the_plain_table(run):
    short(label="[a] 50% of $x_1 & \\b^2\n4×1 ρ<Λ").save("a.toml")
    short(label="1e5", powers=[1]).save("b.toml")
    rows = run("compare a.toml b.toml --format latex")[1].splitlines()
    label = r"{[}a] 50\% of \$x\_1 \& \textbackslash{}b\textasciicircum{}2 4$\times$1 $\rho$$<$$\Lambda$ & "
    assert [any(row.startswith(start) for row in rows) for start in (label, "1e5 & ")] == [True, True]
    assert (rows[0][:7], rows[-1]) == ("% Best:", r"\end{tabular}")

    mantissa, exponent = f"{evo.assess(evo.Design.load('a.toml'), 10).fer[0]:.2e}".split("e")
    assert rf"${mantissa} \times 10^{{{int(exponent)}}}$ & " in run("assess a.toml --ebn0 10 --format latex")[1]


@pytest.mark.parametrize("verb", ["evolve --rho 6", "optimize", "simulate --max-frames 4", "validate --max-frames 4"])
def test_every_verb_prints_one_even_tabular(run, verb):
    printed = run(f"{verb} --tx 4 --layers 1 --info-bits 512 --format latex")[1]
    opening, *rows, _ = [line for line in printed.splitlines() if not line.startswith(("%", r"\hline"))]
    assert len(rows) > 1
    assert {row.count(" & ") + 1 for row in rows} == {len(opening.removeprefix(r"\begin{tabular}")) - 2}


@pytest.mark.parametrize(
    ("flags", "keys"),
    [
        ("--modulation 16qam,qpsk --direction downlink", {"modulation": ["16qam", "qpsk"], "direction": "downlink"}),
        ("--access orthogonal --no-interleave --rounds 2", {"access": "orthogonal", "interleave": False, "rounds": 2}),
        ("--pilots 4 --pilot-boost 3 --receiver linear", {"pilots": 4, "pilot_boost_db": 3, "receiver": "linear"}),
        (
            "--mcs 5 --mcs-table 2 --prbs 1 --redundancy-versions 0,2",
            {"code": evo.codes.NrTransportBlock(mcs=5, mcs_table=2, prbs=1), "redundancy_versions": [0, 2]},
        ),
    ],
)
def test_flags_are_the_designs_keys(run, monkeypatch, flags, keys):
    def refuse(design, **_):
        raise evo.InputError(repr(design))

    monkeypatch.setattr("evo._verbs.assess.assess", refuse)
    assert repr(evo.Design(users=2, **keys)) in run(f"assess --users 2 {flags}")[2]


def test_a_margin_at_its_cap_is_not_printed_as_measured(run, tmp_path):
    for verb in ("assess", "evolve --snr 3", "exit-chart --snr 3"):
        assert "its margin is over 8 dB\n" in run(f"{verb} --tx 1 --info-bits 512 --plot p.png")[1]
    alone = "optimize --tx 1 --layers 1 --info-bits 512 --format"
    assert json.loads(run(f"{alone} json")[1])["tunnel_margin_is_capped"] is True
    assert pd.read_csv(io.StringIO(run(f"{alone} csv")[1])).tunnel_margin_is_capped[0]
    assert r"tunnel\_margin\_db & $>8$" in run(f"{alone} latex")[1]
    assert "over 8 dB" in evo.plot(evo.evolve(short(tx_antennas=1, powers=[1]), 3)).figure.axes[1].get_title()


def test_exit_chart_and_snr(run):
    printed = run(f"exit-chart {SHORT} --snr 4 --gains 1,1j,0.5,1 --format csv")[1]
    expected = evo.exit_chart(short(), snr_db=4, gains=[1, 1j, 0.5, 1])
    pd.testing.assert_frame_equal(pd.read_csv(io.StringIO(printed)), expected)
    assert "snr_db" in run(f"simulate {SHORT} --snr 4 --max-frames 4 --plot t.svg --plot-metric throughput")[1]


def test_a_plot_that_cannot_be_drawn_loses_no_result(run):
    status, printed, said = run(f"simulate {SHORT} --ebn0 4 --max-frames 4 -q --plot p.png --plot-metric thruput")
    assert (status, "super_frames" in printed, "did you mean 'throughput'" in said) == (2, True, True)


def test_an_mcs_brings_its_modulation_to_any_file(run, monkeypatch):
    def refuse(design, **_):
        raise evo.InputError(design.modulation)

    monkeypatch.setattr("evo._verbs.assess.assess", refuse)
    short().save("d.toml")
    assert run("assess d.toml --mcs 17 --prbs 1")[2] == "evo: error: 64qam\n"
