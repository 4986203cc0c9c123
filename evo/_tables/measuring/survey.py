"""Where a calibration's frames go: where they place a curve. A sketch and a fine table differ only in effort.

Rows and frames are laid out along the probit z, where g = Q(z). A unit of z is the waterfall's width.
"""

import math
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from evo._arrays import Flags, Floats, to_db
from evo._errors import InputError
from evo._montecarlo.runner import Halt, Runner, RunOptions, running
from evo._settings import identity
from evo._simd import LANES
from evo._tables.measuring.pooled import Pooled
from evo._tables.measuring.stratified import Draws, Frames, FramesJob
from evo._tables.monotone import nearest_falling
from evo.codes import Code
from evo.codes._code import codec_of

_FIRST_ROWS_DB = (-20, -14, -10, -7, -5, -3, -2, -1, 0, 1, 2, 3, 4, 6, 8, 11, 14)  # From the capacity limit.
_HIGHEST_DB = 30  # A code that fails here is broken...
_HIGHEST_LAST_G = 0.1  # ...if it does so this often.
_FINEST_DB = 1 / 64  # Between rows: about the width of the narrowest waterfall.

# The waterfall's body and its tail start at these values of z, and have rows this far apart.
_BODY_FROM = -3.0
_BODY_SPACING = 0.5
_TAIL_FROM = 1.3
_TAIL_SPACING = 0.6
# The median frame of an iterative decoder jumps from stalled to finished, so rows are closer within this of z = 0.
_JUMP_REACH = 0.7
_JUMP_SPACING = 0.15
_JUMP_SPACING_DB = 1 / 16
# Rows are put between two whose g differs by this much, until the waterfall is found; or whose f does, at any step.
_SEARCH_FALL = 0.4
_FALL_OF_F = 0.06
_FALL_AT_A_STEP = 0.15

# A unit of the body gets (width / this)² frames, within limits, which gives about that error in γ.
_WANTED_ERROR_DB = 0.01
_FEWEST_IN_BODY = 96
_MOST_IN_BODY = 2048
_FEWEST_IN_TAIL = 768  # Its frames end sooner, so it gets twice the body's, and at least these.
_LONG_FRAME_BITS = 8192  # Longer frames have a steeper waterfall, so those limits shrink, down to a third.
_ERRORS_FOR_A_FLOOR = 16  # In a unit of the tail, so that a floor shows to a factor of two.
# For f alone, a row this far from the next needs this many coded bits, or at most this many frames. Below the
# threshold, where f decides whether a receiver gets started, it gets three times as many.
_LONE_ROW_DB = 0.25
_BITS_FOR_A_ROW = 2**16
_MOST_FOR_A_ROW = 256
_MOST_SHIFT = 3.5  # Scores lower than this would fail too often to be telling.

_BITS_IN_A_BATCH = 2**20  # A fraction of a second.
_MOST_IN_A_BATCH = 2048  # So that short frames still fill both workers.
_MOST_GROWTH = 4  # A round at most multiplies the largest row by this, since the curve may yet move.
_MOST_FOR_A_ROW_AT_ONCE = 2**20  # This bounds the memory.
_FULL_ENOUGH = 0.75  # Such a row is left as it is.
_MOST_ROUNDS = 40  # Should the rows never settle.
_MANY_FRAMES = 2**17  # By then f is well known, and frames that pass say nothing new.


class CalibrationStopped(KeyboardInterrupt):
    """Ctrl-C. It carries the rows so far, which are for reading but too rough to predict from."""

    def __init__(self, data: pd.DataFrame) -> None:
        self.data = data


class _More(NamedTuple):
    """For one row."""

    frames: int
    shift: float = 0.0  # Of half of their scores.


@contextmanager
def surveying(code: Code, iterations: int, options: RunOptions, effort: float) -> Iterator["Survey"]:
    """`effort` is a factor on the frames that place the curves."""
    job = FramesJob(code, iterations if codec_of(code).is_iterative else 1)
    with running(job, options, f"Calibrating {describe(code)}") as runner:
        yield Survey(job, runner, effort)


def describe(code: Code) -> str:
    return f"{identity(code)['family']} ({code.length}, {code.info_bits})"


