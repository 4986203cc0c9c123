"""What evo writes for LaTeX compiles. Most of these need pdflatex."""

import shutil
import subprocess

import matplotlib as mpl
import pytest
from designs import short

import evo
from evo._latex import escaped, tabular

LABEL = "10⁻³ √2 ≠ γ_1 50% & é ą 日本 😀 ½ #^~\\{ µ"

needs_latex = pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")


def test_signs_become_commands():
    assert escaped("√x ≠ 10⁻³").isascii()


@needs_latex
def test_a_table_with_any_character_compiles(tmp_path):
    characters = [chr(code) for code in [*range(1, 0x530), *range(0x1D00, 0x2300)]]
    rows = [["".join(characters[at : at + 20]), "1.5e-03"] for at in range(0, len(characters), 20)]
    table = tabular([[LABEL, "fer"], *rows], [False, True], [LABEL])
    (tmp_path / "a.tex").write_text(
        f"\\documentclass{{article}}\\begin{{document}}\n{table}\n\\end{{document}}", "utf-8"
    )
    result = subprocess.run(["pdflatex", "-halt-on-error", "a.tex"], cwd=tmp_path, capture_output=True, input=b"")
    assert result.returncode == 0, result.stdout[-500:]


@needs_latex
@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::evo.AccuracyWarning")
def test_every_plot_compiles_under_usetex(tmp_path):
    design = short(label=LABEL)
    curves = evo.assess(design), evo.assess(short(tx_antennas=2, channel="awgn", label=3 * LABEL))
    others = evo.evolve(design, 9), evo.exit_chart(design, 9), evo.TransferTable.of(design.code)
    with mpl.rc_context({"text.usetex": True}):
        for results in (curves, curves[:1], *([each] for each in others)):
            evo.plot(*results, path=tmp_path / "a.pdf")
            assert (tmp_path / "a.pdf").stat().st_size > 1000
