"""Measuring a table: find a code's waterfall, and spend the frames there."""

import itertools
import json
import math
from typing import Any

import numpy as np
import pandas as pd

from evo._arrays import to_db
from evo._calibration.awgn import AwgnJob
from evo._calibration.floor import union_bound
from evo._calibration.probes import misscaling_losses_db
from evo._calibration.table_file import (
    COUNT_COLUMNS,
    ERRORS_FOR_A_ROW,
    FLOOR_COLUMN,
    MISSCALING_KEYS,
    SIDE_COLUMNS,
    Rows,
    step_columns,
)
from evo._errors import InputError
from evo._montecarlo.runner import Runner, RunOptions, running
from evo._settings import digest, identity, plain
from evo._simd import LANES
from evo._version import PROVENANCE
from evo.codes import Code
from evo.codes._code import codec_of

DEFAULT_RESOLUTION = 1e-3
DEFAULT_ITERATIONS = 40

_FIRST_ROWS_DB = (-20, -14, -10, -7, -5, -3, -2, -1, 0, 1, 2, 3, 4, 6, 8, 11, 14)  # From the capacity limit.
HIGHEST_DB = 30
FINEST_DB = 1 / 64
_ERRORS_AT_RESOLUTION = 15
_BITS_FOR_A_ROW, _FEWEST_FOR_A_ROW, _MOST_FOR_A_ROW = 2**22, 128, 4096
_BITS_IN_A_BATCH, _MOST_IN_A_BATCH = 2**21, 1024  # A fraction of a second.
_USUAL_ROWS = 25  # Of each kind, for the progress bar.
_SPARE_FRAMES = 1.1  # So that one more round usually brings the errors wanted.
_HIGHEST_LAST_G = 0.1
# A row needs only this many if all its frames fail, or none, and they give f to this standard error.
_BITS_FOR_A_FLAT_ROW, _FLAT_ERROR_OF_F = 2**19, 1e-3
_LONGEST_SETTINGS = 2000
# A row goes between two if g falls by this much, or by this factor from a row with this many errors; or if f falls by
# this much at the end, or at any step.
_FALL_OF_G, _FACTOR_OF_G, _RESOLVED_ERRORS = 0.2, 5, 10
_FALL_OF_F, _FALL_AT_A_STEP = 0.06, 0.2


class CalibrationStopped(KeyboardInterrupt):
    """Ctrl-C. It carries the rows so far, which are for reading but too rough to predict from."""

    def __init__(self, data: pd.DataFrame) -> None:
        self.data = data


def measure(
    code: Code, options: RunOptions, resolution: float = DEFAULT_RESOLUTION, iterations: int = DEFAULT_ITERATIONS
) -> Rows:
    job = AwgnJob(code, iterations if codec_of(code).is_iterative else 1)
    with running(job, options, f"Calibrating {describe(code)}") as runner:
        plan = _Plan(job, runner, resolution)
        while not runner.halted and ((wanted := plan.next_round()) or runner.use_saved()):
            runner.run(wanted, plan.expected_frames)
    if runner.halted == "interrupted":
        raise CalibrationStopped(_rows(plan.sums, job))
    if runner.halted and not plan.has_shape:
        cause = "max_seconds: the time ran out" if runner.halted == "time" else "scheduler: it was lost"
        raise InputError(f"{cause} before the waterfall was mapped; run it for longer, with `resume`")

    total, how = (
        plan.sums.sum(),
        {"seed": options.seed, "resolution": resolution, "stop": runner.halted or "resolution"},
    )
    f_at_clearing = math.exp(total["log_f_at_clearing"] / total["clearings"]) if total["clearings"] else None
    return table_of(job, _rows(plan.sums, job), how, f_at_clearing)


def check_it_decodes(highest_db: float, g: float) -> None:
    if g > _HIGHEST_LAST_G:
        raise InputError(
            f"code: still fails at γ = {highest_db:g} dB; check that it sends enough bits, "
            "and that its decoder matches its encoder"
        )


def table_of(job: AwgnJob, data: pd.DataFrame, how: dict[str, Any], f_at_clearing: float | None) -> Rows:
    code, last = job.code, data.iloc[-1]
    check_it_decodes(last["gamma_db"], last["g"])
    if (floor := union_bound(code, data["gamma_db"].to_numpy())) is not None:
        data = data.assign(**{FLOOR_COLUMN: floor})
    info: dict[str, Any] = {"code": _settings_of(code), "fingerprint": digest(identity(code))}
    info |= {"info_bits": code.info_bits, "length": code.length, "iterations": job.iterations} | how | PROVENANCE
    threshold_db = float(np.interp(-0.5, -data["g"].cummin(), data["gamma_db"]))
    info |= zip(MISSCALING_KEYS, misscaling_losses_db(code, threshold_db), strict=True)
    return Rows(data, info | ({"f_at_clearing": float(f"{f_at_clearing:.4g}")} if f_at_clearing else {}))


def first_rows_db(code: Code) -> list[float]:
    limit_db = round(to_db(2 ** (2 * code.rate) - 1))
    return [float(limit_db + offset) for offset in _FIRST_ROWS_DB]


