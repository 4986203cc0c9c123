"""This checkout against another commit, through the public API alone.

Each version is a copy with its own kernel cache. A round runs a row in a new process for each version in turn, which
warms up first and is then timed. The table has the best round.
"""

import argparse
import compileall
import io
import json
import os
import shutil
import subprocess
import sys
import tarfile
import tempfile
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

import evo

ROOT = Path(__file__).resolve().parents[1]
PUBLISHED = ROOT / "examples" / "4x1-r4.toml"
INSTALLED = ("evo", "transfer_tables")
QUIET = {"seed": 1, "progress": False}
SWEEPS_IN_A_STEP = 3


class Timing(NamedTuple):
    seconds: float
    cpu_seconds: float
    result: object = None


def cpu_time() -> float:
    return time.process_time() + os.times().children_user + os.times().children_system


def best_of(runs: int, function: Callable, *arguments: object, **options: object) -> Timing:
    timings = []
    for _ in range(runs):
        start, cpu_start = time.perf_counter(), cpu_time()
        result = function(*arguments, **options)
        timings.append(Timing(time.perf_counter() - start, cpu_time() - cpu_start, result))
    return min(timings, key=lambda timing: timing.seconds)


# ---- The work, which runs in each version's own process ----


def assess() -> Timing:
    """A new design each time, so that no answer can be remembered."""
    design, points = evo.Design.load(PUBLISHED), np.arange(10.0, 20)
    summary = evo.assess(design, points).attrs["summary"]
    nudged = (design.replace(powers=[*design.powers[:-1], design.powers[-1] * (1 + 1e-6 * n)]) for n in range(1, 8))
    timing = min(best_of(1, evo.assess, each, points)[:2] for each in nudged)
    return Timing(*timing, {key: value for key, value in summary.items() if key.endswith("_ebn0_db")})


def assess_twenty(ratio: float, info_bits: int) -> Timing:
    """Any run of the link that it leans on is cached by the first call, as a table is."""
    powers = ratio ** np.arange(20)
    design = evo.Design(tx_antennas=4, powers=powers, iterations=100, code={"info_bits": info_bits})
    timing = best_of(6, evo.assess, design, np.linspace(0, 60, 10), progress=False)
    return timing._replace(result={"fer_ebn0_db": timing.result.attrs["summary"]["fer_ebn0_db"]})


def new_transport_blocks() -> Timing:
    """With no tables cached. The kernels are warm, from another block."""
    os.environ["EVO_CACHE_DIR"] = tempfile.mkdtemp(dir=".")

    def assess_each(*grants: tuple[int, int]) -> dict[str, float]:
        codes = [evo.codes.NrTransportBlock(mcs=mcs, prbs=prbs) for mcs, prbs in grants]
        curves = [evo.assess(evo.Design(tx_antennas=1, code=code), 10, progress=False) for code in codes]
        return {str(grant): each.attrs["summary"]["fer_ebn0_db"] for grant, each in zip(grants, curves, strict=True)}

    assess_each((3, 2), (12, 2))
    return best_of(1, assess_each, (2, 10), (8, 24), (14, 6), (19, 51), (27, 106))


def optimize(**settings: int) -> Timing:
    evo.optimize(evo.Design(tx_antennas=4, layers=3), **QUIET)
    timing = best_of(1, evo.optimize, evo.Design(tx_antennas=4, **settings), **QUIET)
    return timing._replace(result=settings | {"powers": list(timing.result.design.powers)})


def command() -> Timing:
    arguments = [sys.executable, "-m", "evo", "assess", PUBLISHED]
    return best_of(4, subprocess.run, arguments, check=True, capture_output=True)._replace(result=None)


def link(frames: int = 1024, workers: int = 1) -> Timing:
    simulate = partial(evo.simulate, PUBLISHED, 14.3, method="plain", workers=workers, **QUIET)
    simulate(max_frames=16)
    timing = best_of(1, simulate, max_frames=frames, max_errors=frames)
    return timing._replace(result=[int(timing.result[column][0]) for column in ("frame_errors", "frames")])


