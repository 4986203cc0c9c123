"""Does the bound lie above the link? The rules for the random designs were fixed before any was simulated."""

import os
import warnings
from collections.abc import Iterator

import numpy as np
from common import example, main, row, simulated, table
from corpus_designs import CODES, ladder, pick, unfaded

import evo

SEED = int(os.environ.get("SEED", "31"))
DESIGNS = int(os.environ.get("DESIGNS", "100"))
TARGETS = (0.3, 0.1, 1e-2, 1e-3)
LOWEST_CHECKED, MOST_BITS = 2e-4, 2**25  # For each point of a simulation.

SHORT = {"turbo-40": ({"info_bits": 40}, -1.0), "turbo-104": ({"info_bits": 104}, -1.2)}
SHORT["turbo-256"] = ({"info_bits": 256}, -1.4)


def random_designs(seed: int) -> Iterator[evo.Design]:
    """Of the kind that may have a bound, with tunnels from closed to wide."""
    rng = np.random.default_rng(seed)
    while True:
        code, gamma_db = pick(rng, [*CODES.values(), *SHORT.values(), *[CODES["turbo-512"]] * 3])
        tx, spreading = pick(rng, [1, 1, 2, 2, 3, 4, 4, 8]), pick(rng, [1, 1, 1, 1, 2, 3])
        powers = ladder(rng, pick(rng, [1, 2, 2, 3, 3, 4, 6]), gamma_db, spreading)
        channels = [{}, {}, {}, "awgn", unfaded(rng, 1, tx), {"fading": "rician", "k_factor": pick(rng, [1, 10])}]
        channels += [{"fading": "correlated", "tx_correlation": pick(rng, [0.5, 0.9])}] * (tx > 1)
        channels += [{"fading": "relay", "active_probability": 0.9}] * (tx > 2)
        yield evo.Design(
            tx_antennas=tx,
            code=code,
            spreading=spreading,
            powers=(np.array(powers) ** pick(rng, [0, 0.7, 1, 1, 1, 1.3])).round(4),
            channel=pick(rng, channels),
            iterations=pick(rng, [1, 2, 3, 5, 10, 20, 40, 40, 40, 40]),
            schedule=pick(rng, ["serial", "serial", "serial", "parallel"]),
            feedback=pick(rng, ["full", "full", "full", "decoder"]),
        )


def points_of(design: evo.Design, rng: np.random.Generator) -> list[float]:
    """Where the FER's bound is nearest to a random target, and where it is lowest: nearest to any floor."""
    curve = evo.assess(design, np.arange(-2, 60, 0.1), progress=False)
    given = curve[(curve.fer_bound > LOWEST_CHECKED) & (curve.fer_bound < 0.5)]
    target = pick(rng, list(TARGETS))
    if given.empty:
        return []
    return sorted({given.ebn0_db[abs(np.log(given.fer_bound / target)).idxmin()], given.ebn0_db.max()})


def survey() -> None:
    """A bound fails if it lies under the lower end of the link's 95% interval."""
    warnings.simplefilter("ignore", evo.AccuracyWarning)
    rng, ratios, failures, checked, withheld = np.random.default_rng(SEED), [], [], 0, 0
    for design in random_designs(SEED):
        if not (points := points_of(design, rng)):
            withheld += 1
            continue
        bounds = evo.assess(design, points, progress=False)
        frames = MOST_BITS // (design.layers * design.code.info_bits)
        link = evo.simulate(design, points, precision=0.1, max_frames=frames, progress=False)
        for metric in ("fer", "sfer"):
            ratios += (link[metric] / bounds[f"{metric}_bound"]).dropna().tolist()
            if (bounds[f"{metric}_bound"] < link[f"{metric}_low"]).any():
                failures.append((design, metric, points))
        if (checked := checked + 1) == DESIGNS:
            break
    table(
        "Designs with a bound",
        "Others, with none under 0.5",
        "Rates checked",
        "Bounds under the link",
        "Link over bound: median",
        "Most",
    )
    row(checked, withheld, len(ratios), len(failures), float(np.median(ratios)), max(ratios))
    for failure in failures:
        print(*failure)


def published() -> None:
    """Eb/N0 for an error rate of 1e-2."""
    table("Design", "Metric", "Link", "Bound", "Bound less link", "The paper's bound")
    for name in ("2x1-r4", "4x1-r4", "4x1-r2", "4x1-r0.67"):
        summary = evo.assess(example(name), 10, paper_bound=True).attrs["summary"]
        for metric in ("fer", "sfer"):
            link, bound_db = simulated(example(name), metric), summary[f"{metric}_bound_ebn0_db"]
            paper_db = summary[f"{metric}_paper_bound_ebn0_db"]
            row(example(name).label, metric.upper(), link, bound_db, bound_db - link.value, paper_db)


if __name__ == "__main__":
    main(__doc__, survey, published)
