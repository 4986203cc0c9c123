"""What a program or a file can rely on in evo, as plain data. It uses only what users can reach.

Run it with the newest release on the path, to write that release's samples beside this file:

    PYTHONPATH=path/to/the/release python tests/release/record.py 2de69b0
"""

import dataclasses
import inspect
import io
import json
import shutil
import sys
import tempfile
import tomllib
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pydantic
from click.testing import CliRunner

import evo
from evo._cli import cli  # What the `evo` command runs.

HERE = Path(__file__).parent

TINY = {"tx_antennas": 2, "powers": [1, 2], "iterations": 6, "code": {"info_bits": 40}}
SHORT = {"tx_antennas": 4, "powers": [1, 2], "code": {"info_bits": 512}}
QUIET = {"seed": 1, "workers": 1, "progress": False}

SCHEMES = {
    **dict.fromkeys(["idm-repetition", "idm-superposition", "trellis", "alamouti", "algebraic"], 2),
    **dict.fromkeys(["turbo-stcm", "bit-interleaved", "threaded", "horizontal", "d-blast", "multilayer"], 2),
    "turbo-tcm": 1,
}
# The arguments that a class cannot do without.
REQUIRED = {"Rician": {"k_factor": 4}, "Relay": {"active_probability": 0.5}, "Fixed": {"gains": [1, "0.6+0.8j"]}}
TDL_D = {"profile": "tdl-d", "delay_spread": 3e-7, "subcarrier_spacing": 3e4, "subcarriers": 24}
# Designs that show the keys and defaults of the features that are off unless asked for.
FEATURES = {
    "users": {"users": [1, 2], "rx_antennas": 2, "path_gains_db": [0, -3], "spreading": 2, "receiver": "hard-sic"},
    "pilots": {"tx_antennas": 2, "pilots": 4},
    "taps": {"tx_antennas": 2, "channel": {"taps": [2, 1], "subcarriers": 8}},
    "profile": {"tx_antennas": 2, "channel": TDL_D},
    "decoding relays": {"tx_antennas": 3, "channel": {"fading": "relay", "hop_gain_db": 10}},
    "NrLdpc": {"tx_antennas": 2, "code": {"family": "nr-ldpc", "info_bits": 200, "length": 600}},
    "Uncoded": {"tx_antennas": 2, "code": {"family": "uncoded"}},
}
PLAIN = {"method": "plain", "max_frames": 512, "max_errors": 10**6}
STRATIFIED = {"method": "stratified", "max_frames": 1024, "precision": 0.1}
USERS = TINY | {"tx_antennas": 1, "rx_antennas": 2, "users": 2, "path_gains_db": [-3, 0]}
RUNS = {
    "plain": (TINY, {"method": "plain", "max_frames": 1024, "max_errors": 10**6}),
    "stratified": (TINY, {"method": "stratified", "max_frames": 2048, "precision": 0.1}),
    "superposition": (
        TINY | {"scheme": "idm-superposition"},
        {"method": "plain", "max_frames": 512, "precision": 0.01},
    ),
    "users": (USERS, PLAIN),
    "users-stratified": (USERS, STRATIFIED),
    "multipath": (TINY | FEATURES["taps"], PLAIN),
    "profile": (TINY | FEATURES["profile"], PLAIN),
    "pilots": (TINY | FEATURES["pilots"], PLAIN),
}
# The examples whose counts are found by a hash of the array in another file.
DATA_FILES = {"measured": "measured-gains.csv", "quasi-cyclic": "base-matrix.txt"}
COUNTS = ["super_frames", "super_frame_errors", "frames", "frame_errors", "bit_errors"]


def plain(value):
    return json.loads(json.dumps(value, default=lambda each: each.tolist() if hasattr(each, "tolist") else str(each)))


# ---- Names ----


def members(owner):
    return sorted(name for name in set(dir(owner)) - set(dir(pydantic.BaseModel)) if not name.startswith("_"))


def signature(function):
    return [
        {"name": each.name, "kind": each.kind.name} | ({} if each.default is each.empty else {"default": each.default})
        for each in inspect.signature(function).parameters.values()
        if each.name != "self"
    ]


