"""What each release promised: the programs and names that its manual shows work, and its stored files open."""

import json
import shutil
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from manual import run_program
from release import record

import evo

RELEASES = sorted(path.parent.name for path in record.HERE.glob("*/stored.json"))

# Their counts are of a link that has been corrected since.
OUTDATED = {
    "spread": "spreading_signs",
    "spreading": "spreading_signs",
    "many-antennas": "stream_signs",
    "correlated": "stream_signs",
    "fixed": "stream_signs",
    "lines-of-sight": "lines_of_sight",
    "high-rate": "unsent_bits",
}

pytestmark = pytest.mark.filterwarnings("ignore::evo.AccuracyWarning")
each_release = pytest.mark.parametrize("release", RELEASES)


def recorded(release, part):
    return json.loads((record.HERE / release / f"{part}.json").read_text("utf-8"))


def each_stored(part):
    cases = [(release, *each) for release in RELEASES for each in recorded(release, "stored")[part].items()]
    return pytest.mark.parametrize(("release", "name", "old"), cases, ids=[f"{r}-{name}" for r, name, _ in cases])


def changed_programs():
    """The others are run as today's manual has them."""
    seen = list(record.programs().values())
    for release in RELEASES:
        for page, program in recorded(release, "programs").items():
            if program not in seen:
                seen.append(program)
                yield pytest.param(program, id=f"{release}-{page}")


@pytest.mark.parametrize("program", list(changed_programs()))
def test_programs_still_run(program, manual_folder):
    run_program(program)


def test_names_remain():
    promised = {name for release in RELEASES for name in recorded(release, "names")}
    assert {"evo.assess per_layer", "evo simulate --max-frames", "simulate, column fer_high"} <= promised
    assert not promised - record.names()


class Counting(ThreadPoolExecutor):
    frames = 0

    def submit(self, function, job, batch):
        self.frames += batch.size
        return super().submit(function, job, batch)


def copied(release, name, folder, lacking=0):
    """A sample, as if its run had been killed before the last batches."""
    lines = (record.HERE / release / name).read_text().splitlines(keepends=True)
    (folder / name).write_text("".join(lines[: len(lines) - lacking]))
    return folder / name


def frames_in(path):
    return sum(json.loads(line).get("batch", [0])[-1] for line in path.read_text().splitlines())


def as_released(release, design):
    """The changelog's upgrade step."""
    return design.replace(split="random") if (release, design.scheme) == ("936e768", "idm-superposition") else design


@each_stored("totals")
def test_counts_are_used_unless_the_link_was_corrected(release, name, old, tmp_path):
    settings, rules = record.RUNS[name]
    design, path = as_released(release, evo.Design(**settings)), copied(release, f"{name}.jsonl", tmp_path)
    before = path.read_text()
    with Counting(1) as pool:
        if name in OUTDATED:
            with pytest.warns(evo.AccuracyWarning, match=OUTDATED[name]):
                curve = record.simulated(design, rules | {"max_frames": 32}, path, scheduler=pool)
            assert pool.frames == curve.super_frames.sum() == 64
        else:
            curve = record.simulated(design, rules, path, scheduler=pool)
            assert pool.frames == 0
            assert curve[record.COUNTS].to_dict("list") == {key: old[key] for key in record.COUNTS}
            assert list(curve.fer) == pytest.approx(old["fer"], rel=0.005)
    assert path.read_text().startswith(before)


@pytest.mark.parametrize("name", ["plain", "transport-block", "harq", "redundancy-versions", "downlink"])
def test_half_finished_counts_are_added_to(name, tmp_path):
    (settings, rules), old = record.RUNS[name], recorded("295a806", "stored")["totals"][name]
    path = copied("295a806", f"{name}.jsonl", tmp_path, lacking=8)
    saved = frames_in(path)
    with Counting(1) as pool:
        curve = record.simulated(evo.Design(**settings), rules, path, scheduler=pool)
    assert saved > 0
    assert pool.frames == curve.super_frames.sum() - saved > 0
    # Only the new frames can differ, each by at most one error.
    assert list(curve.super_frame_errors) == pytest.approx(old["super_frame_errors"], abs=4 * (pool.frames / 2) ** 0.5)


@each_release
def test_a_calibrations_counts_open_and_stay(release, tmp_path):
    path = copied(release, "calibration.jsonl", tmp_path)
    saved = path.read_text()
    assert evo.merge_counts(path, tmp_path / "merged.jsonl") == saved.count('"batch"') > 0
    table = record.calibrated(path, workers=1)
    old = evo.TransferTable.load(record.HERE / release / "table.csv")
    assert path.read_text().startswith(saved)
    falling = old.data[old.data.g.between(0.1, 0.9)]
    # Each has at least the old row's frames near it.
    assert table.g(falling.gamma_db) == pytest.approx(falling.g.to_numpy(), abs=4 * (0.5 / falling.frames.min()) ** 0.5)
    assert table.info["fingerprint"] == old.info["fingerprint"]


@each_stored("examples")
def test_every_example_as_it_was_saved_opens_and_finds_its_counts(release, name, old, tmp_path):
    (tmp_path / "design.toml").write_text(old["text"], "utf-8")
    if name in record.DATA_FILES:
        copied(release, record.DATA_FILES[name], tmp_path)
    design = as_released(release, evo.Design.load(tmp_path / "design.toml"))
    assert design.rate == pytest.approx(old["rate"])
    with Counting(1) as pool:
        rules, path = {"method": "plain", "max_frames": 1}, copied(release, "examples.jsonl", tmp_path)
        curve = record.simulated(design, rules, path, scheduler=pool)
    assert pool.frames == (2 if name in OUTDATED else 0)
    assert name in OUTDATED or list(curve.bit_errors) == old["bit_errors"]


@each_release
def test_a_design_and_a_table_open_whole(release, tmp_path):
    design = evo.Design.load(record.HERE / release / "design.toml")
    assert (design, design.label) == (evo.Design(**record.SHORT), "4×1, saved")
    table = evo.TransferTable.load(path := shutil.copy(record.HERE / release / "table.csv", tmp_path))
    rows = [
        line.split(",") for line in (record.HERE / release / "table.csv").read_text().splitlines() if line[0] != "#"
    ]
    assert table.data[rows[0]].to_numpy() == pytest.approx(np.array(rows[1:], float))
    tiny = evo.Design(**record.TINY | {"iterations": 2})
    assert 0 < evo.assess(tiny, 10, table=path).fer[0] < 1
    with pytest.raises(evo.InputError, match="another code"):
        evo.assess(design, 10, table=path)
