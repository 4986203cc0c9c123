"""Simulate the corpus: each case of `corpus_designs.py` that the file lacks. It takes about an hour of one core."""

import argparse
import json
import math
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from pathlib import Path

import numpy as np
from common import ROOT
from corpus_designs import cases

import evo
from evo._design import scheme_of
from evo._design.curves import outage_ebn0_db

PATH = ROOT / "tests" / "corpus.jsonl"
SCOUTING_FRAMES, SCOUTS = 512, 8
REACH_DB = 24  # Above outage. A design that has not met its target by then has a floor.
BITS_FOR_A_POINT = 2e7
WANTED_ERROR_DB = 0.035  # Half of the 95% interval.
ROUGH, MORE_FRAMES = 0.3, 8  # A last point that is known only to this share is run again, for so many times as long.


def point(design: evo.Design, ebn0_db: float, frames: int, precision: float, seed: int) -> dict:
    method = "guided" if scheme_of(design).law.fades else "plain"
    rules = {"max_frames": frames, "precision": precision, "workers": 1, "progress": False}
    found = evo.simulate(design, round(ebn0_db, 2), method=method, seed=seed, **rules).iloc[0]
    kept = found.filter(regex="^(ebn0_db|s?fer(_low|_high|_round.*)?|throughput|super_frames)$")
    return {key: float(f"{value:.5g}") for key, value in kept.items()}


def crossing(design: evo.Design, target: float) -> tuple[float, float, bool]:
    """Roughly where the link meets the target, its slope in nepers for each dB, and whether it does meet it."""
    scheme = scheme_of(design)
    floor_db = outage_ebn0_db(scheme, target if scheme.outage(100) < target / 2 else 0.5)
    slope, seen = 0.5 if scheme.law.fades else 3.0, {}
    ebn0_db, step = (start_db := min(floor_db, 40)) + 2, 3.0
    for _ in range(SCOUTS):
        seen[ebn0_db] = math.log(max(point(design, ebn0_db, SCOUTING_FRAMES, 0.15, 1)["fer"] / target, 0.03))
        low = max((at for at, excess in seen.items() if excess > 0), default=None)
        high = min((at for at, excess in seen.items() if excess <= 0 and (low is None or at > low)), default=None)
        if low is None or high is None:
            if ebn0_db >= start_db + REACH_DB:
                return ebn0_db, 0.1, False
            ebn0_db, step = min(ebn0_db + (step if high is None else -step), start_db + REACH_DB), 2 * step
            continue
        slope = (seen[low] - seen[high]) / (high - low)
        ebn0_db = low + (high - low) * np.clip(seen[low] / (seen[low] - seen[high]), 0.2, 0.8)
        if seen[low] - seen[high] < 2.5:
            return low + seen[low] / slope, slope, True
    return ebn0_db, slope, True


def frames_for(design: evo.Design) -> int:
    work = scheme_of(design).info_bits * design.spreading * scheme_of(design).round_count ** 2
    return int(np.clip(BITS_FOR_A_POINT / work, 1024, 8192))


def sharpened(case: dict) -> dict:
    design, last = evo.Design(**case["design"]), case["curve"][-1]
    if last["fer_high"] - last["fer_low"] <= 2 * ROUGH * last["fer"] or last["super_frames"] > frames_for(design):
        return case
    again = point(design, last["ebn0_db"], MORE_FRAMES * frames_for(design), 0.15, 3)
    # A guided run that meets no rare stall ends early, and knows less than the one that did.
    return case | {"curve": [*case["curve"][:-1], max(last, again, key=lambda each: each["super_frames"])]}


def simulated(case: dict) -> dict:
    design = evo.Design(**case["design"])
    if case["is_optimised"]:
        with suppress(evo.InputError):  # No powers reach the target, so it keeps its own.
            design = evo.optimize(design, case["target"], progress=False).design
            case["design"]["powers"] = list(design.powers)
    ebn0_db, slope, is_reached = crossing(design, case["target"])
    frames = frames_for(design)
    precision = float(np.clip(WANTED_ERROR_DB * slope, 0.008, 0.15)) if is_reached else 0.08
    earlier = point(design, ebn0_db - min(1.4 / slope, 10), frames // 4, max(2 * precision, 0.03), 2)
    return case | {"is_reached": is_reached, "curve": [earlier, point(design, ebn0_db, frames, precision, 2)]}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("families", nargs="*", help="by default, all")
    parser.add_argument("--output", type=Path, default=PATH)
    options = parser.parse_args()
    warnings.simplefilter("ignore", evo.AccuracyWarning)
    lines = options.output.read_text().splitlines() if options.output.exists() else []
    done = {json.loads(line)["name"] for line in lines}
    # A few of every family come first, so that an unfinished file is already of use.
    for case in sorted(cases(), key=lambda case: int(case["name"].split("-")[1])):
        if case["name"] not in done and case["name"].startswith(tuple(options.families) or ""):
            line = json.dumps(simulated(case), separators=(",", ":"))
            with options.output.open("a") as file:
                file.write(line + "\n")
            print(case["name"], file=sys.stderr, flush=True)
    with ProcessPoolExecutor() as pool:
        done_cases = list(pool.map(sharpened, map(json.loads, options.output.read_text().splitlines())))
    options.output.write_text("".join(json.dumps(case, separators=(",", ":")) + "\n" for case in done_cases))


if __name__ == "__main__":
    main()
