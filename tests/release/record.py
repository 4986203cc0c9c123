"""Record what a release promises: the programs and names that its manual shows, and samples of its stored files.

Run it with a checkout of that release on the path. It writes what the release's folder beside this file lacks:

    PYTHONPATH=path/to/the/release python tests/release/record.py 295a806
"""

import dataclasses
import inspect
import io
import json
import re
import shutil
import sys
import tempfile
import warnings
from pathlib import Path

import pandas as pd
import pydantic
from click.testing import CliRunner

import evo
from evo._cli import cli  # What the `evo` command runs.

HERE = Path(__file__).parent
CHECKOUT = Path(evo.__file__).parents[1]

TINY = {"tx_antennas": 2, "powers": [1, 2], "iterations": 6, "code": {"info_bits": 40}}
SHORT = {"tx_antennas": 4, "powers": [1, 2], "code": {"info_bits": 512}}
USERS = TINY | {"tx_antennas": 1, "rx_antennas": 2, "users": 2, "path_gains_db": [-3, 0]}
TDL_D = {"profile": "tdl-d", "delay_spread": 3e-7, "subcarrier_spacing": 3e4, "subcarriers": 24}
BLOCK = {"tx_antennas": 1, "iterations": 4, "code": {"family": "nr-transport-block", "mcs": 10, "prbs": 1}}

PLAIN = {"method": "plain", "max_frames": 512, "max_errors": 10**6}
STRATIFIED = {"method": "stratified", "max_frames": 1024, "precision": 0.1}
RUNS = {
    "plain": (TINY, PLAIN | {"max_frames": 1024}),
    "stratified": (TINY, STRATIFIED | {"max_frames": 2048}),
    "guided": (SHORT, PLAIN | {"method": "guided", "max_frames": 256}),
    "superposition": (TINY | {"scheme": "idm-superposition"}, PLAIN),
    "users": (USERS, PLAIN),
    "users-stratified": (USERS, STRATIFIED),
    "multipath": (TINY | {"channel": {"taps": [2, 1], "subcarriers": 8}}, PLAIN),
    "profile": (TINY | {"channel": TDL_D}, PLAIN),
    "pilots": (TINY | {"pilots": 4}, PLAIN),
    "transport-block": (BLOCK, PLAIN),
    "harq": (TINY | {"rounds": 3}, PLAIN),
    "redundancy-versions": (BLOCK | {"redundancy_versions": [0, 2]}, PLAIN),
    "downlink": (USERS | {"direction": "downlink"}, PLAIN),
    "spread": (USERS | {"spreading": 2}, PLAIN),
    "many-antennas": (TINY | {"tx_antennas": 4, "channel": "awgn"}, PLAIN),
    "lines-of-sight": (USERS | {"channel": TDL_D}, PLAIN),
    "high-rate": ({"tx_antennas": 1, "code": {"family": "nr-ldpc", "info_bits": 90, "length": 100}}, PLAIN),
}
# The examples whose counts are found by a hash of the array in another file.
DATA_FILES = {"measured": "measured-gains.csv", "quasi-cyclic": "base-matrix.txt"}
COUNTS = ["super_frames", "super_frame_errors", "frames", "frame_errors", "bit_errors"]


# ---- The manual ----


def pages():
    return [CHECKOUT / "README.md", *sorted((CHECKOUT / "docs").rglob("*.md"))]


def program_of(page):
    """The blocks that can be run, and the design files that they read, as pairs of a language and a text."""
    blocks = re.findall(r"^```(\w*)\n(.*?)^```", page.read_text("utf-8"), re.MULTILINE | re.DOTALL)
    return [
        [language, text]
        for language, text in blocks
        if language in ("python", "sh", "console") or re.match(r"# \S+\.toml\n", text)
    ]


def programs():
    return {page.stem: program for page in pages() if (program := program_of(page))}


def names():
    """Each is its place and then itself, such as "evo.assess target" or "evo assess --ebn0"."""
    return {*_names_in_python(), *_flags(), *_columns()}


def shown_names():
    manual = " ".join(page.read_text("utf-8") for page in pages())
    words = {*re.findall(r"\w+", manual), *re.findall(r"--?[\w-]+", manual)}
    return sorted(name for name in names() if name.split()[-1] in words)


