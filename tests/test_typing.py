"""What a user's type checker sees."""

import re

from designs import ROOT
from mypy import api

SCRIPT = """
import evo

design = evo.Design(tx_antennas=4, layers=2)
reveal_type(design.replace(rx_antennas=2))
reveal_type(design.powers)
reveal_type(evo.optimize(design).design.tx_antennas)
print(design.code.info_bits, design.tx_antenas)
"""


def test_mypy_knows_a_designs_fields(monkeypatch, tmp_path):
    monkeypatch.chdir(ROOT)  # For the settings and the cache that `make lint` leaves.
    (tmp_path / "script.py").write_text(SCRIPT)
    report = api.run([str(tmp_path / "script.py")])[0].replace("builtins.", "")
    assert re.findall(r'Revealed type is "(.*)"', report) == ["evo._design.design.Design", "tuple[float, ...]", "int"]
    assert re.findall(r"error: (.*?)(?:;|  \[)", report) == ['"Design" has no attribute "tx_antenas"']
    assert "Found 1 error" in report
