"""`evo.nr.Abstraction` against the bit-level link, on cases that a seed draws. See docs/abstraction.md.

A case has any MCS of any table, 1 to 273 PRBs (evenly in the logarithm), up to four layers and up to four rounds. Its
channel is one draw of TDLA30, TDLB100 or TDLC300 at 30 kHz, which in half of the cases is the same in every round.
"""

import argparse
import json
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
from abstraction_truth import TARGETS, Case, faded, measured_db
from common import row, table
from rich.progress import track
from threadpoolctl import threadpool_limits

BITS_FOR_A_CASE = 1.6e7
FRAMES = 96, 20_000  # The fewest and the most.
LIMITS_DB = (0.1, 0.25), (0.15, 0.35)


def draw(rng: np.random.Generator, sweeps: int, first_round_db: float = 0) -> Case:
    mcs_table = int(rng.integers(1, 4))
    mcs = int(rng.integers(28 if mcs_table == 2 else 29))
    prbs = int(np.exp(rng.uniform(0, np.log(274))))
    layers = int(rng.choice([1, 2, 4], p=[0.8, 0.15, 0.05]))
    channel = str(rng.choice(["tdla30", "tdlb100", "tdlc300"])), prbs, layers, int(rng.choice([1, 2, 4]))
    rounds = int(rng.integers(1, 5))
    rounds = max(rounds, 2) if first_round_db else rounds
    is_static = rng.random() < 0.5
    sinr = np.array([faded(rng, *channel) for _ in range(1 if is_static else rounds)])
    sinr = np.resize(sinr, (rounds, prbs, layers))
    sinr[0] *= 10 ** (first_round_db / 10)
    return Case(mcs_table, mcs, sinr, sweeps)


def score(seed: int, sweeps: int, first_round_db: float, number: int) -> dict:
    rng = np.random.default_rng([seed, number])
    case = draw(rng, sweeps, first_round_db)
    bits = case.block.length * len(case.sinr)
    predicted_db = case.predicted_db()
    frames = int(np.clip(BITS_FOR_A_CASE / bits, *FRAMES))
    simulated_db, error_db = measured_db(case.link(rng), predicted_db, bits, frames).T
    about = {"number": number, "mcs_table": case.mcs_table, "mcs": case.mcs, "shape": case.sinr.shape}
    return about | {"predicted_db": [*predicted_db], "simulated_db": [*simulated_db], "error_db": [*error_db]}


def report(results: list[dict]) -> None:
    gaps_db = abs(np.array([np.subtract(each["predicted_db"], each["simulated_db"]) for each in results]))
    errors_db = np.array([each["error_db"] for each in results])
    table("BLER", "Median gap", "Nine in ten", "Largest", "Within", "Within", "The link's median standard error")
    for target, gaps, errors, limits in zip(TARGETS, gaps_db.T, errors_db.T, LIMITS_DB, strict=True):
        within = (f"{limit} dB: {np.sum(gaps <= limit)} of {len(gaps)}" for limit in limits)
        sizes = (f"{each:.3f}" for each in np.quantile(gaps, [0.5, 0.9, 1]))
        row(f"{target:.0%}", *sizes, *within, f"{np.median(errors):.3f}")
    table("Case", "Table", "MCS", "Rounds, PRBs, layers", "Gap at 10%", "At 1%")
    for index in np.argsort(-(gaps_db / np.array(LIMITS_DB)[:, 1]).max(axis=1))[:6]:
        each = results[index]
        gaps = zip(each["predicted_db"], each["simulated_db"], each["error_db"], strict=True)
        row(
            each["number"],
            each["mcs_table"],
            each["mcs"],
            each["shape"],
            *(f"{a - b:+.2f} ± {e:.2f}" for a, b, e in gaps),
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=1, help="For a score, one that has never been run.")
    parser.add_argument("--cases", type=int, default=300)
    parser.add_argument("--sweeps", type=int, default=3)
    parser.add_argument("--first-round-db", type=float, default=0, help="A gain on the first round, such as -20.")
    parser.add_argument("--output", type=Path, help="Also write each case here, as a line of JSON.")
    given = parser.parse_args()
    results = []
    with ProcessPoolExecutor(initializer=threadpool_limits, initargs=(1,)) as pool:
        scores = pool.map(partial(score, given.seed, given.sweeps, given.first_round_db), range(given.cases))
        for result in track(scores, "Simulating", given.cases):
            results.append(result)
            if given.output:
                given.output.write_text("".join(json.dumps(each) + "\n" for each in results))
    report(results)


if __name__ == "__main__":
    main()
