"""What a new code's table costs, how far it moves predictions, and how well its tail holds. See docs/method.md."""

import json
import os
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
from against import Version, best_of

import evo
from evo.codes import Convolutional, Ldpc, NrLdpc, Turbo

RELEASE = "2de69b0"
NEW_CODES = {
    "NR LDPC (3000, 6000)": {"family": "nr-ldpc", "info_bits": 3000, "length": 6000},
    "NR LDPC (500, 1000)": {"family": "nr-ldpc", "info_bits": 500, "length": 1000},
    "Turbo, 3000 bits": {"family": "turbo", "info_bits": 3000},
    "Turbo, 600 bits": {"family": "turbo", "info_bits": 600},
    "(23,35), 1000 bits, and compiling its trellis": {
        "family": "convolutional",
        "info_bits": 1000,
        "feedforward": ["23", "35"],
    },
    "(23,35), 1200 bits": {"family": "convolutional", "info_bits": 1200, "feedforward": ["23", "35"]},
    "LDPC, 2000 bits": {"family": "ldpc", "info_bits": 2000},
}
DESIGNS = {
    "2×1": {"tx_antennas": 2},
    "4×1, two layers": {"tx_antennas": 4, "powers": [0.35, 0.65]},
    "AWGN": {"tx_antennas": 1, "channel": "awgn"},
}
# For each code, the γ in dB at which its floor is simulated.
FLOORS = {
    "(23,35), 1000 bits": (Convolutional(info_bits=1000, feedforward=["23", "35"]), (5.5, 6.0, 6.5)),
    "(133,171), 300 bits": (Convolutional(info_bits=300, feedforward=["133", "171"]), (4.5, 5.0)),
    "Turbo, 500 bits": (Turbo(info_bits=500), (-0.5, 0.0)),
    "Turbo (7,5), 1000 bits": (Turbo(info_bits=1000, feedback="7", feedforward="5"), (-0.5, 0.5)),
    "Turbo, rate 1/2, 300 bits": (Turbo(info_bits=300, puncture=["11", "10", "01"]), (2.5, 3.25)),
    "NR LDPC (900, 1000)": (NrLdpc(900, 1000), (7.5, 7.75)),
    "NR LDPC (200, 600)": (NrLdpc(200, 600), (0.5, 1.0)),
    "LDPC, 300 bits": (Ldpc(info_bits=300), (2.5, 3.0)),
    # The extension's constants were chosen on the codes above, and these were added afterwards.
    "Turbo, 260 bits": (Turbo(info_bits=260), (0.25, 0.75)),
    "Turbo (7,5), 400 bits": (Turbo(info_bits=400, feedback="7", feedforward="5"), (0.5, 1.25)),
    "Turbo, rate 1/2, 900 bits": (Turbo(info_bits=900, puncture=["11", "10", "01"]), (1.75, 2.25)),
    "NR LDPC (400, 600)": (NrLdpc(400, 600), (4.5, 4.75)),
    "(15,17), 500 bits": (Convolutional(info_bits=500, feedforward=["15", "17"]), (6.0, 6.5)),
}
FLOOR_ERRORS, MOST_FLOOR_FRAMES = 30, 400_000


def needed_db(code: object, design: dict, **options: object) -> float:
    return evo.assess(evo.Design(code=code, **design), 10, **options).attrs["summary"]["fer_ebn0_db"]


def first_answer(code: dict) -> list:
    """In a version's own process. A tiny code of the family first compiles what any size of it needs."""
    with tempfile.TemporaryDirectory() as folder:
        os.environ["EVO_CACHE_DIR"] = folder
        tiny = evo.Design(tx_antennas=2, code={"family": code["family"], "info_bits": 48})
        table = evo.calibrate(tiny, resolution=0.1, iterations=2, workers=1, progress=False)
        needed_db(tiny.code, DESIGNS["2×1"], table=table)
        timing = best_of(1, needed_db, code, DESIGNS["2×1"])
        return [*timing[:2], [needed_db(code, design) for design in DESIGNS.values()]]


