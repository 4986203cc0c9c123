"""A cache never changes an answer, and a broken one costs only a compilation."""

import os
import resource
import runpy
import shutil
import subprocess
import sys

import numba
import pytest
from designs import ROOT

from evo._simd import cache, jit

SOURCE = "from evo._simd import kernel\n\n@kernel\ndef scaled(x):\n    return FACTOR * x\n"


def test_a_constant_from_another_module_is_not_stale(tmp_path):
    shutil.copytree(ROOT / "evo", package := tmp_path / "evo", ignore=shutil.ignore_patterns("__pycache__"))
    (package / "user.py").write_text("from evo.constant import FACTOR\n" + SOURCE)

    def run(factor):
        (package / "constant.py").write_text(f"FACTOR = {factor}\n")
        script = "from evo.user import scaled; print(scaled(10), len(scaled.stats.cache_hits))"
        environment = os.environ | {"PYTHONPATH": str(tmp_path), "NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        return subprocess.check_output([sys.executable, "-B", "-c", script], cwd=tmp_path, env=environment).split()

    assert [run(2), run(3), run(2)] == [[b"20", b"0"], [b"30", b"0"], [b"20", b"1"]]


@pytest.fixture
def is_loaded(tmp_path, monkeypatch):
    """Calls a kernel as a new process would, and tells whether it came from the cache."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    (tmp_path / "module.py").write_text("FACTOR = 2\n" + SOURCE)

    def call(argument=10):
        scaled = runpy.run_path(str(tmp_path / "module.py"), run_name=__name__)["scaled"]
        assert scaled(argument) == 2 * argument
        return bool(scaled.stats.cache_hits)

    return call


def test_numbas_settings_are_part_of_the_key(is_loaded, monkeypatch):
    assert [is_loaded(), is_loaded()] == [False, True]
    monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", 77)
    assert is_loaded()
    monkeypatch.setattr(numba.config, "OPT", type(numba.config.OPT)(1))
    assert [is_loaded(), is_loaded()] == [False, True]


def files(folder):
    return [path for path in (folder / "cache").rglob("*") if path.is_file()]


@pytest.mark.parametrize("change", ["module", "method", "constructor"])
def test_kernels_run_uncached_if_numbas_private_parts_change(is_loaded, tmp_path, monkeypatch, change):
    if change == "module":
        monkeypatch.setitem(sys.modules, "evo._simd.cache", None)  # Importing it fails.
    elif change == "method":
        monkeypatch.delattr("numba.core.caching.Cache._load_overload")
    else:
        monkeypatch.setattr("numba.core.caching.Cache.__init__", lambda self, function, more: None)
    with pytest.warns(RuntimeWarning, match="each run compiles"):
        assert [is_loaded(), is_loaded()] == [False, False]
    assert not files(tmp_path)


def test_private_options_are_used_while_numba_has_them(monkeypatch):
    assert {"_nrt", "no_cfunc_wrapper", "forceinline", "no_cpython_wrapper"} <= set(jit._INLINE_OPTIONS)
    assert jit._if_known(_nrt=False, withdrawn=True) == {"_nrt": False}
    monkeypatch.delattr("numba.core.cpu.CPUTargetOptions")
    assert jit._if_known(_nrt=False) == {}


def test_a_damaged_file_is_replaced(is_loaded, tmp_path):
    assert [is_loaded(), is_loaded()] == [False, True]
    (path,) = files(tmp_path)
    whole = path.read_bytes()
    for damaged in (b"", whole[:20], whole[:-1], whole[:900] + bytes([whole[900] ^ 1]) + whole[901:]):
        path.write_bytes(damaged)
        assert [is_loaded(), is_loaded()] == [False, True]


def test_a_file_is_never_taken_for_another_signatures(is_loaded, tmp_path):
    assert [is_loaded(1), is_loaded(1.5), is_loaded(1), is_loaded(1.5)] == [False, False, True, True]
    one, other = files(tmp_path)
    shutil.copy(one, other)
    assert is_loaded(1) + is_loaded(1.5) == 1


def test_a_full_disk_leaves_nothing_behind(is_loaded, tmp_path):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (100, limits[1]))
    try:
        loaded = is_loaded()
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert (loaded, files(tmp_path)) == (False, [])


def test_a_process_that_outlives_its_source_leaves_the_cache_alone(is_loaded, tmp_path, monkeypatch):
    is_loaded()
    monkeypatch.setattr(cache, "source_digest", lambda: "edited")
    assert [is_loaded(), is_loaded(1.5), len(files(tmp_path))] == [False, False, 1]


def test_old_generations_go(is_loaded, tmp_path, monkeypatch):
    for generation in range(cache.GENERATIONS_KEPT + 2):
        monkeypatch.setattr(cache, "_GENERATION", generation)
        assert not is_loaded()
    assert len(files(tmp_path)) == cache.GENERATIONS_KEPT
    assert is_loaded()
