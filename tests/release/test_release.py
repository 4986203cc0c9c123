"""Programs and files made for a release keep working. Additions pass; removals and changes fail."""

import json
import shutil
from concurrent.futures import ThreadPoolExecutor
from functools import cache

import numpy as np
import pytest
from pandas.testing import assert_frame_equal
from release import record

import evo

FIRST = "936e768"
RELEASED = {path.parent.name: json.loads(path.read_text("utf-8")) for path in sorted(record.HERE.glob("*/facts.json"))}

pytestmark = pytest.mark.filterwarnings("ignore::evo.AccuracyWarning")
each_release = pytest.mark.parametrize("release", RELEASED)


def each_of(part):
    return pytest.mark.parametrize(("release", "name"), [(r, name) for r in RELEASED for name in RELEASED[r][part]])


@cache
def today(part):
    """Found once, and held against every release."""
    return getattr(record, part)()


def losses(old, new, path=""):
    """What `new` lacks of `old`. Lists of names may grow anywhere, but keep their order."""
    if isinstance(old, dict) and isinstance(new, dict):
        return [loss for key in old for loss in losses(old[key], new.get(key, "(gone)"), f"{path}/{key}")]
    if path.rpartition("/")[2] in ("columns", "attrs", "summary", "info", "keys", "choices") and new != "(gone)":
        new = [name for name in new if name in old]
    return [] if new == (pytest.approx(old) if isinstance(old, float) else old) else [f"{path}: {old} became {new}"]


def broken_calls(old, new):
    """The parameters of `new` that would break a call written for `old`."""
    was, now = ({each["name"]: each for each in signature} for signature in (old, new))
    positional = [[each["name"] for each in both if "POSITIONAL" in each["kind"]] for both in (old, new)]
    broken = [] if positional[1][: len(positional[0])] == positional[0] else ["order"]
    for name, each in was.items():
        if each["kind"] == "VAR_KEYWORD":
            continue  # Its keys are those of a design or a code, which have their own test.
        if each.get("default") != each.get("default") and "default" in now.get(name, ()):
            continue  # NaN stood for "not given", and any default may.
        if name not in now or now[name].get("default", ...) != each.get("default", now[name].get("default", ...)):
            broken.append(name)
    return broken + [
        n for n, each in now.items() if n not in was and "default" not in each and "VAR" not in each["kind"]
    ]


def test_the_guard_passes_additions_and_fails_changes():
    old = {"a": {"columns": ["x", "y"], "rate": 1.0}}
    assert not losses(old, {"a": {"columns": ["x", "new", "y"], "rate": 1.0, "more": 2}, "b": 3})
    for changed in ({"columns": ["y", "x"]}, {"columns": ["x"]}, {"rate": 1.1}):
        assert losses(old, {"a": old["a"] | changed})
    assert losses(old, {})
    before = record.signature(lambda a, b=1, *, c=2: 0)
    assert not broken_calls(before, record.signature(lambda a, b=1, d=0, *, e=0, c=2: 0))
    for after in (
        lambda a, d=0, b=1, *, c=2: 0,
        lambda a, *, b=1, c=2: 0,
        lambda a, b=2, *, c=2: 0,
        lambda a, b, *, c=2: 0,
        lambda a, b=1: 0,
        lambda a, b=1, *, c=2, d: 0,
    ):
        assert broken_calls(before, record.signature(after))


@each_release
def test_names_and_members_remain(release):
    now = today("names")
    lost = {path: set(names) - set(now.get(path, ())) for path, names in RELEASED[release]["names"].items()}
    assert not {path: names for path, names in lost.items() if names}


@each_release
def test_calls_still_bind(release):
    now = today("signatures")
    broken = {path: broken_calls(old, now[path]) for path, old in RELEASED[release]["signatures"].items()}
    assert not {path: names for path, names in broken.items() if names}


@each_release
def test_commands_keep_their_flags(release):
    now = today("commands")
    assert not losses(RELEASED[release]["commands"], now)
    for name, old in RELEASED[release]["commands"].items():
        assert not [flag for flag, facts in now[name].items() if facts["required"] and flag not in old]


@each_release
def test_schemes_codes_and_channels_keep_their_keys_and_defaults(release):
    assert not losses(RELEASED[release]["defaults"], today("defaults"))


