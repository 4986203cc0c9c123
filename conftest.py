"""What the tests and the docstrings' examples share."""

import gc
import os
import shutil
import sys
import warnings

import numpy as np
import pytest

import evo

os.environ["MPLBACKEND"] = "agg"


@pytest.fixture(autouse=True, scope="session")
def _private_cache(tmp_path_factory):
    """Tests never read or write the user's own tables. The processes of one run share theirs."""
    own = tmp_path_factory.getbasetemp()
    os.environ["EVO_CACHE_DIR"] = str((own.parent if "PYTEST_XDIST_WORKER" in os.environ else own) / "cache")


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")


@pytest.fixture
def manual_folder(request, tmp_path, monkeypatch):
    """Somewhere to write, with the examples at hand. What a page does to warnings or to the collector is undone."""
    shutil.copytree(request.config.rootpath / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    threshold = gc.get_threshold()
    with warnings.catch_warnings():
        yield tmp_path
    gc.set_threshold(*threshold)
    gc.unfreeze()


@pytest.fixture(autouse=True)
def _example_setting(request):
    """A docstring's example runs in an empty folder, after `from evo import *` and `import numpy as np`."""
    if isinstance(request.node, pytest.DoctestItem):
        request.getfixturevalue("monkeypatch").chdir(request.getfixturevalue("tmp_path"))
        request.getfixturevalue("doctest_namespace").update({name: getattr(evo, name) for name in evo.__all__}, np=np)


@pytest.fixture
def sound_mat_files(monkeypatch):
    """Spares each the process that would try it first."""
    monkeypatch.setattr("evo._array_files.matlab.check_it_loads", lambda *_: None)


@pytest.fixture(autouse=True)
def _model_alone(request, monkeypatch):
    """A prediction runs the link only in tests marked `with_trials`. The others hold the model itself to account."""
    if not request.node.get_closest_marker("with_trials"):
        monkeypatch.setattr("evo._prediction.trial._MOST_WORK", 0)