def received(code: evo.codes.Code, ebn0_db: float, frames: int) -> tuple[np.ndarray, np.ndarray]:
    rng, gamma = np.random.default_rng(1), 2 * code.rate * 10 ** (ebn0_db / 10)
    data = rng.integers(2, size=(frames, code.info_bits))
    signs = 1 - 2.0 * code.encode(data)
    return data, 2 * gamma * signs + 2 * gamma**0.5 * rng.standard_normal(signs.shape)


def ldpc_step() -> Timing:
    """The cost of twenty more steps on frames that never converge, which leaves out the conversions."""
    code, steps = evo.codes.Ldpc(), 20
    llr = received(code, 0, 16)[1]
    short, long = (best_of(7, code.extrinsics, llr, SWEEPS_IN_A_STEP * n) for n in (1, 1 + steps))
    return Timing((long.seconds - short.seconds) / steps, (long.cpu_seconds - short.cpu_seconds) / steps)


def calibrate() -> Timing:
    evo.calibrate(evo.codes.Turbo(info_bits=40), resolution=0.1, iterations=2, workers=1, **QUIET)
    return best_of(1, evo.calibrate, evo.codes.Turbo(info_bits=4096), workers=1, **QUIET)._replace(result=None)


def turbo_decode(ebn0_db: float) -> Timing:
    code = evo.codes.Turbo(info_bits=4096)
    data, llr = received(code, ebn0_db, 128)
    timing = best_of(7, code.decode, llr)
    return timing._replace(result=[int((timing.result != data).any(axis=1).sum()), len(data)])


def predicted_db(settings: dict) -> float:
    return evo.assess(evo.Design(tx_antennas=4, **settings), 10).attrs["summary"]["fer_ebn0_db"]


# ---- How far the results moved ----


def thresholds_moved(old: dict, new: dict, _: "Version") -> str:
    return f"{max(abs(new[key] - old[key]) for key in old):.3f} dB at most, over {len(old)} thresholds"


def design_moved(old: dict, new: dict, judge: "Version") -> str:
    """One model judges both designs: that of the other commit."""
    before, after = (judge.ask("--judge", json.dumps(each)) for each in (old, new))
    return f"{before:.3f} to {after:.3f} dB ({after - before:+.3f})"


def errors_moved(old: list, new: list, _: "Version") -> str:
    return f"{old[0]} to {new[0]} errors in {new[1]} frames"


class Row(NamedTuple):
    title: str
    work: Callable[[], Timing]
    moved: Callable[..., str] = lambda *_: ""
    rounds: int = 3


ROWS = {
    "assess": Row("`assess`, 4×1, six layers", assess, thresholds_moved),
    "assess-20": Row("`assess`, 4×1, twenty layers", partial(assess_twenty, 1.9, 4096), thresholds_moved),
    "assess-20-floor": Row(
        "The same with 512 bits, which has a floor", partial(assess_twenty, 1.91, 512), thresholds_moved, rounds=1
    ),
    "new-blocks": Row("`assess` of five new transport blocks", new_transport_blocks, thresholds_moved, rounds=1),
    "optimize": Row("`optimize`, six layers", partial(optimize, layers=6), design_moved),
    "optimize-24": Row(
        "`optimize`, 24 layers, 100 iterations", partial(optimize, layers=24, iterations=100), design_moved, rounds=1
    ),
    "command": Row("`evo assess`, whole process", command),
    "link": Row("The link, 4×1, R=4, 1024 super-frames at 14.3 dB, one thread", link, errors_moved),
    "ldpc": Row("One LDPC step, 16 frames", ldpc_step),
    "calibrate": Row("`calibrate`, 4096 bits, one thread", calibrate, rounds=1),
    "turbo": Row("`Turbo.decode`, 128 frames at 1 dB", partial(turbo_decode, 1.0), errors_moved),
    "turbo-stuck": Row("`Turbo.decode` at −2 dB, where none converges", partial(turbo_decode, -2.0), errors_moved),
}
WORKERS = {f"workers-{count}": partial(link, 2048, count) for count in (1, 2)}


