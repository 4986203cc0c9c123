import itertools
import re

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from designs import ROOT
from scipy.stats import kstest, norm

import evo
from evo._cli import cli
from evo._montecarlo.runner import RunOptions
from evo._settings import digest, identity
from evo._tables.lookup import library
from evo._tables.lookup.curves import Curves
from evo._tables.lookup.table import _usual_table, table_for
from evo._tables.measuring import floor
from evo._tables.measuring.measure import measure
from evo._tables.measuring.stratified import Draws, decode_draws
from evo._tables.storing.codewords import for_frame
from evo._tables.storing.table_file import Rows
from evo.codes import Convolutional, NrLdpc, NrTransportBlock, Turbo, Uncoded
from evo.codes._families import as_code
from evo.codes._interleavers import crossed_pairs

GAMMA_DB = np.arange(-8, 16, 1e-3)


def quick_table(code, seed=0, workers=1, **more):
    return evo.TransferTable(*measure(code, RunOptions(seed, workers, progress=False), **more))


def where(curve, level):
    return GAMMA_DB[np.argmax(curve < level)]


def uncoded_g(gamma_db, bits):
    return -np.expm1(bits * norm.logcdf(10 ** (np.asarray(gamma_db) / 20)))


@pytest.mark.parametrize("shift", [0, 2.5])
def test_chosen_noise_gives_the_error_rates_of_random_noise(shift):
    draws = Draws.of_row(6.0, range(4096), 0.3, shift)
    frames = decode_draws(Uncoded(info_bits=6), 1, draws, np.random.SeedSequence(1))
    # No weight exceeds 2, so the variance is at most twice that of as many random frames.
    g, wrong_bits = uncoded_g(6.0, 6), 6 * uncoded_g(6.0, 1)
    assert frames.mass @ frames.failed / 4096 == pytest.approx(g, abs=3 * np.sqrt(2 * g / 4096))
    assert frames.mass @ frames.bit_errors / 4096 == pytest.approx(wrong_bits, abs=3 * np.sqrt(2.4 * g / 4096))
    assert frames.copies.sum() == pytest.approx(4096)
    assert (kstest(draws.score, "norm").statistic < 0.002) == (shift == 0)


def test_a_quick_table_gives_a_closed_form_within_its_stated_error():
    tables = [quick_table(Uncoded(info_bits=100), seed) for seed in range(8)]
    exact = uncoded_g(GAMMA_DB, 100)
    misses = np.array([where(table.g(GAMMA_DB), 0.1) for table in tables]) - where(exact, 0.1)
    stated = np.mean([Curves(table.data).counting_error_db for table in tables])
    assert 0.35 < np.sqrt(np.mean(misses**2)) / stated < 1.8  # 99.8% of χ² with 8 degrees of freedom.
    assert stated < 0.05
    for table in tables:
        assert 1e-4 < uncoded_g(table.measured_to_db, 100) < 3e-3
        assert 0.5 < table.g(where(exact, 1e-4)) / 1e-4 < 2


@pytest.mark.parametrize("code", [Turbo(info_bits=512), NrLdpc(1000, 3000)], ids=["turbo", "nr"])
def test_a_quick_table_agrees_with_the_shipped_plain_one(code):
    def places(table):
        curves = Curves(table.data)
        variances = curves.variances_at(table.data[["f", "f_side_4_8", "f_step_3"]].to_numpy(), GAMMA_DB)
        return [where(curve, level) for curve in (curves.g(GAMMA_DB), *variances.T) for level in (0.6, 0.1)]

    plain, table = evo.TransferTable.of(code), quick_table(code)
    assert places(table) == pytest.approx(places(plain), abs=0.04)  # Three standard errors.
    assert list(table.data) == list(plain.data)
    assert table.data.frames.sum() < plain.data.frames.sum() / 4


def test_the_table_depends_on_neither_the_workers_nor_the_cache(tmp_path, monkeypatch):
    code = Uncoded(info_bits=30)
    first = table_for(code).data
    monkeypatch.setenv("EVO_CACHE_DIR", str(tmp_path))
    _usual_table.cache_clear()
    evo.calibrate(code, resolution=0.05, seed=3, workers=2, progress=False)
    _usual_table.cache_clear()
    monkeypatch.setattr(library, "measure", None)  # The calibration has filled the cache.
    assert table_for(code).data.equals(first)


