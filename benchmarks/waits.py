"""The waits that users meet, and a prediction against simulation. See docs/performance.md."""

import json
import os
import resource
import shutil
import sys
import tempfile
import warnings
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from against import ROOT, Version, best_of
from common import main, row, table

import evo

BAND = {"profile": "tdl-c", "delay_spread": 300e-9, "subcarrier_spacing": 15e3, "subcarriers": 72}
UPLINK = {"users": 6, "rx_antennas": 2, "spreading": 2, "iterations": 10, "channel": BAND}
UPLINK["code"] = {"family": "nr-ldpc", "info_bits": 176, "length": 864}
SHORT = {"tx_antennas": 4, "code": {"info_bits": 512}}
TWENTY = SHORT | {"powers": 1.91 ** np.arange(20), "iterations": 100}
PUBLISHED = {"tx_antennas": 4, "powers": [0.0268, 0.0461, 0.0809, 0.1421, 0.2521, 0.452]}
NEW_CODES = {
    "NR LDPC (3000, 6000), from the surface": {"family": "nr-ldpc", "info_bits": 3000, "length": 6000},
    "Turbo, 3000 bits": {"family": "turbo", "info_bits": 3000},
}
ROUNDS = 3  # The best of several, as a shared machine drifts.
QUIET = {"seed": 1, "progress": False}


def nudged(design: evo.Design, times: int) -> evo.Design:
    """A new design, so that no answer can be remembered."""
    return design.replace(powers=[*design.powers[:-1], design.powers[-1] * (1 + 1e-6 * times)])


def assess(settings: dict, points: np.ndarray, runs: int = 3, is_new: bool = False) -> float:
    """No prediction is kept, but the outage limit of powers that have been seen is."""
    design = evo.Design(**settings)
    evo.assess(design, points[:3])
    designs = (nudged(design, run + 1) if is_new else design for run in range(runs))
    return min(best_of(1, evo.assess, each, points).seconds for each in designs)


def million_draws() -> float:
    evo.assess(evo.Design(**SHORT, powers=[1, 1.9]), 10)
    channel = evo.channels.Measured(np.random.default_rng(1).standard_normal((10**6, 1, 8)).view(complex))
    return best_of(1, evo.assess, evo.Design(**SHORT, powers=[1, 1.9], channel=channel), np.arange(10.0)).seconds


def optimize() -> float:
    evo.optimize(evo.Design(tx_antennas=4, layers=3), **QUIET)
    return best_of(2, evo.optimize, evo.Design(tx_antennas=4, layers=6), **QUIET).seconds


def link(settings: dict, ebn0_db: float, frames: int) -> float:
    simulate = partial(evo.simulate, evo.Design(**settings), ebn0_db, method="plain", workers=1, **QUIET)
    simulate(max_frames=64)
    return best_of(2, simulate, max_frames=frames, max_errors=frames).seconds


def first(verb: str, settings: dict, **options: object) -> float:
    shutil.rmtree(os.environ["NUMBA_CACHE_DIR"], ignore_errors=True)  # The tables are there too.
    return best_of(1, getattr(evo, verb), evo.Design(**settings), 14, **options).seconds


def new_code(code: dict) -> float:
    """A tiny code of the family first compiles what any size of it needs."""
    with tempfile.TemporaryDirectory() as folder:
        os.environ["EVO_CACHE_DIR"] = folder
        tiny = evo.Design(tx_antennas=2, code={"family": code["family"], "info_bits": 48})
        evo.assess(tiny, 10, table=evo.calibrate(tiny, resolution=0.1, iterations=2, workers=1, progress=False))
        return best_of(1, evo.assess, evo.Design(tx_antennas=2, code=code), 10).seconds


ROWS = {
    "`assess`, NR uplink with pilots, nine points": partial(assess, UPLINK | {"pilots": 12}, np.arange(4.0, 13)),
    "`assess` on 10,000 points, without pilots": partial(assess, UPLINK, np.linspace(0, 30, 10_000), 2),
    "`assess`, 4×1, six layers": partial(assess, PUBLISHED, np.arange(10.0, 20), 15, True),
    "`optimize`, 4×1, six layers": optimize,
    "`assess` on a million measured draws": million_draws,
    "The link, 4×1, R=4, 256 super-frames": partial(link, PUBLISHED, 14.3, 256),
    "The link, NR uplink, 1024 super-frames": partial(link, UPLINK | {"pilots": 12}, 9, 1024),
    **{f"A new code: {title}": partial(new_code, code) for title, code in NEW_CODES.items()},
    "The first `assess`, 4×1, which compiles": partial(first, "assess", PUBLISHED),
    "The first `simulate`, 4×1, which compiles": partial(
        first, "simulate", PUBLISHED, max_frames=64, method="plain", workers=1, **QUIET
    ),
    "The first `assess`, NR uplink, which compiles": partial(first, "assess", UPLINK | {"pilots": 12}),
}


