"""Time and memory. Run it on an idle machine. See docs/performance.md."""

import compileall
import cProfile
import os
import pstats
import shlex
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from common import ROOT, SEED, example, main, row, table, timed

import evo
from evo._design import scheme_of
from evo._evolution.decoders import Decoders
from evo._laws.law import complex_normal
from evo._prediction.bound import bound_of
from evo._prediction.prediction import Prediction
from evo._simd import LANES
from evo._simulation.links import link_of

HERE = Path(__file__).parent
EVO = [sys.executable, "-m", "evo"]
AVX2 = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx,+avx2,+fma"}
IMPORTS = "import numba, pandas, pydantic.main, scipy.special"
QUIET = {"seed": SEED, "progress": False}


def output_of(command: list, **environment: str) -> str:
    return subprocess.run(command, env=os.environ | environment, check=True, capture_output=True, text=True).stdout


def best_seconds(function, *arguments, runs: int = 5, **options) -> float:
    return min(timed(function, *arguments, **options)[1] for _ in range(runs))


def decoder() -> None:
    """OTHER_DECODER may hold a command that prints its own Mb/s, to be run beside ours."""
    ours = [sys.executable, HERE / "turbo_speed.py"]
    commands = {"evo": (ours, {}), "evo, compiled for AVX2": (ours, AVX2)}
    if other := os.environ.get("OTHER_DECODER"):
        commands["OTHER_DECODER"] = (shlex.split(other), {})
    with tempfile.TemporaryDirectory() as folder:
        try:
            output_of(["g++", "-O2", HERE / "itpp_turbo.cpp", "-litpp", "-o", f"{folder}/itpp"])
            commands["IT++"] = ([f"{folder}/itpp"], {})
        except (OSError, subprocess.CalledProcessError):
            print("IT++ is left out: it needs g++ and libitpp-dev", file=sys.stderr)
        rounds = [[float(output_of(command, **env)) for command, env in commands.values()] for _ in range(5)]
    speeds = np.max(rounds, axis=0)
    table("Exact MAP decoder", "Mb/s", "evo's speed over it")
    for name, speed in zip(commands, speeds, strict=True):
        row(name, f"{speed:.3g}", f"{speeds[0] / speed:.3g}")


def link() -> None:
    table("Link", "ms for a super-frame", "Decoders", "Estimator", "Copies", "Transmitter", "The rest")
    designs = {
        "4×1, R=4": (example("4x1-r4"), 14.3),
        "2×1, R=4": (example("2x1-r4"), 18.2),
        "1×1, R=2": (example("4x1-r2").replace(tx_antennas=1), 10),
        "Turbo-Hadamard, 4×1, R=2": (example("codes/turbo-hadamard"), 9.7),
        "LDPC, 4×1, R=2": (example("codes/ldpc"), 10.3),
    }
    for name, (design, ebn0_db) in designs.items():
        rng, frames = np.random.default_rng(SEED), link_of(design).batch_limit
        gains = complex_normal(rng, frames, 1, 1, design.tx_antennas) * np.sqrt(scheme_of(design).rho_per_gain(ebn0_db))
        link_of(design).bit_errors(gains[: LANES + 1], rng)  # One more, so that a lane is refilled.
        running, profile = link_of(design), cProfile.Profile()
        profile.runcall(running.bit_errors, gains, rng)
        calls: dict[str, float] = {}
        for (*_, call), (*_, seconds, _) in pstats.Stats(profile).stats.items():
            calls[call] = max(seconds, calls.get(call, 0))  # Of two with one name, the outer.
        parts = (("step",), ("begin_iteration", "estimate", "feed_back"), ("combine", "spread"), ("draw", "observe"))
        shares = [sum(calls[call] for call in part) / calls["bit_errors"] for part in parts]
        shares += [1 - sum(shares)]
        row(name, f"{1e3 * calls['bit_errors'] / frames:.1f}", *(f"{share:.0%}" for share in shares))