def waits() -> None:
    """The first `assess` of a code, on all cores, and how far the Eb/N0 for an FER of 1e-2 moved."""
    from common import row, table

    table("New code", f"{RELEASE}, s", "Now, s", "Ratio", "By CPU time", *(f"Moved, {name}" for name in DESIGNS))
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name).resolve()
        versions = Version.of_commit(RELEASE, folder / "old"), Version.of_checkout(folder / "new")
        for title, code in NEW_CODES.items():
            old, new = (each.ask("--time", json.dumps(code), script=__file__) for each in versions)
            moved = (f"{after - before:+.3f}" for before, after in zip(old[2], new[2], strict=True))
            row(title, old[0], new[0], old[0] / new[0], old[1] / new[1], *moved)


def moves() -> None:
    """The table's own share of that: today's model on a plain calibration, and on quick ones with five seeds."""
    from common import row, table

    from evo._calibration.curves import Curves
    from evo._calibration.quick import measure_quickly
    from evo._montecarlo.runner import RunOptions

    table("Code", *(f"{name}: mean, largest" for name in DESIGNS), "γ at g = 0.1: scatter", "Stated error")
    for title, settings in NEW_CODES.items():
        if "compiling" in title:
            continue
        code = evo.Design(tx_antennas=1, code=settings).code
        quick = [evo.TransferTable(*measure_quickly(code, RunOptions(seed, progress=False))) for seed in range(5)]
        tables = [evo.calibrate(code, seed=1, progress=False), *quick]
        needed = np.array([[needed_db(code, design, table=each) for each in tables] for design in DESIGNS.values()])
        moved = (f"{own.mean():+.3f}, {abs(own).max():.3f}" for own in needed[:, 1:] - needed[:, :1])
        gamma_db = np.arange(-10, 10, 1e-3)
        scatter = np.std([gamma_db[np.argmax(each.g(gamma_db) < 0.1)] for each in quick], ddof=1)
        row(title, *moved, f"{scatter:.3f}", f"{np.mean([Curves(each.data).counting_error_db for each in quick]):.3f}")


def mcs() -> None:
    """With no table cached. To count the kernels' compilation too, set NUMBA_CACHE_DIR to an empty folder."""
    from common import row, table

    table("29 MCS on six resource blocks", "Seconds", "CPU seconds")
    blocks = [evo.codes.NrTransportBlock(mcs=index, prbs=6) for index in range(29)]
    with tempfile.TemporaryDirectory() as folder:
        os.environ["EVO_CACHE_DIR"] = folder
        row("Their tables", *best_of(1, lambda: [evo.TransferTable.of(block) for block in blocks])[:2])


def floors() -> None:
    """The usual table against plain simulation, mostly past its last error."""
    from common import row, table

    from evo._calibration.awgn import AwgnJob
    from evo._calibration.curves import Curves
    from evo._montecarlo.runner import RunOptions, running

    table(
        "Code", "Measured to (dB)", "γ (dB)", "Errors / frames", "FER", "Predicted / simulated FER", "The same for BER"
    )
    for title, (code, points) in FLOORS.items():
        usual = evo.TransferTable.of(code)
        curves = Curves(usual.data, code.info_bits)
        with running(AwgnJob(code, usual.info["iterations"]), RunOptions(1, progress=False), title) as runner:
            for point in points:
                frames = errors = 0
                while errors < FLOOR_ERRORS and frames < MOST_FLOOR_FRAMES:
                    runner.run([(point, 1024)] * 16, MOST_FLOOR_FRAMES)
                    frames, errors, bits = runner.totals[point][:3]
                expected = (
                    frames * curves.g(point) * np.array([1, code.info_bits * curves.wrong_share(np.array(point))])
                )
                ratios = (expected / [errors, bits]).tolist() if errors else ["", ""]
                row(
                    title,
                    usual.measured_to_db,
                    point,
                    f"{errors:.0f} / {frames:.0f}",
                    f"{errors / frames:.1e}",
                    *ratios,
                )


if __name__ == "__main__":
    if sys.argv[1:2] == ["--time"]:
        warnings.simplefilter("ignore", evo.AccuracyWarning)
        print(json.dumps([evo.__file__, first_answer(json.loads(sys.argv[2]))]))
    else:
        from common import main  # It needs today's package, which a release's process cannot see.

        main(__doc__, waits, moves, mcs, floors)
