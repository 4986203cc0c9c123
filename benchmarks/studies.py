"""The figures of docs/studies.md."""

import time
from pathlib import Path

import numpy as np
from common import main, row, table

import evo

EXAMPLES = Path(__file__).parents[1] / "examples"
PUBLISHED = ("4x1-r0.67", "4x1-r2", "4x1-r4", "2x1-r4")
QUIET = {"progress": False}
ANTENNAS = (1, 2, 4, 8)
TARGET = 0.1  # With errors in their powers, the designs at R=4 have floors near 1e-2.


def gaps() -> None:
    changes = {"Errors of 0.5 dB": {"power_error_db": 0.5}, "Fast fading": {"channel": {"blocks": "symbol"}}}
    table("Design", "With", "Predicted Eb/N0, dB", "Gap, dB", "Its 95% interval")
    for name in PUBLISHED:
        for title, change in changes.items():
            design = evo.Design.load(EXAMPLES / f"{name}.toml").replace(**change)
            precision = 0.06 if design.power_error_db else 0.35  # In fast fading the curve is far steeper.
            found = evo.validate(design, target=TARGET, precision=precision, max_frames=4096, seed=1, **QUIET)
            row(
                name, title, found.predicted_ebn0_db, found.gap_db, f"{found.gap_low_db:.2f} to {found.gap_high_db:.2f}"
            )


def common() -> None:
    table("R", "Metric", "Worst loss of the common profile, dB", *(f"Of the best for {n}" for n in ANTENNAS))
    for layers in (3, 6):
        designs = [evo.Design(tx_antennas=n, layers=layers) for n in ANTENNAS]
        for metric in ("fer", "sfer"):
            own = [evo.optimize(design, metric=metric, **QUIET) for design in designs]
            worst = []
            for powers in (each.design.powers for each in own):
                curves = (evo.assess(each.replace(powers=powers), -10, metric=metric, **QUIET) for each in designs)
                needed_db = [curve.attrs["summary"][f"{metric}_ebn0_db"] for curve in curves]
                worst.append(float(np.max(np.subtract(needed_db, [each.ebn0_db for each in own]))))
            best = evo.optimize(designs, metric=metric, **QUIET)
            row(f"{designs[0].rate:.0f}", metric.upper(), max(best.losses_db), *worst)


def slider() -> None:
    design = evo.Design.load(EXAMPLES / "4x1-r4.toml")
    view = evo.explore(design)
    moves = []
    calls = []
    for _ in range(15):
        start = time.perf_counter()
        view.power_sliders[-1].value += 0.05
        middle = time.perf_counter()
        evo.assess(view.design, np.arange(10, 20))
        moves.append(middle - start)
        calls.append(time.perf_counter() - middle)
    table("A move of a slider, s", "`assess`, s", "Ratio")
    row(f"{np.median(moves):.3f}", f"{np.median(calls):.3f}", float(np.median(moves) / np.median(calls)))


if __name__ == "__main__":
    main(__doc__, gaps, common, slider)