def verbs() -> None:
    design, points = example("4x1-r4"), np.arange(10.0, 20)
    idm, assess = scheme_of(design), [*EVO, "assess", ROOT / "examples" / "4x1-r4.toml"]

    def curve(kind: str, model: str) -> list:
        prediction = Prediction(idm, Decoders.of(idm.system, None, model))
        average = bound_of(prediction) if kind == "bounds" else prediction.rates
        return [average(point) for point in points]

    compileall.compile_dir(ROOT / "evo", quiet=1)  # As pip does when it installs.
    with tempfile.TemporaryDirectory() as empty:
        first = timed(output_of, assess, NUMBA_CACHE_DIR=empty)[1]
    seconds = {
        "The bound (24), mean model, ten points": best_seconds(curve, "bounds", "mean"),
        "The average (22), mean model": best_seconds(curve, "rates", "mean"),
        "The average, finite model": best_seconds(curve, "rates", "finite"),
        "`assess` with BER": best_seconds(evo.assess, design, points, ber=True),
        "`evo --help`": best_seconds(output_of, [*EVO, "--help"]),
        "Importing numba, pandas, pydantic and scipy.special": best_seconds(output_of, [sys.executable, "-c", IMPORTS]),
        "The first `evo assess`, which compiles": first,
        "From Ctrl-C to the exit of `evo simulate`": max(interrupt_after(delay) for delay in (5, 6, 7)),
    }
    table("4×1, R=4", "Seconds")
    for name, value in seconds.items():
        row(name, f"{value:.2g}")


def interrupt_after(seconds: float) -> float:
    command = [*EVO, "simulate", ROOT / "examples" / "4x1-r4.toml", "--quiet"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, preexec_fn=hear_ctrl_c) as run:
        time.sleep(seconds)
        run.send_signal(signal.SIGINT)
        (printed, _), waited = timed(run.communicate)
    assert b"interrupted" in printed
    return waited


def hear_ctrl_c() -> None:
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # A shell's background jobs inherit an order to ignore it.


def stratified() -> None:
    design, points = example("4x1-r4"), np.arange(10, 15, 0.5)
    evo.simulate(design, 14, max_frames=LANES, **QUIET)
    runs = [timed(evo.simulate, design, points, precision=0.1, method=m, **QUIET) for m in ("plain", "stratified")]
    table("Eb/N0", "Plain FER", "Stratified FER")
    for index in range(0, len(points), 3):
        rows = (curve.iloc[index] for curve, _ in runs)
        row(f"{points[index]:g}", *(f"{r.fer:.3g} ({r.fer_low:.3g} to {r.fer_high:.3g})" for r in rows))
    (plain, plain_seconds), (strata, strata_seconds) = runs
    row("Seconds", f"{plain_seconds:.0f}", f"{strata_seconds:.1f} ({plain_seconds / strata_seconds:.1f} times faster)")
    overlaps = (plain.fer_low <= strata.fer_high) & (strata.fer_low <= plain.fer_high)
    print(f"\n{overlaps.sum()} of the {len(points)} pairs of intervals overlap.")


MEASURE_ONE = """
import resource, sys, time, evo
bits, layers, frames, points = [*map(int, sys.argv[1:]), 1][:4]
design = evo.Design(tx_antennas=4, layers=layers, iterations=3, code={"info_bits": bits})
if layers == 6: design = evo.Design.load("examples/4x1-r4.toml")
peak = lambda: resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
evo.simulate(design.replace(code={"info_bits": 40}), 0, max_frames=16, workers=1, progress=False)
evo._link.modulator.modulator_of(evo._design.scheme_of(design).transmitter)
idle, start = peak(), time.perf_counter()
ebn0_db = [14 * (layers == 6) - point / 10 for point in range(points)]
evo.simulate(design, ebn0_db, max_frames=frames, method="plain", workers=1, progress=False)
print(time.perf_counter() - start, peak() - idle, peak())
"""