def signatures():
    found = {}
    for module in (evo, evo.codes, evo.channels):
        for name in module.__all__:
            value, path = getattr(module, name), f"{module.__name__}.{name}"
            if inspect.isfunction(value) or dataclasses.is_dataclass(value):
                found[path] = signature(value)
            if inspect.isclass(value) and not issubclass(value, Exception):
                methods = [each for each in members(value) if inspect.isroutine(getattr(value, each))]
                found |= {f"{path}.{each}": signature(getattr(value, each)) for each in methods}
    return plain(found)


def names():
    found = {}
    for module in (evo, evo.codes, evo.channels):
        found[module.__name__] = sorted(module.__all__)
        for name in module.__all__:
            if inspect.isclass(value := getattr(module, name)):
                public = [each.__name__ for each in value.__mro__ if each.__module__ == "builtins"]
                public += [base.__name__ for base in (evo.codes.Code, evo.channels.Channel) if issubclass(value, base)]
                found[f"{module.__name__}.{name}"] = sorted({*members(value), *getattr(value, "model_fields", ())})
                found[f"bases of {module.__name__}.{name}"] = public
    return found


def commands():
    def parameter(each):
        info = each.to_info_dict()
        kind, own = info["type"], next(base for base in type(each.type).__mro__ if base.__module__.startswith("click"))
        facts = {
            "type": own.__name__.removesuffix("ParamType"),
            "choices": sorted(kind.get("choices", ())),
            "values": info["nargs"],
        }
        default = {"default": info["default"]} if isinstance(info["default"], str) else {}
        return facts | default | {"required": info["required"], "flag": info.get("is_flag", False)}

    found = {name: cli.get_command(None, name).params for name in cli.list_commands(None)} | {"": cli.params}
    return {
        name: {flag if flag[0] == "-" else "argument": parameter(each) for each in params for flag in each.opts}
        for name, params in found.items()
    }


# ---- Settings ----


def attributes(owner):
    """Public values, with a code or a channel opened up."""
    values = {name: value for name in members(owner) if not callable(value := getattr(owner, name))}
    nested = evo.codes.Code | evo.channels.Channel
    return plain({name: attributes(value) if isinstance(value, nested) else value for name, value in values.items()})


def saved(design):
    with tempfile.TemporaryDirectory() as folder:
        design.save(path := Path(folder) / "design.toml")
        return path.read_text("utf-8")


def defaults():
    designs = {}
    for scheme, tx in SCHEMES.items():
        rx = tx if scheme in ("threaded", "horizontal", "d-blast", "multilayer") else 1
        designs[scheme] = evo.Design(scheme=scheme, tx_antennas=tx, rx_antennas=rx)
    for name in ("Turbo", "Convolutional", "TurboHadamard", "Ldpc"):
        designs[name] = evo.Design(tx_antennas=2, code=getattr(evo.codes, name)())
    for name in ("Awgn", "Correlated", "Fixed", "Rayleigh", "Relay", "Rician"):
        designs[name] = evo.Design(tx_antennas=2, channel=getattr(evo.channels, name)(**REQUIRED.get(name, {})))
    designs |= {name: evo.Design(**settings) for name, settings in FEATURES.items()}
    return {name: {"attributes": attributes(d), "saved": tomllib.loads(saved(d))} for name, d in designs.items()}


# ---- Results ----