# The first release was optimistic for short codes, so these two are held to the link and not to it. They are from
# `evo.simulate(Design(**SHORT), [8, 8.9], per_layer=True, method="stratified", precision=0.008, max_frames=500_000)`
# with seed 1, where FER at 8.9 dB is 0.01002 (0.00996 to 0.01011).
CORRECTED = {FIRST: {"decibels": {"fer_ebn0_db": 8.90}, "rates": {"predicted fer_layer2": 0.01095}}}
# These follow the model's fitted constants, so they are held only to the accuracy that the model claims.
FITTED = {"fer_ebn0_db", "sfer_ebn0_db", "optimum", "optimum's gap", "compared", "compared gap", "validated"}
FITTED |= {"first step", "predicted fer", "predicted fer_layer2"}


@each_release
def test_results_keep_their_columns_and_their_meaning(release):
    old = {
        part: facts | CORRECTED.get(release, {}).get(part, {}) for part, facts in RELEASED[release]["results"].items()
    }
    now = today("results")
    assert not losses(old["shapes"], now["shapes"]) + losses(old["exact"], now["exact"])
    for key, value in old["decibels"].items():
        assert now["decibels"][key] == pytest.approx(value, abs=0.05 if key in FITTED else 0.02), key
    # 0.02 dB moves a predicted rate by 2%, and a frame on the edge moves a measured one by as much.
    for key, value in old["rates"].items():
        assert now["rates"][key] == pytest.approx(value, rel=0.05 if key in FITTED else 0.03), key


class Counting(ThreadPoolExecutor):
    batches = 0

    def submit(self, *arguments):
        self.batches += 1
        return super().submit(*arguments)


def copied(release, name, folder, lacking=0):
    """A sample, as if its run had been killed before the last batches."""
    lines = (record.HERE / release / name).read_text().splitlines(keepends=True)
    (folder / name).write_text("".join(lines[: len(lines) - lacking]))
    return folder / name


def as_released(release, design):
    """The first release had one transmitter for superposition, and its counts belong to that one."""
    return design.replace(split="random") if (release, design.scheme) == (FIRST, "idm-superposition") else design


@pytest.mark.parametrize("lacking", [0, 3])
@each_of("totals")
def test_counts_resume_to_the_same_totals(release, name, lacking, tmp_path):
    (settings, rules), old = record.RUNS[name], RELEASED[release]["totals"][name]
    with Counting(1) as pool:
        path = copied(release, f"{name}.jsonl", tmp_path, lacking)
        curve = record.simulated(as_released(release, evo.Design(**settings)), rules, path, scheduler=pool)
    assert pool.batches == lacking
    assert list(curve.super_frames) == old["super_frames"]
    # Saved batches are exact. In a fresh one, other rounding may tip a frame or two.
    for column, slack in {"super_frame_errors": 2, "frame_errors": 4, "bit_errors": 40}.items():
        assert list(curve[column]) == pytest.approx(old[column], abs=slack if lacking else 0)
    for rate in ("fer", "sfer"):
        assert list(curve[rate]) == pytest.approx(old[rate], rel=0.03 if lacking else 0.005)


@pytest.mark.parametrize("lacking", [0, 3])
@each_release
def test_a_calibration_resumes_to_the_same_table(release, lacking, tmp_path):
    with Counting(1) as pool:
        table = record.calibrated(copied(release, "calibration.jsonl", tmp_path, lacking), scheduler=pool)
    old = evo.TransferTable.load(record.HERE / release / "table.csv")
    assert pool.batches == lacking
    assert_frame_equal(table.data[list(old.data)], old.data, rtol=0.02 if lacking else 1e-3, check_dtype=False)
    assert table.info["fingerprint"] == old.info["fingerprint"]


@each_of("examples")
def test_every_example_as_it_was_saved_opens_and_finds_its_counts(release, name, tmp_path):
    old = RELEASED[release]["examples"][name]
    (tmp_path / "design.toml").write_text(old["text"], "utf-8")
    if name in record.DATA_FILES:
        copied(release, record.DATA_FILES[name], tmp_path)
    design = as_released(release, evo.Design.load(tmp_path / "design.toml"))
    assert design.rate == pytest.approx(old["rate"])
    with Counting(1) as pool:
        rules, path = {"method": "plain", "max_frames": 1}, copied(release, "examples.jsonl", tmp_path)
        assert list(record.simulated(design, rules, path, scheduler=pool).bit_errors) == old["bit_errors"]
    assert pool.batches == 0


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
