import sys

import pytest

from evo._cli import main


@pytest.fixture
def run(monkeypatch, capsys, tmp_path):
    def run(arguments):
        monkeypatch.setattr(sys, "argv", ["evo", *arguments.split()])
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code, *capsys.readouterr()

    monkeypatch.chdir(tmp_path)
    return run
