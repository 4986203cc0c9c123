"""Whatever was saved is kept and used."""

import json
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from designs import tiny
from processes import batches_in

import evo


def frames_in(path):
    return sum(json.loads(line).get("batch", [0])[-1] for line in path.read_text().splitlines())


def test_a_merge_adds_to_a_file_that_a_run_has_open(tmp_path):
    rules, own, other = {"max_frames": 64, "method": "plain"}, tmp_path / "own", tmp_path / "other"
    evo.simulate(tiny(), 4, seed=1, resume=own, **rules)
    evo.simulate(tiny(), 4, seed=2, resume=other, **rules)
    *early, last = own.read_text().splitlines(keepends=True)
    own.write_text("".join(early))
    with own.open("a") as run:
        evo.merge_counts([other], own)
        run.write(last)
    assert frames_in(own) == 128


@pytest.mark.parametrize("method", ["stratified", "plain"])
def test_a_looser_goal_runs_nothing_and_counts_everything(tmp_path, method):
    rules = {"method": method, "resume": tmp_path / "c"}
    first, saved = evo.simulate(tiny(), 4, precision=0.05, **rules), frames_in(tmp_path / "c")
    for goal in ({"precision": 0.07}, {"max_errors": 30}):
        assert evo.simulate(tiny(), 4, **goal, **rules).fer[0] == first.fer[0]
    assert frames_in(tmp_path / "c") == saved


def test_a_stricter_goal_adds_to_everything(tmp_path):
    evo.simulate(tiny(), 4, max_frames=1000, method="plain", resume=tmp_path / "c")
    curve = evo.simulate(tiny(), 4, max_frames=3000, method="plain", resume=tmp_path / "c")
    assert curve.super_frames[0] == frames_in(tmp_path / "c") == 3000


def test_saved_bands_that_a_point_does_not_need_leave_it_its_frames(tmp_path):
    evo.simulate(tiny(), -20, max_frames=2000, method="stratified", resume=tmp_path / "c")
    assert evo.simulate(tiny(), 20, max_frames=2000, method="stratified", resume=tmp_path / "c").super_frames[0] > 1900


def test_auto_goes_on_with_the_method_that_has_most(tmp_path):
    evo.simulate(tiny(), 4, max_frames=512, method="stratified", resume=tmp_path / "c")
    evo.simulate(tiny(), 4, max_frames=3000, method="plain", resume=tmp_path / "c")
    saved = batches_in(tmp_path / "c")
    row = evo.simulate(tiny(), 4, precision=0.2, resume=tmp_path / "c").iloc[0]
    assert (row.method, row.super_frames, batches_in(tmp_path / "c")) == ("plain", 3000, saved)


@pytest.mark.parametrize("method", ["plain", "stratified"])
@pytest.mark.parametrize(
    "damage",
    [
        {"job": None},
        {"batch": [0, 4.0]},
        {"batch": [0, "x", 0, 16]},
        {"counts": "many"},
        {"counts": [1, 2]},
        {"counts": [[1], [2, 3]]},
        {"counts": [16, 99, 0, 0, 0, 0, 0]},
        {"last_column": [[1, 2]]},
    ],
    ids=str,
)
def test_a_damaged_record_is_said_and_left_out(tmp_path, method, damage):
    rules = {"max_frames": 512, "method": method, "resume": (path := tmp_path / "c")}
    whole = evo.simulate(tiny(), 4, **rules).iloc[0]
    *sound, last = path.read_text().splitlines()
    path.write_text("\n".join([*sound, json.dumps(json.loads(last) | damage, separators=(",", ":")), ""]))
    with pytest.warns(RuntimeWarning, match="1 damaged record"):
        assert evo.simulate(tiny(), 4, **rules).fer[0] == whole.fer


def test_results_say_their_seed_and_version(tmp_path):
    with ThreadPoolExecutor(1) as pool:
        curve = evo.simulate(tiny(), 4, max_frames=16, seed=7, resume=tmp_path / "c", scheduler=pool)
    assert (curve.attrs["seed"], curve.attrs["evo_version"]) == (7, evo.__version__)
    assert json.loads((tmp_path / "c").read_text().splitlines()[-1])["evo_version"] == evo.__version__


def test_each_of_many_points_finds_its_strata_once(monkeypatch):
    from evo._simulation import stratified

    calls, real = [], stratified._strata
    monkeypatch.setattr(stratified, "_strata", lambda *point: (calls.append(point), real(*point))[1])
    curve = evo.simulate(tiny(), np.linspace(0, 4, 1100), precision=0.3, method="stratified")
    assert set(curve.stop) == {"precision"}
    assert len(calls) < 1.2 * len(curve)


def test_a_merge_keeps_the_sound_copy_of_a_damaged_record(tmp_path):
    rules = {"max_frames": 16, "method": "plain"}
    evo.simulate(tiny(), 4, resume=tmp_path / "sound", **rules)
    (tmp_path / "damaged").write_text((tmp_path / "sound").read_text().replace('"counts":[16', '"counts":[17'))
    assert evo.merge_counts([tmp_path / "sound", tmp_path / "damaged"], tmp_path / "c") == 1
    before = (tmp_path / "c").read_text()
    evo.simulate(tiny(), 4, resume=tmp_path / "c", **rules)
    assert (tmp_path / "c").read_text() == before