def command(line):
    result = CliRunner().invoke(cli, line.split(), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def shape(table):
    return {"columns": list(table), "attrs": sorted(table.attrs), "summary": sorted(table.attrs.get("summary", ()))}


def results():
    """Columns and keys, and then values that show what they mean."""
    design, rival = evo.Design(**SHORT), evo.Design(scheme="trellis", tx_antennas=2)
    single = design.replace(layers=1)
    few = {"max_frames": 16} | QUIET
    predicted = evo.assess(design, [8, 12], per_layer=True)
    path, best = evo.evolve(design, rho_db=6), evo.optimize(single, progress=False)
    measured = evo.simulate(evo.Design(**TINY), 6, per_layer=True, method="plain", max_frames=512, **QUIET)
    validation, comparison = evo.validate(single, **few), evo.compare([design, single], progress=False)
    table = evo.TransferTable.of(design.code)
    tables = {"assess": predicted, "evolve": path, "simulate": measured, "compare": comparison}
    tables |= {"choose_code": evo.choose_code(2 / 3, codes=[design.code], tx_antennas=2, progress=False)}
    tables |= {"predicted": validation.predicted, "measured": validation.measured, "table": table.data}
    tables["simulate, users"] = evo.simulate(evo.Design(**USERS), 6, per_layer=True, method="plain", **few)
    tables["assess, users"] = users = evo.assess(evo.Design(**USERS | {"code": SHORT["code"]}), 4, per_layer=True)
    shapes = {name: shape(each) for name, each in tables.items()}
    shapes["table"]["info"] = sorted(table.info)

    flags = "--tx 4 --layers 1 --info-bits 512"
    for verb in ("assess", "evolve --rho 6", "optimize", "simulate --max-frames 16", "validate --max-frames 16"):
        printed = io.StringIO(command(f"{verb} {flags} --format csv"))
        shapes[f"evo {verb}"] = {"columns": list(pd.read_csv(printed))}
    shapes["evo validate, json"] = {"keys": sorted(json.loads(command(f"{verb} {flags} --format json")))}

    ends = ["fer_ebn0_db", "sfer_ebn0_db", "fer_bound_ebn0_db", "outage_ebn0_db"]
    decibels = {key: predicted.attrs["summary"][key] for key in ends}
    decibels |= {"snr": predicted.snr_db[0], "optimum": best.ebn0_db, "optimum's gap": best.outage_gap_db}
    decibels |= {"compared": comparison.ebn0_db[0], "compared gap": comparison.outage_gap_db[0]}
    decibels |= {"validated": validation.predicted_ebn0_db, "first step": path.gamma_db[0]}
    decibels |= {"users": users.attrs["summary"]["fer_ebn0_db"], "users' snr": users.snr_db[0]}
    rates = {f"predicted {key}": value for key, value in predicted.iloc[0].drop(["ebn0_db", "snr_db"]).items()}
    rates |= {f"measured {key}": value for key, value in measured.iloc[0].drop(["method", "stop"]).items()}
    rates |= {"f": table.f(-2.0), "f with side": table.f(-2.0, 0.5), "g": table.g(-1.0)}
    exact = {"metrics": evo.code_metrics(rival), "stop": measured.stop[0], "source": comparison.source[0]}
    for code in (evo.codes.Turbo(info_bits=40), evo.codes.Convolutional(info_bits=40), evo.codes.NrLdpc(40, 120)):
        word = code.encode(np.arange(40) % 3 == 0)
        exact[code.family] = ["".join(map(str, bits)) for bits in (word, code.decode(4.0 - 8.0 * word))]
    return plain({"shapes": shapes, "decibels": decibels, "rates": rates, "exact": exact})


# ---- Files ----


def simulated(design, rules, resume, **more):
    return evo.simulate(design, [4, 8], **rules, resume=resume, seed=3, progress=False, **more)


def calibrated(resume, **more):
    code = evo.codes.Turbo(info_bits=40)
    return evo.calibrate(code, resolution=0.1, iterations=2, resume=resume, seed=3, progress=False, **more)


def write_files(folder):
    totals = {}
    for name, (settings, rules) in RUNS.items():
        curve = simulated(evo.Design(**settings), rules, folder / f"{name}.jsonl", workers=1)
        totals[name] = curve[[*COUNTS, "fer", "sfer"]].to_dict("list")
    calibrated(folder / "calibration.jsonl", workers=1).save(folder / "table.csv")
    evo.Design(**SHORT, label="4×1, saved").save(folder / "design.toml")

    examples = {}
    for path in sorted((Path(evo.__file__).parents[1] / "examples").rglob("*.toml")):
        text = saved(design := evo.Design.load(path))
        if path.stem in DATA_FILES:
            text = path.read_text("utf-8")
            shutil.copy(path.with_name(DATA_FILES[path.stem]), folder)
        elif "path =" in text:
            continue
        curve = simulated(design, {"method": "plain", "max_frames": 1}, folder / "examples.jsonl", workers=1)
        examples[path.stem] = {"text": text, "rate": design.rate, "bit_errors": list(curve.bit_errors)}
    return {"totals": totals, "examples": examples}


if __name__ == "__main__":
    warnings.simplefilter("ignore", evo.AccuracyWarning)
    (samples := HERE / sys.argv[1]).mkdir()
    facts = {part.__name__: part() for part in (names, signatures, commands, defaults, results)} | write_files(samples)
    (samples / "facts.json").write_text(json.dumps(plain(facts), indent=1, ensure_ascii=False) + "\n", "utf-8")