def test_a_finer_resolution_deepens_the_same_table():
    code = Uncoded(info_bits=31)
    usual, deep = (table_for(code, resolution=resolution) for resolution in (None, 2e-4))
    assert deep.g(deep.measured_to_db) < 1e-4 < usual.g(usual.measured_to_db)
    assert where(deep.g(GAMMA_DB), 0.3) == pytest.approx(where(usual.g(GAMMA_DB), 0.3), abs=0.02)
    assert 0.5 < deep.g(deep.measured_to_db) / uncoded_g(deep.measured_to_db, 31) < 2
    assert table_for(Turbo(), resolution=1e-9) is table_for(Turbo(), resolution=1e-4)  # No long wait comes unasked.


def test_a_few_errors_do_not_flatten_the_tail():
    """Rows of the (23,35) code's kind, of which the last two happen to have as many errors."""
    gamma_db, frames = np.arange(2, 6.6, 0.5), 15_000
    exact = -np.expm1(-np.exp(7 - 4 * 10 ** (gamma_db / 10)))
    errors = np.r_[np.round(frames * exact[:-3]), 6, 6, 0]
    data = {"gamma_db": gamma_db, "g": errors / frames, "frames": frames, "frame_errors": errors, "f_step_1": 0.0}
    curves = Curves(pd.DataFrame(data))
    assert curves.measured_to_db == 6
    assert abs(np.log2(curves.g(gamma_db) / exact)).max() < 1


def test_many_codewords_extend_g_as_one_does():
    block = NrTransportBlock(mcs=27, mcs_table=2, prbs=273, mimo_layers=4)
    one = evo.TransferTable.of(NrLdpc(1000, 3000))
    many = evo.TransferTable(*for_frame(Rows(one.data.drop(columns="g_floor"), one.info), block))
    for rate in (0.5, 0.03):
        expected = where(1 - (1 - one.g(GAMMA_DB)) ** block.code_blocks, rate)
        assert where(many.g(GAMMA_DB), rate) == pytest.approx(expected, abs=0.03)


def test_crossed_pairs_are_those_of_a_full_search():
    order, steps = np.random.default_rng(0).permutation(24), np.array([3, 6])

    place = np.argsort(order)

    def is_paired(places):
        a, *rest = places
        return any(abs(a - b) in steps and abs(c - d) in steps for b, c, d in itertools.permutations(rest))

    def has_light_pair(four):
        return any(
            abs(a - b) in steps and abs(place[a] - place[b]) in steps for a, b in itertools.combinations(four, 2)
        )

    found = {tuple(row) for row in crossed_pairs(order, steps)}
    both = {four for four in itertools.combinations(range(24), 4) if is_paired(four) and is_paired(place[[*four]])}
    assert len(found) > 10
    assert found <= both
    assert all(map(has_light_pair, both - found))  # Those are two words of two bits, which count by themselves.


def test_the_floor_is_most_of_the_union_bound_over_every_codeword():
    code = Turbo(info_bits=14, feedback="7", feedforward="5")
    weights = code.encode(np.array(list(itertools.product((0, 1), repeat=14))[1:])).sum(axis=1)
    whole = norm.sf(np.sqrt(weights * 10**0.6)).sum()
    assert 0.5 * whole < floor.union_bound(code, np.array([6.0]))[0] <= whole
    assert floor.union_bound(Convolutional(), np.array([6.0])) is None


def test_make_tables_asks_for_every_shipped_table_as_it_was_made(monkeypatch, tmp_path):
    makefile, asked = (ROOT / "Makefile").read_text(), {}
    makefile = makefile.replace("$(CALIBRATE)", re.search("CALIBRATE = (.*)", makefile)[1])

    def calibrate(code, resolution=1e-3, seed=0, **_):
        asked[name] = digest(identity(as_code(code))), resolution, seed
        return evo.TransferTable.of(Turbo())

    monkeypatch.setattr(evo, "calibrate", calibrate)
    monkeypatch.chdir(ROOT)
    for command, name in re.findall(r"/evo (calibrate .*--output) transfer_tables/(\S+)", makefile):
        assert CliRunner().invoke(cli, [*command.split(), str(tmp_path / name)]).exit_code == 0
    shipped = {path.name: evo.TransferTable.load(path).info for path in library.SHIPPED_TABLES.glob("*.csv")}
    assert asked == {name: (info["fingerprint"], info["resolution"], info["seed"]) for name, info in shipped.items()}


@pytest.mark.filterwarnings("ignore::evo.AccuracyWarning")
def test_a_code_that_never_decodes_is_refused_by_name():
    with pytest.raises(evo.InputError, match="code: still fails at"):
        quick_table(NrLdpc(17, 18))