def check_it_decodes(highest_db: float, g: float) -> None:
    if g > _HIGHEST_LAST_G:
        raise InputError(
            f"code: still fails at γ = {highest_db:g} dB; check that it sends enough bits, "
            "and that its decoder matches its encoder"
        )


class Survey:
    """Rounds of frames, each planned from all those before it, and never from the time or the workers."""

    def __init__(self, job: FramesJob, runner: Runner, effort: float) -> None:
        self.iterations = job.iterations
        self._job = job
        self._runner = runner
        self._effort = effort
        self._seeds = np.random.SeedSequence(runner.seed)
        self._rng = np.random.default_rng(self._seeds.spawn(1)[0])
        self._batches: list[Floats] = []
        self._drawn = Counter[float]()
        self._offsets: dict[float, float] = {}
        groups = round(_BITS_FOR_A_ROW / LANES / job.code.length)
        self._row_frames = min(max(groups * LANES, LANES), _MOST_FOR_A_ROW)
        limit_db = round(to_db(2 ** (2 * job.code.rate) - 1))
        self._run(self._new_rows([float(limit_db + offset) for offset in _FIRST_ROWS_DB]))

    @property
    def halted(self) -> Halt | None:
        return self._runner.halted

    def follow_to(self, resolution: float, seeks_floor: bool = False) -> None:
        rounds = 0
        while rounds < _MOST_ROUNDS and not self.halted:
            wanted = self._search() or self._refine(resolution, seeks_floor)
            if not wanted:
                return
            self._run(wanted)
            rounds += all(more.frames < _MOST_FOR_A_ROW_AT_ONCE for more in wanted.values())

    def _new_rows(self, gamma_db: list[float]) -> dict[float, _More]:
        return dict.fromkeys(gamma_db, _More(math.ceil(self._row_frames * min(self._effort**0.5, 1))))

    def _search(self) -> dict[float, _More]:
        """Rows that find the waterfall."""
        points = self.pooled.gamma_db
        g = nearest_falling(self.pooled.raw_g, self.pooled.drawn)
        new = _halving(points, (-np.diff(g) > _SEARCH_FALL) & (np.diff(points) > _FINEST_DB))
        if g[-1] > 0 and points[-1] < _HIGHEST_DB:
            new.append(points[-1] + 2)
        return self._new_rows(new)

    def _refine(self, resolution: float, seeks_floor: bool) -> dict[float, _More]:
        pooled = self.pooled
        check_it_decodes(pooled.gamma_db[-1], pooled.raw_g[-1])
        z = pooled.waterfall.probit
        gaps_db = np.diff(pooled.gamma_db)
        is_coarse = np.diff(z) > np.where(z[:-1] < _TAIL_FROM, _BODY_SPACING, _TAIL_SPACING)
        is_coarse &= (z[1:] > _BODY_FROM + _BODY_SPACING) & (z[:-1] < -ndtri(resolution)) & (gaps_db > _FINEST_DB)
        if self.iterations > 1:
            is_near = (z[1:] > -_JUMP_REACH) & (z[:-1] < _JUMP_REACH)
            is_coarse |= is_near & (gaps_db > _JUMP_SPACING_DB) & (np.diff(z) > _JUMP_SPACING)
        falls = -np.diff(pooled.mean_paths, axis=0)
        f_moves = (falls.max(axis=1) > _FALL_AT_A_STEP) | (falls[:, -1] > _FALL_OF_F)
        f_moves &= gaps_db > max(_JUMP_SPACING_DB, pooled.dispersion_db)
        new = _halving(pooled.gamma_db, is_coarse | f_moves)
        if (is_coarse & (np.diff(z) > 2 * _TAIL_SPACING)).any():  # Frames wait until the rows stand.
            return self._new_rows(new)
        return self._frames_lacking(np.sort(np.append(pooled.gamma_db, new)), resolution, seeks_floor)

    def _frames_lacking(self, gamma_db: Floats, resolution: float, seeks_floor: bool) -> dict[float, _More]:
        z = np.interp(gamma_db, self.pooled.gamma_db, self.pooled.waterfall.probit)
        is_inside = (z > _BODY_FROM) & (np.r_[-np.inf, z[:-1]] < -ndtri(resolution))
        for_a_floor = _ERRORS_FOR_A_FLOOR / np.maximum(ndtr(-z), resolution) * (z > _TAIL_FROM + 1) * seeks_floor
        for_each_unit = np.maximum(self._effort * self._frames_for_each_unit(z), for_a_floor)
        for_g = is_inside * np.gradient(z).clip(max=_TAIL_SPACING) * for_each_unit
        for_f = self._row_frames * np.where(z < 0, 3, 1) * np.minimum(np.gradient(gamma_db) / _LONE_ROW_DB, 1)
        needed = np.maximum(for_g, self._effort * for_f)

        score_of_failures = self.pooled.correlation * (z + 1 / (1 + z.clip(0)))
        shifts = np.where((z > 1) & is_inside, score_of_failures, 0).clip(0, _MOST_SHIFT)
        most = _MOST_GROWTH * max(self._drawn.values())
        return {
            point: _More(min(min(math.ceil(frames), most) - self._drawn[point], _MOST_FOR_A_ROW_AT_ONCE), shift)
            for point, frames, shift in zip(gamma_db.tolist(), needed, shifts, strict=True)
            if self._drawn[point] < _FULL_ENOUGH * frames
        }

    def _frames_for_each_unit(self, z: Floats) -> Floats:
        waterfall = self.pooled.waterfall
        width_db = (waterfall.gamma_db_at(1) - waterfall.gamma_db_at(-1)) / 2
        thrift = np.clip(_LONG_FRAME_BITS / self._job.code.info_bits, 1 / 3, 1)
        body = np.clip((width_db / _WANTED_ERROR_DB) ** 2, thrift * _FEWEST_IN_BODY, thrift * _MOST_IN_BODY)
        tail = max(2 * body, thrift * _FEWEST_IN_TAIL)
        return np.interp(z, [_BODY_FROM, -1, _TAIL_FROM, _TAIL_FROM + 1], [body / 3, body, body, tail])

    def _run(self, wanted: dict[float, _More]) -> None:
        is_sparing = self._drawn.total() > _MANY_FRAMES
        batches = self._in_batches(self._draw(wanted))
        seeds = self._seeds.spawn(len(batches))
        jobs = [replace(self._job, draws=d, seed=s, is_sparing=is_sparing) for d, s in zip(batches, seeds, strict=True)]
        by_name = {job.name: job for job in jobs}
        totals = self._runner.totals
        while not self.halted and by_name.keys() - totals.keys():
            requests = [(name, len(job.draws.score)) for name, job in by_name.items() if name not in totals]
            self._runner.run(requests, 2 * self._drawn.total(), by_name.__getitem__)
        self._batches += [totals[name] for name in by_name if name in totals]
        if self._batches:
            self.pooled = Pooled(self._job.code, Frames.of_columns(np.concatenate(self._batches)))
        if self.halted == "interrupted":
            raise CalibrationStopped(self.pooled.raw_rows() if self._batches else pd.DataFrame())

    def _draw(self, wanted: dict[float, _More]) -> Floats:
        """The fields of `Draws`, in whole groups of lanes."""
        spare = -sum(more.frames for more in wanted.values()) % LANES
        rows = []
        for index, (point, more) in enumerate(sorted(wanted.items())):
            first = self._drawn[point]
            self._drawn[point] += more.frames + (spare + index) // len(wanted)
            offset = self._offsets.setdefault(point, self._rng.random())
            rows.append(Draws.of_row(point, range(first, self._drawn[point]), offset, more.shift))
        return np.concatenate(rows, axis=1).reshape(len(Draws._fields), -1, LANES)

    def _in_batches(self, fields: Floats) -> list[Draws]:
        """They come in pairs, and take the groups in turn, so that two workers finish together."""
        groups = fields.shape[1]
        in_a_batch = np.clip(_BITS_IN_A_BATCH // self._job.code.length, 2 * LANES, _MOST_IN_A_BATCH) // LANES
        count = min(2 * math.ceil(groups / (2 * in_a_batch)), groups)
        return [Draws(*fields[:, first::count].reshape(len(fields), -1)) for first in range(count)]


def _halving(gamma_db: Floats, is_split: Flags) -> list[float]:
    """A row in each of these gaps. They stay on binary fractions of a dB, which print exactly."""
    return (gamma_db[:-1] + 2 ** np.ceil(np.log2(np.diff(gamma_db)) - 1))[is_split].tolist()
