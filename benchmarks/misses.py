"""Hunt for predictions and bounds that the link refutes, on the designs of `edge_designs.py`.

Each design is judged at two points: where `assess` meets its target, and far above that, where a floor would show.
It *misses* if, at either, the link's whole 95% interval is over both 0.3 dB and a factor of 1.5 from the prediction.
"""

import argparse
import json
import math
import time
import warnings
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd
from common import row, table
from edge_designs import FEATURES, Choice, choices, plainer, settings_of

import evo
from evo._design import scheme_of
from evo._design.curves import outage_ebn0_db

ALLOWED_DB, ALLOWED_FACTOR = 0.3, 1.5
FAR_DB = 30  # Above the Eb/N0 at which half of the channels are in outage.
BITS_FOR_A_POINT = 2e7  # Coded bits.
WANTED_ERROR_DB = 0.03  # Half of the 95% interval.
AROUND_DB = np.unique(np.r_[0, np.outer([-1, 1], [0.05, 0.15, ALLOWED_DB, 0.6, 1, 2, 4]).ravel()])
QUIET = {"workers": 1, "progress": False}


def simulated(design: evo.Design, ebn0_db: float, method: str, precision: float) -> dict:
    sent = scheme_of(design).transmitter
    frames = int(np.clip(BITS_FOR_A_POINT / (sent.sent_lengths @ sent.copies), 512, 8192))
    found = evo.simulate(design, ebn0_db, method=method, precision=precision, max_frames=frames, seed=2, **QUIET)
    return {key: float(found[key].iloc[0]) for key in ("ebn0_db", "fer", "fer_low", "fer_high")}


def judged(design: evo.Design, target: float, points: list[dict]) -> list[dict]:
    around = [point["ebn0_db"] + AROUND_DB for point in points]
    curve = evo.assess(design, np.unique(around), target=target, **QUIET).set_index("ebn0_db")
    return [beside(curve.loc[own].set_index(AROUND_DB), point) for own, point in zip(around, points, strict=True)]


def beside(curve: pd.DataFrame, point: dict) -> dict:
    fer = curve["fer"]
    lowest = min(fer[ALLOWED_DB], fer[0] / ALLOWED_FACTOR)
    highest = max(fer[-ALLOWED_DB], fer[0] * ALLOWED_FACTOR)
    gap_db = -np.interp(-math.log(max(point["fer"], 1e-9)), -np.log(fer), AROUND_DB)
    return point | {
        "predicted": fer[0],
        "gap_db": gap_db,
        "is_missed": bool(point["fer_high"] < lowest or point["fer_low"] > highest),
        "bound": float(curve.get("fer_bound", fer * math.nan)[0]),
    }


def checked(choice: Choice) -> dict:
    warnings.simplefilter("ignore", evo.AccuracyWarning)
    result = {"choice": choice, "design": settings_of(choice)}
    design = evo.Design(**result["design"])
    target = choice["target"]
    scheme = scheme_of(design)
    far_db = round(min(outage_ebn0_db(scheme, 0.5), 40) + FAR_DB)
    try:
        summary = evo.assess(design, 0, target=target, **QUIET).attrs["summary"]
        is_reached = summary["fer_ebn0_db"] < far_db
        points = [simulated(design, far_db, "plain", 0.1)]
        if is_reached:
            ebn0_db = summary["fer_ebn0_db"]
            slope = math.log(target / summary["fer_range"][0]) / summary["fer_uncertainty_db"]
            precision = float(np.clip(WANTED_ERROR_DB * slope, 0.008, 0.15))
            points.insert(0, simulated(design, ebn0_db, "guided" if scheme.law.fades else "plain", precision))
        points = judged(design, target, points)
    except evo.InputError as error:
        return result | {"refusal": str(error)}
    low, high = summary["fer_range"]
    return result | {
        "is_reached": is_reached,
        "points": points,
        "is_in_range": low <= points[0]["fer_high"] and points[0]["fer_low"] <= high,
        "is_measured": bool(summary["measured"]),
    }


def is_a_miss(result: dict) -> bool:
    return any(point["is_missed"] or point["bound"] < point["fer_low"] for point in result.get("points", ()))


def shrunk(result: dict) -> dict:
    """The plainest design that still misses, by one feature at a time."""
    while smaller := next(filter(is_a_miss, map(checked, plainer(result["choice"]))), None):
        result = smaller
    return result


def described(choice: Choice) -> str:
    unusual = [f"{name} = {choice[name]}" for name, values in FEATURES.items() if choice[name] != next(iter(values))]
    return ", ".join(unusual)


def report(results: list[dict]) -> None:
    predicted = [each for each in results if "points" in each]
    reached = [each for each in predicted if each["is_reached"]]
    points = [point for each in predicted for point in each["points"]]
    table("Of the designs", "")
    row("Drawn", len(results))
    row("Pairs of values that none of them has", results[-1]["choice"]["unmet"])
    row("Refused", len(results) - len(predicted))
    row("Predicted with a run of the link", sum(each["is_measured"] for each in predicted))
    row("Predicted to reach their target", len(reached))
    row("Their median size of gap, dB", f"{np.median([abs(each['points'][0]['gap_db']) for each in reached]):.3f}")
    row("Off by over both 0.3 dB and 1.5×", sum(any(p["is_missed"] for p in each["points"]) for each in predicted))
    row("Within their stated range", f"{sum(each['is_in_range'] for each in predicted)} of {len(predicted)}")
    bounded = [point for point in points if not math.isnan(point["bound"])]
    row("Bounds under the link", f"{sum(point['bound'] < point['fer_low'] for point in bounded)} of {len(bounded)}")
    table("Refusal", "Designs")
    for reason, count in Counter(each["refusal"].split(";")[0] for each in results if "refusal" in each).most_common():
        row(reason, count)


def report_misses(misses: list[dict]) -> None:
    table("Miss", "Eb/N0", "Predicted", "Bound", "Simulated", "Gap, dB")
    for each in misses:
        point = next(point for point in each["points"] if is_a_miss({"points": [point]}))
        rates = (f"{point[key]:.2g}" for key in ("predicted", "bound", "fer"))
        row(described(each["choice"]), float(point["ebn0_db"]), *rates, float(point["gap_db"]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, required=True)
    parser.add_argument("--designs", type=int, default=200)
    parser.add_argument("--workers", type=int)
    parser.add_argument("--no-shrinking", action="store_true")
    parser.add_argument("--output", type=Path, default=Path("build/misses.jsonl"), help="every design and its points")
    options = parser.parse_args()
    options.output.parent.mkdir(exist_ok=True)
    start = time.perf_counter()
    results = []
    with ProcessPoolExecutor(options.workers) as pool, options.output.open("w") as file:
        for result in pool.map(checked, islice(choices(options.seed), options.designs)):
            results.append(result)
            print(json.dumps(result), file=file, flush=True)
            print(f"\r{len(results)} designs, {sum(map(is_a_miss, results))} misses", end="", flush=True)
        print(f", in {(time.perf_counter() - start) / 60:.0f} minutes")
        report(results)
        misses = list(filter(is_a_miss, results))
        if misses:
            report_misses(misses if options.no_shrinking else list(pool.map(shrunk, misses)))
    raise SystemExit(bool(misses))


if __name__ == "__main__":
    main()