def waits() -> None:
    """Each row runs in a process of its own."""
    table("Work", "Seconds", "MB")
    with tempfile.TemporaryDirectory() as name:
        version = Version.of_checkout(Path(name).resolve() / "copy")
        for title in ROWS:
            seconds, megabytes = version.ask("--time", title, script=__file__)
            row(title, f"{seconds:.2g}", f"{megabytes:.0f}")


def predictable_examples() -> dict[str, evo.Design]:
    from evo._design.analysable import has_analysis

    paths = sorted((folder := ROOT / "examples").rglob("*.toml"))
    designs = {str(path.relative_to(folder).with_suffix("")): evo.Design.load(path, run_code=True) for path in paths}
    return {name: design for name, design in designs.items() if has_analysis(design)}


def shortcuts() -> None:
    """How far the Eb/N0 for an FER of 1e-2 is moved by coarse cells and few subcarriers, and then by a small sample."""
    from evo._design import scheme_of
    from evo._evolution.decoders import Decoders
    from evo._fading.average import Average, average_over
    from evo._fading.ensemble import Ensemble
    from evo._prediction.prediction import Prediction

    def unhurried_db(sample: Ensemble, guide: Average) -> float:
        dense, fine = replace(sample, is_averaged=False), 100 / len(sample)  # Cells of 0.35 dB or less.
        return average_over(dense, lambda outcome: outcome.score("fer")[:, None], fine, guide).required_ebn0_db(1e-2)

    table(
        "Design",
        "Rays",
        "Eb/N0 for FER 1e-2",
        "Less that unhurried",
        "Less that on 65,536 rays",
        "In FER",
        "Stated error",
    )
    designs = {"4×1, six layers": PUBLISHED, "NR uplink with pilots": UPLINK | {"pilots": 12}}
    designs |= {"The same without": UPLINK, "20 layers": TWENTY}
    for name, design in ({name: evo.Design(**each) for name, each in designs.items()} | predictable_examples()).items():
        rates = (prediction := Prediction(idm := scheme_of(design), Decoders.of(idm.system))).rates
        if np.isinf(usual_db := rates.required_ebn0_db(1e-2)):
            row(name, len(rates.ensemble), "never", "", "", "", "")
            continue
        large = Ensemble.sampled(idm.system, prediction.decoders, 65_536, seed=1).seeking_floors()
        found_db = [unhurried_db(sample, rates) for sample in (rates.ensemble, large)]
        moved = (f"{usual_db - each:+.3f}" for each in found_db)
        in_fer = f"{rates(found_db[1])[0] / 1e-2 - 1:+.1%}"
        row(name, len(rates.ensemble), usual_db, *moved, in_fer, f"{rates.error_db(1e-2, 0):.3f}")


def worth() -> None:
    """A warm `assess` of a curve down to FER 1e-3, against plain simulation of it to ±10% on all cores.

    A point needs at least (1.96/0.1)²·(1/SFER − 1) super-frames, and each is taken to cost what one does at the last.
    """
    from evo._design import scheme_of
    from evo._montecarlo.local import core_count
    from evo._simulation.links import link_of

    table("Example", "`assess`, s", "A super-frame, ms", "Simulation, s", "Ratio")
    for name, design in predictable_examples().items():
        if getattr(design.code, "family", "") == "table":  # It has no decoder to simulate.
            continue
        ends = [evo.assess(design, 0, target=target).attrs["summary"]["fer_ebn0_db"] for target in (0.3, 1e-3)]
        if not np.isfinite(ends).all():
            row(name, "never reaches 1e-3", "", "", "")
            continue
        runs = (best_of(1, evo.assess, nudged(design, run + 1), np.linspace(*ends, 7)) for run in range(ROUNDS))
        predicting = min(runs, key=lambda timing: timing.seconds)
        scheme, rng, simulator = scheme_of(design), np.random.default_rng(1), link_of(design, ends[1])
        gains = scheme.law.draw(rng, min(simulator.batch_limit, 128)) * np.sqrt(scheme.rho_per_gain(ends[1]))
        simulator.bit_errors(gains[:17], rng)
        each = best_of(ROUNDS, simulator.bit_errors, gains, rng).seconds / len(gains)
        seconds = each / core_count() * ((1.96 / 0.1) ** 2 * (1 / predicting.result.sfer - 1)).sum()
        row(
            name,
            f"{predicting.seconds:.2g}",
            f"{1e3 * each:.2g}",
            f"{seconds:.0f}",
            f"{seconds / predicting.seconds:.0f}",
        )


