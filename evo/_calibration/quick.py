"""The calibration that runs on first use: only the frames that place each curve to about 0.01 dB."""

import math
from collections import Counter
from concurrent.futures import Executor

import numpy as np
from scipy.special import ndtr, ndtri

from evo._arrays import Flags, Floats
from evo._calibration.awgn import AwgnJob
from evo._calibration.measure import (
    DEFAULT_ITERATIONS,
    DEFAULT_RESOLUTION,
    FINEST_DB,
    HIGHEST_DB,
    check_it_decodes,
    describe,
    first_rows_db,
    row_between,
    table_of,
)
from evo._calibration.monotone import nearest_falling
from evo._calibration.pooled import Pooled
from evo._calibration.stratified import Draws, Frames, decode_draws
from evo._calibration.table_file import Rows
from evo._montecarlo.local import LocalPool, one_blas_thread, worker_count
from evo._montecarlo.runner import RunOptions
from evo._progress import Progress
from evo._simd import LANES
from evo.codes import Code
from evo.codes._code import codec_of

# Rows and frames are laid out along the probit z, where g = Q(z). A unit of z is the waterfall's width.
_BODY_FROM, _TAIL_FROM = -3.0, 1.3
_BODY_SPACING, _TAIL_SPACING = 0.5, 0.6
# The median frame of an iterative decoder jumps from stalled to finished, so rows are closer there.
_JUMP_REACH, _JUMP_SPACING, _JUMP_SPACING_DB = 0.7, 0.15, 1 / 16
# A unit of the body gets (width / this)² frames, within limits, which gives about that error in γ.
_WANTED_ERROR_DB = 0.01
_FEWEST_IN_BODY, _MOST_IN_BODY = 96, 2048
# The tail's frames end sooner, and it needs more of them.
_TAIL_OVER_BODY, _FEWEST_IN_TAIL = 2, 768
# Longer frames have a steeper waterfall, and these limits shrink in proportion, down to this share.
_LONG_FRAME_BITS, _MOST_THRIFT = 8192, 1 / 3
# At a finer resolution, a unit of the tail gets frames for this many errors, so that a floor shows to a factor of two.
_ERRORS_IN_DEEP_TAIL = 16
# For f alone, a row this far from the next needs this many coded bits. Below the threshold, where f decides whether a
# receiver gets started, it gets more.
_LONE_ROW_DB, _BITS_FOR_A_ROW, _MOST_FOR_A_ROW, _MORE_BELOW = 0.25, 2**16, 256, 3
_BITS_IN_A_BATCH, _MOST_IN_A_BATCH = 2**20, 2048
# Rows are put between two whose g differs by this much, until the waterfall is found; or whose f does, at any step.
_SEARCH_FALL, _FALL_OF_F, _FALL_AT_A_STEP = 0.4, 0.06, 0.15
_MOST_SHIFT = 3.5  # Scores lower than this would fail too often to be telling.
# A round at most multiplies the largest row by this, since the curve may yet move. A row this nearly full is left.
_MOST_GROWTH, _SLACK, _MOST_ROUNDS = 4, 0.75, 40


def measure_quickly(code: Code, options: RunOptions, resolution: float = DEFAULT_RESOLUTION) -> Rows:
    """A finer `resolution` adds frames to the tail of the same table."""
    job = AwgnJob(code, DEFAULT_ITERATIONS if codec_of(code).is_iterative else 1)
    pool = LocalPool(worker_count(job.worker_bytes, options.workers), code)
    try:
        with one_blas_thread(), Progress(f"Calibrating {describe(code)}", options.progress) as progress:
            survey = _Survey(job, options.seed, pool, progress)
            pooled = survey.follow_to(DEFAULT_RESOLUTION)
            f_at_clearing = pooled.f_at_clearing
            rows = (survey.follow_to(resolution) if resolution < DEFAULT_RESOLUTION else pooled).rows()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
    how = {"seed": options.seed, "resolution": resolution, "stop": "resolution", "sampling": "stratified"}
    return table_of(job, rows, how, f_at_clearing)