class Version:
    """A copy of the package. This file runs against it in a process that cannot see the checkout's."""

    def __init__(self, name: str, folder: Path) -> None:
        self.name, self._folder = name, folder
        compileall.compile_dir(folder / "evo", quiet=1)  # As pip does when it installs.

    @classmethod
    def of_commit(cls, commit: str, folder: Path) -> "Version":
        archive = subprocess.run(["git", "-C", ROOT, "archive", commit, *INSTALLED], stdout=subprocess.PIPE)
        if archive.returncode:
            sys.exit(f"git cannot export {commit!r}; name a commit of this repository")
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(folder, filter="data")
        return cls(commit, folder)

    @classmethod
    def of_checkout(cls, folder: Path) -> "Version":
        for part in INSTALLED:
            shutil.copytree(ROOT / part, folder / part, ignore=shutil.ignore_patterns("__pycache__"))
        return cls("This checkout", folder)

    def ask(self, *arguments: str, script: str = __file__) -> object:
        own = dict.fromkeys(("NUMBA_CACHE_DIR", "EVO_CACHE_DIR"), str(self._folder / "cache"))
        # Without their bytecode, the libraries would be compiled in every process.
        own |= {"PYTHONPATH": str(self._folder), "PYTHONDONTWRITEBYTECODE": ""}
        options = {"cwd": self._folder, "env": os.environ | own, "stdout": subprocess.PIPE, "check": True}
        source, answer = json.loads(
            subprocess.run([sys.executable, Path(script).resolve(), *arguments], **options).stdout
        )
        assert Path(source).is_relative_to(self._folder), f"{self.name} ran the package at {source}"
        return answer


def alternate(runs: list[tuple[Version, str]], rounds: int) -> list[Timing]:
    timings = [[Timing(*version.ask("--time", name)) for version, name in runs] for _ in range(rounds)]
    return [min(own, key=lambda timing: timing.seconds) for own in zip(*timings, strict=True)]


def show(*cells: object) -> None:
    print("|", " | ".join(f"{cell:.3g}" if isinstance(cell, float) else cell for cell in cells), "|", flush=True)


def compare(old: Version, new: Version, names: list[str], rounds: int | None) -> None:
    if rows := [name for name in names if name in ROWS]:
        show("Work", f"{old.name}, s", f"{new.name}, s", "Ratio", "By CPU time", "The result moved")
        print("|---" * 6 + "|")
    for name in rows:
        row = ROWS[name]
        before, after = alternate([(old, name), (new, name)], rounds or row.rounds)
        ratios = before.seconds / after.seconds, before.cpu_seconds / after.cpu_seconds
        show(row.title, before.seconds, after.seconds, *ratios, row.moved(before.result, after.result, old))
    if "workers" in names:
        timings = alternate([(version, name) for version in (old, new) for name in WORKERS], rounds or 2)
        print()
        show("4×1, R=4, 2048 super-frames", "One worker, s", "Two, s", "Ratio")
        print("|---" * 4 + "|")
        for version, one, two in ((old, *timings[:2]), (new, *timings[2:])):
            show(version.name, one.seconds, two.seconds, one.seconds / two.seconds)


def main() -> None:
    names = [*ROWS, "workers"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", metavar="ROW", help=f"{', '.join(names)}; by default, all")
    parser.add_argument("--commit", default="HEAD", help="by default, the last commit")
    parser.add_argument("--rounds", type=int, help="by default 3, and fewer for the longest rows")
    parser.add_argument("--time", help=argparse.SUPPRESS)
    parser.add_argument("--judge", type=json.loads, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if unknown := set(options.rows) - set(names):
        parser.error(f"unknown row {unknown.pop()!r}; choose from {', '.join(names)}")
    if options.rounds is not None and options.rounds < 1:
        parser.error("--rounds: give at least 1")
    if options.time or options.judge:
        warnings.simplefilter("ignore", evo.AccuracyWarning)
        work = {name: row.work for name, row in ROWS.items()} | WORKERS
        print(json.dumps([evo.__file__, work[options.time]() if options.time else predicted_db(options.judge)]))
        return
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name).resolve()
        old, new = Version.of_commit(options.commit, folder / "old"), Version.of_checkout(folder / "new")
        compare(old, new, options.rows or names, options.rounds)


if __name__ == "__main__":
    main()