def _names_in_python():
    for module in (evo, evo.codes, evo.channels):
        for name in module.__all__:
            value, path = getattr(module, name), f"{module.__name__}.{name}"
            yield f"{module.__name__} {name}"
            if inspect.isfunction(value) or dataclasses.is_dataclass(value):
                yield from (f"{path} {each}" for each in inspect.signature(value).parameters)
            if inspect.isclass(value) and not issubclass(value, Exception):
                fields = getattr(value, "model_fields", ()) if module is not evo else ()
                members = {*dir(value), *fields} - set(dir(pydantic.BaseModel))
                yield from (f"{path} {each}" for each in members if not each.startswith("_"))
    keys = set(dir(evo.Design(**SHORT))) - set(dir(pydantic.BaseModel))
    yield from (f"a design's {each}" for each in keys if not each.startswith("_"))


def _flags():
    for name in cli.list_commands(None):
        yield f"evo command {name}"
        for parameter in cli.get_command(None, name).params:
            yield from (f"evo {name} {flag}" for flag in parameter.opts if flag.startswith("-"))


def _columns():
    design = evo.Design(**SHORT)
    single = design.replace(layers=1)
    few = {"max_frames": 16, "progress": False}
    tables = {
        "assess": evo.assess(design, 8, per_layer=True),
        "evolve": evo.evolve(design, rho_db=6),
        "simulate": evo.simulate(design, 6, per_layer=True, method="plain", **few),
        "compare": evo.compare([design, single], progress=False),
        "choose_code": evo.choose_code(2 / 3, codes=[design.code], tx_antennas=2, progress=False),
        "calibrate": evo.TransferTable.of(design.code).data,
    }
    for verb in ("optimize", "validate --max-frames 16"):
        printed = CliRunner().invoke(cli, f"{verb} --tx 4 --layers 1 --info-bits 512 --format csv".split()).stdout
        tables[f"evo {verb.split()[0]}"] = pd.read_csv(io.StringIO(printed))
    for verb, table in tables.items():
        yield from (f"{verb}, column {name}" for name in table)
        yield from (f"{verb}, summary {name}" for name in table.attrs.get("summary", ()))


# ---- Stored files ----


def simulated(design, rules, resume, **more):
    return evo.simulate(design, [4, 8], **rules, resume=resume, seed=3, progress=False, **more)


def calibrated(resume, **more):
    code = evo.codes.Turbo(info_bits=40)
    return evo.calibrate(code, resolution=0.1, iterations=2, resume=resume, seed=3, progress=False, **more)


def saved(design):
    with tempfile.TemporaryDirectory() as folder:
        design.save(path := Path(folder) / "design.toml")
        return path.read_text("utf-8")


def write_files(folder):
    totals = {}
    for name, (settings, rules) in RUNS.items():
        curve = simulated(evo.Design(**settings), rules, folder / f"{name}.jsonl", workers=1)
        totals[name] = curve[[*COUNTS, "fer", "sfer"]].to_dict("list")
    calibrated(folder / "calibration.jsonl", workers=1).save(folder / "table.csv")
    evo.Design(**SHORT, label="4×1, saved").save(folder / "design.toml")

    examples = {}
    for path in sorted((CHECKOUT / "examples").rglob("*.toml")):
        if path.stem in DATA_FILES:
            design, text = evo.Design.load(path), path.read_text("utf-8")
            shutil.copy(path.with_name(DATA_FILES[path.stem]), folder)
        elif "path =" in path.read_text("utf-8"):
            continue
        else:
            text = saved(design := evo.Design.load(path))
        curve = simulated(design, {"method": "plain", "max_frames": 1}, folder / "examples.jsonl", workers=1)
        examples[path.stem] = {"text": text, "rate": design.rate, "bit_errors": list(curve.bit_errors)}
    return {"totals": totals, "examples": examples}


if __name__ == "__main__":
    warnings.simplefilter("ignore", evo.AccuracyWarning)
    (samples := HERE / sys.argv[1]).mkdir(exist_ok=True)
    parts = {"stored": lambda: write_files(samples), "programs": programs, "names": shown_names}
    for part, record in parts.items():
        if not (path := samples / f"{part}.json").exists():
            path.write_text(json.dumps(record(), indent=1, ensure_ascii=False) + "\n", "utf-8")