class _Survey:
    """Rounds of frames, each planned from all those before it, and never from the time or the workers."""

    def __init__(self, job: AwgnJob, seed: int, pool: Executor, progress: Progress) -> None:
        self._job, self._pool, self._progress = job, pool, progress
        self._seeds = np.random.SeedSequence(seed)
        self._rng = np.random.default_rng(self._seeds.spawn(1)[0])
        self._batches: list[Frames] = []
        self._drawn, self._offsets = Counter[float](), dict[float, float]()
        self._row_frames = int(
            np.clip(round(_BITS_FOR_A_ROW / LANES / job.code.length) * LANES, LANES, _MOST_FOR_A_ROW)
        )
        self._run(dict.fromkeys(first_rows_db(job.code), (self._row_frames, 0.0)))

    def follow_to(self, resolution: float) -> Pooled:
        for _ in range(_MOST_ROUNDS):
            if not (wanted := self._search() or self._refine(resolution)):
                break
            self._run(wanted)
        return self._pooled

    def _search(self) -> dict[float, tuple[int, float]]:
        points, g = self._pooled.gamma_db, nearest_falling(self._pooled.raw_g, self._pooled.drawn)
        new = _halving(points, (-np.diff(g) > _SEARCH_FALL) & (np.diff(points) > FINEST_DB))
        new += [points[-1] + 2] * bool(g[-1] > 0 and points[-1] < HIGHEST_DB)
        return dict.fromkeys(new, (self._row_frames, 0.0))

    def _refine(self, resolution: float) -> dict[float, tuple[int, float]]:
        """For each row that lacks frames, how many more it gets, and the shift of their scores."""
        check_it_decodes(self._pooled.gamma_db[-1], self._pooled.raw_g[-1])
        pooled, waterfall = self._pooled, self._pooled.waterfall
        z, gaps_db, reach = waterfall.probit, np.diff(pooled.gamma_db), -float(ndtri(resolution))
        is_coarse = np.diff(z) > np.where(z[:-1] < _TAIL_FROM, _BODY_SPACING, _TAIL_SPACING)
        is_coarse &= (z[1:] > _BODY_FROM + _BODY_SPACING) & (z[:-1] < reach) & (gaps_db > FINEST_DB)
        if self._job.iterations > 1:
            is_near = (z[1:] > -_JUMP_REACH) & (z[:-1] < _JUMP_REACH)
            is_coarse |= is_near & (gaps_db > _JUMP_SPACING_DB) & (np.diff(z) > _JUMP_SPACING)
        falls = -np.diff(pooled.mean_paths, axis=0)
        f_moves = (falls.max(axis=1) > _FALL_AT_A_STEP) | (falls[:, -1] > _FALL_OF_F)
        f_moves &= gaps_db > max(_JUMP_SPACING_DB, pooled.dispersion_db)
        new = _halving(pooled.gamma_db, is_coarse | f_moves)
        if (is_coarse & (np.diff(z) > 2 * _TAIL_SPACING)).any():  # Frames wait until the rows stand.
            return dict.fromkeys(new, (self._row_frames, 0.0))

        points = np.sort(np.append(pooled.gamma_db, new))
        z = np.interp(points, pooled.gamma_db, z)
        width_db = (waterfall.gamma_db_at(1) - waterfall.gamma_db_at(-1)) / 2
        widths = np.gradient(z).clip(max=_TAIL_SPACING)
        is_inside = (z > _BODY_FROM) & (np.r_[-np.inf, z[:-1]] < reach)
        for_f = self._row_frames * np.where(z < 0, _MORE_BELOW, 1) * np.minimum(np.gradient(points) / _LONE_ROW_DB, 1)
        needed = np.maximum(is_inside * widths * _density(z, width_db, self._job.code.info_bits, resolution), for_f)
        # The mean score of the frames that fail.
        shifts = np.where((z > 1) & is_inside, pooled.correlation * (z + 1 / (1 + z.clip(0))), 0).clip(0, _MOST_SHIFT)
        most = _MOST_GROWTH * max(self._drawn.values())
        return {
            point: (min(math.ceil(frames), most) - self._drawn[point], shift)
            for point, frames, shift in zip(points.tolist(), needed, shifts, strict=True)
            if self._drawn[point] < _SLACK * frames
        }

    def _run(self, wanted: dict[float, tuple[int, float]]) -> None:
        spare, rows = -sum(count for count, _ in wanted.values()) % LANES, []
        for index, (point, (count, shift)) in enumerate(sorted(wanted.items())):
            first = self._drawn[point]
            self._drawn[point] += count + (spare + index) // len(wanted)
            offset = self._offsets.setdefault(point, self._rng.random())
            rows.append(Draws.of_row(point, range(first, self._drawn[point]), offset, shift))
        groups = np.concatenate(rows, axis=1).reshape(len(Draws._fields), -1, LANES)
        size = np.clip(_BITS_IN_A_BATCH // self._job.code.length, 2 * LANES, _MOST_IN_A_BATCH) // LANES
        # Batches come in pairs, and take the groups in turn, so that two workers finish together.
        count = min(2 * math.ceil(groups.shape[1] / (2 * size)), groups.shape[1])
        batches = [Draws(*groups[:, first::count].reshape(len(groups), -1)) for first in range(count)]
        futures = [
            self._pool.submit(decode_draws, self._job.code, self._job.iterations, draws, seed)
            for draws, seed in zip(batches, self._seeds.spawn(count), strict=True)
        ]
        done = self._drawn.total() - groups[0].size
        for draws, future in zip(batches, futures, strict=True):
            self._batches.append(future.result())
            done += len(draws.score)
            self._progress.update(done / (done + self._drawn.total()), f"{done:,} frames")
        self._pooled = Pooled(self._job.code, Frames._make(map(np.concatenate, zip(*self._batches, strict=True))))


def _density(z: Floats, width_db: float, info_bits: int, resolution: float) -> Floats:
    """Frames for each unit of z."""
    thrift = np.clip(_LONG_FRAME_BITS / info_bits, _MOST_THRIFT, 1)
    body = np.clip((width_db / _WANTED_ERROR_DB) ** 2, thrift * _FEWEST_IN_BODY, thrift * _MOST_IN_BODY)
    tail = max(_TAIL_OVER_BODY * body, thrift * _FEWEST_IN_TAIL)
    usual = np.interp(z, [_BODY_FROM, -1, _TAIL_FROM, _TAIL_FROM + 1], [body / 3, body, body, tail])
    deep = _ERRORS_IN_DEEP_TAIL / np.maximum(ndtr(-z), resolution)
    return np.asarray(np.maximum(usual, deep * (resolution < DEFAULT_RESOLUTION) * (z > _TAIL_FROM + 1)))


def _halving(points: Floats, is_split: Flags) -> list[float]:
    return [row_between(points[gap], points[gap + 1]) for gap in np.flatnonzero(is_split)]
