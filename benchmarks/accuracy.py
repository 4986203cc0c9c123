"""Predictions and optimised powers against simulation. See docs/accuracy.md."""

import tomllib

from common import ROOT, SEED, Measured, example, from_outage, main, predicted, row, simulated, table, timed
from gaps import gap

import evo
from evo._allocation.candidates import decoding_work
from evo._design import scheme_of

REFERENCE = tomllib.loads((ROOT / "tests" / "reference.toml").read_text())
# Differences between power profiles are small, so they are measured more closely than usual.
FINE = {"precision": 0.07, "max_frames": 10_000}
# Near a floor, the usual precision takes very long.
LIMITED = {"max_frames": 6000}
FLOOR_FRAMES, FLOOR_EBN0_DB = 4096, 40


def published() -> None:
    table("Design", "Metric", "Reference", "Simulated", "`assess`", "Gap", "Mean model", "Its bound", "Warned")
    for name, reference in (REFERENCE["published"] | REFERENCE["near_a_floor"]).items():
        design, reference_bound = example(name), reference.get("fer_bound")
        finite, mean = predicted(design), predicted(design, model="mean")
        for metric in ("fer", "sfer")[: design.layers]:
            key = f"{metric}_ebn0_db"
            found = simulated(design, metric, **(FINE if reference_bound else LIMITED))
            bound = f"{mean[f'{metric}_bound_ebn0_db']:.2f}"
            bound += f" ({reference_bound:.2f})" if metric == "fer" and reference_bound else ""
            miss, warned = f"{found.value - finite[key]:+.2f}", "yes" if finite["warnings"] else ""
            row(design.label, metric.upper(), reference[metric], found, finite[key], miss, mean[key], bound, warned)


def optimiser() -> None:
    """From equal powers, so that the search knows nothing of the published ones."""
    table("Design", "Metric", "Powers", "Predicted", "Simulated", "Gain over published", "Floor")
    for name in ("2x1-r4", "4x1-r4", "4x1-r2"):
        theirs = example(name)
        for metric in ("fer", "sfer"):
            best = evo.optimize(theirs.replace(layers=theirs.layers), metric=metric, progress=False)
            found = simulated(best.design, metric, **FINE)
            gain = simulated(theirs, metric, **FINE) - found
            powers = " ".join(f"{power:g}" for power in best.design.powers)
            row(theirs.label, metric.upper(), powers, best.ebn0_db, found, gain, floor(best.design))


def floor(design: evo.Design) -> str:
    point = evo.simulate(design, FLOOR_EBN0_DB, max_frames=FLOOR_FRAMES, method="plain", seed=SEED, progress=False)
    return f"{point.super_frame_errors[0]}/{FLOOR_FRAMES}"


def layers() -> None:
    table("4×1, layers", "Iterations", "Search, s", "Predicted", "Simulated", "Warned")
    for count, iterations in ((12, 40), (24, 100)):
        start = evo.Design(tx_antennas=4, layers=count, iterations=iterations)
        best, seconds = timed(evo.optimize, start, progress=False)
        found = simulated(best.design, max_frames=2000) if count == 12 else ""
        row(count, iterations, f"{seconds:.0f}", best.ebn0_db, found, "yes" if best.warnings else "")


def by_sorting(design: evo.Design, **options: object) -> Measured:
    ebn0_db, _, gap_db, error_db = gap(design, **options)
    return Measured(ebn0_db + gap_db, 1.96 * error_db, 1.96 * error_db)


def nearest() -> None:
    """The designs that `optimize --rate` finds, by SFER."""
    table("Example", "Layers", "Bits", "Iterations", "Work", "Outage", "Simulated", "From outage")
    for path in sorted((ROOT / "examples").glob("best-*.toml")):
        design = evo.Design.load(path)
        idm, summary, found = scheme_of(design), predicted(design), by_sorting(design, metric="sfer", frames=640)
        outage_db = summary["outage_ebn0_db"]
        sizes = idm.layers, idm.info_bits, idm.iterations, f"{decoding_work(idm):.2g}"
        row(path.stem, *sizes, outage_db, found, found.value - outage_db)


def ber() -> None:
    table("Design", "Predicted for BER 1e-3", "Uncertainty", "Gap", "Standard error")
    for name in REFERENCE["published"]:
        found, summary = gap(design := example(name), 1e-3, "ber"), predicted(design, 1e-3, ber=True)
        row(design.label, found.ebn0_db, summary["ber_uncertainty_db"], f"{found.gap_db:+.2f}", found.error_db)


def variants() -> None:
    """Each code, channel and transmitter, with its powers optimised afresh."""
    table("Example", "Design", "Predicted", "Gap", "FER from outage", "Warned")
    for folder in ("codes", "transmitters", "channels"):
        for path in sorted((ROOT / "examples" / folder).glob("*.toml")):
            given = evo.Design.load(path, run_code=True)
            design = evo.optimize(given.replace(estimator="gaussian"), progress=False).design
            # A table cannot be simulated. This one was cut from the turbo code's, so that code stands in.
            link = design.replace(code={} if design.code.family == "table" else design.code, estimator=given.estimator)
            summary, found = predicted(design), by_sorting(link) if folder == "channels" else simulated(link)
            warned = "yes" if summary["warnings"] else ""
            miss, distance = found - summary["fer_ebn0_db"], from_outage(design, found).value
            row(f"{folder}/{path.stem}", given.label, summary["fer_ebn0_db"], miss, distance, warned)


if __name__ == "__main__":
    main(__doc__, published, ber, optimiser, layers, nearest, variants)
