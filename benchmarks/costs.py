"""Does the cost follow the job? Each piece of work runs in its own process, at a usual size and at ten times it."""

import multiprocessing
import resource
import tempfile
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import h5py
import numpy as np
import psutil
from common import main, row, table, timed

import evo

TINY = {"tx_antennas": 2, "code": {"info_bits": 40}}


def gains(draws: int) -> np.ndarray:
    return np.random.default_rng(0).normal(size=(draws, 1, 4)).view(complex)


def interleaver(bits: int) -> float:
    assert evo.codes.Turbo(info_bits=101).length
    return timed(lambda: evo.codes.Turbo(info_bits=bits).length)[1]


def chunked_log(draws: int) -> float:
    with tempfile.TemporaryDirectory() as folder:
        with h5py.File(path := Path(folder, "log.h5"), "w") as file:
            log, values = file.create_dataset("h", (draws, 1, 2), complex, chunks=(1, 1, 2)), gains(draws)
            for start in range(0, draws, 1000):
                log[start : start + 1000] = values[start : start + 1000]
        return timed(evo.channels.Measured, path=path)[1]


def stack_on_dask(draws: int) -> tuple[float, str]:
    from distributed import Client

    design, rules = (
        evo.Design(**TINY, channel=evo.channels.Measured(gains(draws))),
        {"method": "plain", "progress": False},
    )
    with Client(n_workers=2, threads_per_worker=1, dashboard_address=None, host="127.0.0.1") as client:
        evo.simulate(evo.Design(**TINY), 5, max_frames=256, scheduler=client, **rules)
        before = psutil.net_io_counters().bytes_sent
        seconds = timed(evo.simulate, design, [5, 10], max_frames=1024, scheduler=client, **rules)[1]
        return seconds, f"{(psutil.net_io_counters().bytes_sent - before) / 1e6:.0f} MB sent"


def stratified(points: int, **rules: float) -> float:
    evo.simulate(design := evo.Design(**TINY), 5, max_frames=1024, progress=False)
    return timed(evo.simulate, design, np.linspace(0, 10, points), method="stratified", progress=False, **rules)[1]


def stratified_in_two_seconds(points: int) -> float:
    return stratified(points, max_seconds=2)


def users_in_two_seconds(users: int) -> float:
    design = evo.Design(**TINY | {"tx_antennas": 1}, users=users, spreading=users // 4)
    evo.simulate(design, 10, max_frames=16, method="plain", progress=False)
    return timed(evo.simulate, design, max_seconds=2, progress=False)[1]


WORK = {
    "A turbo interleaver, bits": (interleaver, 13_107, 100_000),
    "HDF5 with a chunk for each draw, draws": (chunked_log, 30_000),
    "Measured gains on two Dask workers, draws": (stack_on_dask, 62_500),
    "A stratified curve, points": (stratified, 110),
    "The same with `max_seconds=2`": (stratified_in_two_seconds, 110),
    "`simulate` with `max_seconds=2`, users": (users_in_two_seconds, 25),
}


def measured(work: Callable, size: int) -> str:
    warnings.simplefilter("ignore")
    found = work(size)
    seconds, *notes = found if isinstance(found, tuple) else (found,)
    return ", ".join([f"{seconds:.3g} s", f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3:.0f} MB", *notes])


def apart(work: Callable, size: int) -> str:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(measured, work, size).result()


def tenfold() -> None:
    """The memory is the peak of the whole process."""
    table("Work", "Size", "Cost", "At ten times the size")
    for name, (work, *sizes) in WORK.items():
        for size in sizes:
            row(name, f"{size:,}", apart(work, size), apart(work, 10 * size))


if __name__ == "__main__":
    main(__doc__, tenfold)