def sionna() -> None:
    """A frame of NR LDPC (500, 1000) in AWGN on one thread, from data to decisions, where Sionna 2 is installed."""
    try:
        import torch
        from sionna.phy.fec.ldpc import LDPC5GDecoder, LDPC5GEncoder
    except ImportError:
        print("Sionna 2 is not installed, so there is nothing to compare with", file=sys.stderr)
        return
    torch.set_num_threads(1)
    torch.manual_seed(1)
    ebn0_db, frames, batch = 1.25, 4096, 128
    gamma, encoder = 10 ** (ebn0_db / 10), LDPC5GEncoder(500, 1000)  # At rate 1/2, γ is Eb/N0.

    def theirs(sweeps: int) -> float:
        decoder, errors = LDPC5GDecoder(encoder, num_iter=sweeps), 0
        for _ in range(frames // batch):
            signs = 2 * encoder(data := torch.randint(2, (batch, 500)).float()) - 1
            decided = decoder(2 * gamma * signs + 2 * gamma**0.5 * torch.randn(signs.shape))
            errors += int((decided != data).any(dim=1).sum())
        return errors / frames

    def ours(iterations: int, count: int = 8 * frames) -> float:
        code = {"family": "nr-ldpc", "info_bits": 500, "length": 1000}
        design = evo.Design(tx_antennas=1, channel="awgn", code=code, iterations=iterations)
        return evo.simulate(design, ebn0_db, max_frames=count, max_errors=count, workers=1, **QUIET).fer[0]

    table("Link", "Sweeps, at most", f"FER at {ebn0_db} dB", "A frame, ms")
    ours(1, 16)
    for name, sweeps, count, timing in (
        ("evo, layered", 12, 8 * frames, best_of(2, ours, 4)),
        ("Sionna, flooding", 24, frames, best_of(1, theirs, 24)),
    ):
        row(name, sweeps, f"{timing.result:.3f}", f"{1e3 * timing.seconds / count:.2g}")


def features() -> None:
    """16-QAM against QPSK; `predict` against the link; and a sweep of the MCS table with no table cached."""
    from evo._design import scheme_of
    from evo._simulation.links import link_of

    def link_seconds(design: evo.Design, ebn0_db: float) -> tuple[float, np.ndarray]:
        scheme, rng = scheme_of(design), np.random.default_rng(1)
        gains = scheme.law.draw(rng, 1024) * np.sqrt(scheme.rho_per_gain(ebn0_db))
        return best_of(3, link_of(design).bit_errors, gains, rng).seconds / len(gains), gains

    table("Two users on 1×2, turbo 512, at FER 0.1", "Link, ns for a coded bit", "`assess`, s")
    for modulation in ("qpsk", "16qam"):
        settings = {"users": 2, "rx_antennas": 2, "modulation": modulation, "code": {"info_bits": 512}}
        ebn0_db = evo.assess(design := evo.Design(**settings), 0, target=0.1).attrs["summary"]["fer_ebn0_db"]
        per_bit = link_seconds(design, ebn0_db)[0] / (2 * design.code.length)
        row(modulation, f"{1e9 * per_bit:.0f}", f"{assess(settings, np.arange(10.0), 5):.2g}")

    table("NR uplink without pilots, Eb/N0", "Link, ms of CPU", "`predict`, ms of CPU", "Ratio")
    for ebn0_db in (0, 4, 9):
        seconds, gains = link_seconds(design := evo.Design(**UPLINK), ebn0_db)
        predicting = best_of(3, evo.predict, design, gains, 1.0, progress=False).cpu_seconds / len(gains)
        row(ebn0_db, 1e3 * seconds, f"{1e3 * predicting:.3f}", predicting / seconds)

    table("All 29 MCS on six resource blocks of TDL-C", "Seconds")
    with tempfile.TemporaryDirectory() as folder:
        os.environ["EVO_CACHE_DIR"] = folder
        blocks = [evo.codes.NrTransportBlock(mcs=index, prbs=6) for index in range(29)]
        designs = [evo.Design(tx_antennas=1, channel=BAND, code=block) for block in blocks]
        row("`assess`", f"{best_of(1, lambda: [evo.assess(each, target=0.1) for each in designs]).seconds:.0f}")


if __name__ == "__main__":
    warnings.simplefilter("ignore", evo.AccuracyWarning)
    if sys.argv[1:2] == ["--time"]:
        answer = [ROWS[sys.argv[2]](), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024]
        print(json.dumps([evo.__file__, answer]))
    else:
        main(__doc__, waits, shortcuts, worth, sionna, features)