def row_between(low_db: float, high_db: float) -> float:
    """Rows stay on binary fractions of a dB, which print exactly."""
    return float(low_db + 2 ** math.ceil(math.log2(high_db - low_db) - 1))


def _settings_of(code: Code) -> Any:
    """For a table's header, where a digest stands for a large matrix or interleaver."""
    settings = plain(code)
    return settings if len(json.dumps(settings)) <= _LONGEST_SETTINGS else identity(code)


def describe(code: Code) -> str:
    return f"{identity(code)['family']} ({code.length}, {code.info_bits})"


def _rows(sums: pd.DataFrame, job: AwgnJob) -> pd.DataFrame:
    means = sums.div(sums["frames"], axis=0).clip(upper=1)
    spread = np.sqrt((means["mean_f_squared"] - means["mean_f"] ** 2).clip(lower=0))
    parts = [
        means["f"],
        means["frame_errors"].rename("g"),
        sums[COUNT_COLUMNS].astype(int),
        spread.rename("f_spread"),
        means[SIDE_COLUMNS[1:] + step_columns(job.iterations)],
    ]
    return pd.concat(parts, axis=1).rename_axis("gamma_db").reset_index()


class _Plan:
    """First rows that span all of f, then rows between those that differ much, then frames for the tail of g."""

    def __init__(self, job: AwgnJob, runner: Runner, resolution: float) -> None:
        self._job, self._runner, self._resolution = job, runner, resolution
        code = job.code
        self._batch = int(np.clip(_BITS_IN_A_BATCH >> code.length.bit_length(), LANES, _MOST_IN_A_BATCH))
        self._row_frames = max(min(_BITS_FOR_A_ROW // code.info_bits, _MOST_FOR_A_ROW), _FEWEST_FOR_A_ROW)
        self._most_frames = max(math.ceil(_ERRORS_AT_RESOLUTION / resolution), self._row_frames)
        self._flat_frames = min(max(_BITS_FOR_A_FLAT_ROW // code.info_bits, _FEWEST_FOR_A_ROW), self._row_frames)
        self.expected_frames = _USUAL_ROWS * (self._row_frames + self._flat_frames) + 2 * self._most_frames
        self.has_shape = False

    @property
    def sums(self) -> pd.DataFrame:
        return pd.DataFrame.from_dict(self._runner.totals, "index", columns=self._job.names).sort_index()

    def next_round(self) -> list[tuple[float, int]]:
        sums, trials = self.sums, self._runner.trials
        points = first_rows_db(self._job.code) + list(sums.index)
        wanted = {point: self._flat_frames for point in points if trials[point] < self._flat_frames}
        wanted = wanted or dict.fromkeys(self._steep_rows(sums), self._row_frames)
        wanted = wanted or dict.fromkeys(self._new_rows(sums), self._flat_frames)
        self.has_shape |= not wanted
        wanted = wanted or self._more_errors(sums)
        batches = {point: math.ceil((frames - trials[point]) / self._batch) for point, frames in wanted.items()}
        return [(point, self._batch) for point, count in batches.items() for _ in range(count)]

    def _steep_rows(self, sums: pd.DataFrame) -> list[float]:
        """Those that are not flat, or that follow one with some errors, and that lack frames."""
        frames, errors = sums["frames"], sums["frame_errors"]
        variance = (sums["mean_f_squared"] / frames - (sums["mean_f"] / frames) ** 2) / frames
        is_falling = (errors < frames) & ((errors > 0) | (errors.shift(1) > 0))
        return list(sums.index[(is_falling | (variance > _FLAT_ERROR_OF_F**2)) & (frames < self._row_frames)])

    def _new_rows(self, sums: pd.DataFrame) -> list[float]:
        means = sums.div(sums["frames"], axis=0)
        g, steps = means["frame_errors"], means[step_columns(self._job.iterations)]
        rows = []
        for low, high in itertools.pairwise(sums.index):
            g_high_at_most = (sums["frame_errors"][high] + 2) / sums["frames"][high]
            is_resolved = sums["frame_errors"][low] >= _RESOLVED_ERRORS and g[low] > self._resolution
            is_steep = g[low] - g[high] > _FALL_OF_G or (is_resolved and g[low] > _FACTOR_OF_G * g_high_at_most)
            f_moves = means["f"][low] - means["f"][high] > _FALL_OF_F
            f_moves |= (steps.loc[low] - steps.loc[high]).max() > _FALL_AT_A_STEP
            if (is_steep and high - low > FINEST_DB) or (f_moves and high - low > 4 * FINEST_DB):
                rows.append(row_between(low, high))
        if g.iloc[-1] > self._resolution and sums.index[-1] < HIGHEST_DB:
            rows.append(sums.index[-1] + 2)
        return rows

    def _more_errors(self, sums: pd.DataFrame) -> dict[float, int]:
        """Double the frames of the first row that lacks errors, unless g is already below the resolution."""
        for point, frames, errors in sums[["frames", "frame_errors"]].itertuples():
            if errors < ERRORS_FOR_A_ROW and frames < self._most_frames:
                enough = _SPARE_FRAMES * frames * ERRORS_FOR_A_ROW / max(errors, 1)
                return {point: int(min(2 * frames, enough, self._most_frames))}
            if errors <= self._resolution * frames:
                break
        return {}