ASSESS_ONE = """
import resource, sys, time, warnings, evo, numpy as np
layers, bits, points, subcarriers, draws = map(int, sys.argv[1:])
warnings.simplefilter("ignore")
channel = {"taps": [4, 2, 1], "subcarriers": subcarriers} if subcarriers else "rayleigh"
if draws: channel = evo.channels.Measured(np.random.default_rng(1).standard_normal((draws, 1, 8)).view(complex))
def assess(ratio):
    powers = ratio ** np.arange(layers)
    design = evo.Design(tx_antennas=4, powers=powers, iterations=100, channel=channel, code={"info_bits": bits})
    evo.assess(design, np.linspace(0, 60, points))
assess(1.9)
start = time.perf_counter()
assess(1.91)
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)
"""
ASSESSED = {
    "512 bits, 2 layers, 10 points": {},
    "Ten times the bits": {"bits": 5120},
    "Ten times the layers": {"layers": 20},
    "Ten times the points": {"points": 100},
    "Three taps on 64 subcarriers": {"subcarriers": 64},
    "Ten times the subcarriers": {"subcarriers": 640},
    "2000 measured draws": {"draws": 2000},
    "Ten times the draws": {"draws": 20000},
}


def scaling() -> None:
    """But for the published design, every simulated frame fails and has three iterations, so the work is known.

    The first run calibrates the code of 5120 bits. It is timed with that table already in the cache.
    """
    table("4×1, one worker", "Seconds", "The worker's MB", "The process's MB")
    os.chdir(ROOT)
    cases = {
        "4096 bits, 2 layers, 256 super-frames": (4096, 2, 256),
        "Ten times the bits": (40960, 2, 256),
        "Ten times the layers": (4096, 20, 256),
        "Ten times the super-frames": (4096, 2, 2560),
        "Ten times the points": (4096, 2, 256, 10),
        "The published R=4 design, 256 super-frames": (4096, 6, 256),
    }
    for name, sizes in cases.items():
        seconds, worker, process = map(float, output_of([sys.executable, "-c", MEASURE_ONE, *map(str, sizes)]).split())
        row(name, seconds, f"{worker:.0f}", f"{process:.0f}")
    table("`assess`, 4×1", "Seconds", "The process's MB")
    for name, changes in ASSESSED.items():
        sizes = {"layers": 2, "bits": 512, "points": 10, "subcarriers": 0, "draws": 0} | changes
        seconds, process = map(float, output_of([sys.executable, "-c", ASSESS_ONE, *map(str, sizes.values())]).split())
        row(name, f"{seconds:.2g}", f"{process:.0f}")


def multipath() -> None:
    """A plain simulation to ±10% needs (1.96/0.1)² times the variance of a super-frame's share of lost layers over
    FER². That variance is at least FER²/SFER − FER², which gives the bound.
    """
    design = example("channels/tdl-a-4x2")
    crossing = evo.assess(design, 0).attrs["summary"]["fer_ebn0_db"]
    points = crossing + np.linspace(-1, 0.5, 7)
    curve, predicting = timed(evo.assess, design.replace(powers=np.round(design.powers, 4)), points)
    options = {"method": "plain", "workers": 1} | QUIET
    each = best_seconds(evo.simulate, design, crossing, max_frames=256, runs=2, **options) / 256
    frames = ((1.96 / 0.1) ** 2 * (1 / curve.sfer - 1)).sum()
    table("Eb/N0", "Lowest FER", "`assess`, s", "A super-frame, ms", "Super-frames", "Simulation, s", "Ratio")
    costs = (f"{value:.0f}" for value in (1e3 * each, frames, each * frames, each * frames / predicting))
    row(f"{points[0]:.1f} to {points[-1]:.1f}", f"{curve.fer.min():.2g}", predicting, *costs)


def rivals() -> None:
    """`compare` measures a curve down to FER 1e-2, and its crossing to ±10%."""
    table("Example", "Eb/N0 for FER 1e-2", "Seconds")
    for path in sorted((ROOT / "examples" / "rivals").glob("*.toml")):
        evo.simulate(path, 0, max_frames=LANES, **QUIET)
        result, seconds = timed(evo.compare, [path], **QUIET)
        row(path.stem, result.ebn0_db[0], f"{seconds:.1f}")


if __name__ == "__main__":
    main(__doc__, decoder, link, verbs, stratified, scaling, multipath, rivals)
