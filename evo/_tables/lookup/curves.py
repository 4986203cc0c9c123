"""Smooth curves through a table's rows."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

from evo import _llr as gaussian
from evo._arrays import Floats, from_db, to_db
from evo._errors import InputError
from evo._tables.measuring.floor import FLOOR_BIT_ERRORS
from evo._tables.monotone import nearest_falling, smooth_falling
from evo._tables.storing.table_file import ERRORS_FOR_A_ROW, FLOOR_COLUMN, SIDE_COLUMNS, SIDE_SHARES, step_columns
from evo._tables.waterfall import Waterfall

# A table with counts goes on for a decade past its last error, as it was heading. Then g falls as exp(-d·γ/2), like the
# union bound of a code of distance d. The last slope gives d, up to this limit, since a waterfall's slope says nothing
# of the floor below it. A code that works at a lower γ than this may have more in proportion, as a repetition of
# another would. There is no limit for a single pass, which is all floor, or where the floor of the lightest words has
# come within this share of g.
MAX_TAIL_DISTANCE = 8.0
_LOW_RATE_DB = -1.0
_TELLING_FLOOR = 0.03
# The search misses some words, and the decoder is not the best. From `benchmarks/tables.py floors`.
_FLOOR_OVER_BOUND = 1.5
_HIGHEST_FLOOR = 1e-3  # Above this, the rows measure the floor themselves.
# Tails flatten, so each of those two slopes is this share of the one before.
_ITERATIVE_EASING = 0.7
_SINGLE_PASS_EASING = 0.9
_QUOTED_RATE = 0.1  # The g at which the counting error is given.
_UNSEEN_RATE = 1e-3  # What a zero stands for, in a table with no counts.
_STALLED_RATE = 0.95  # Above this g, the mean f is that of the frames that fail.
_FAR_BELOW_DB = 20.0  # Decisions there are tosses of a coin.
_SMALLEST_RATE = 1e-30  # Keeps ln g finite, in float32 too...
_SUREST_FAILURE = 1 - 1e-5  # ...and ln(1 − g).


class _ErrorCurve(NamedTuple):
    gamma_db: Floats
    log_g: Floats
    last_distance: float  # From the last measured decade.
    distance: float  # That which continues the points.


@dataclass(frozen=True, eq=False)
class Curves:
    data: pd.DataFrame
    info_bits: int | None = None

    def g(self, gamma_db: ArrayLike) -> Floats:
        gamma_db, floor = np.asarray(gamma_db, float), self._floor(gamma_db)
        known_db, log_g, _, distance = self._error_curve
        inside = np.interp(gamma_db, known_db, log_g, left=0.0)
        beyond = np.maximum(from_db(gamma_db) - from_db(known_db[-1]), 0)
        rows = np.exp(inside - distance * beyond / 2)
        g: Floats = np.where(gamma_db > self.measured_to_db, rows * self._off_floor + floor, np.maximum(rows, floor))[
            ()
        ]
        return g

    def _floor(self, gamma_db: ArrayLike) -> Floats:
        """From the union bound over the code's lightest words, which holds only where it is small."""
        if FLOOR_COLUMN not in self.data:
            return np.full(np.shape(gamma_db), _SMALLEST_RATE)
        log_bound = np.log(self.data[FLOOR_COLUMN].to_numpy().clip(np.finfo(float).tiny))
        gamma = from_db(np.asarray(gamma_db))
        known = from_db(self._gamma_db)
        slope = (log_bound[-1] - log_bound[-2]) / (known[-1] - known[-2])
        bound = np.exp(np.interp(gamma, known, log_bound) + slope * np.maximum(gamma - known[-1], 0))
        return (_FLOOR_OVER_BOUND * bound).clip(_SMALLEST_RATE, _HIGHEST_FLOOR)

    @cached_property
    def _off_floor(self) -> float:
        """The share of the last measured g that the floor does not explain."""
        return max(1 - float(self._floor(self.measured_to_db)) / self._monotone_g[self._monotone_g > 0][-1], 0.0)

    def wrong_share(self, gamma_db: Floats) -> Floats:
        """Of the information bits in a frame that fails.

        Past the last error, the waterfall's failures go on falling as they were. The rest are a floor's, and have few.
        """
        share = np.exp(np.interp(gamma_db, *self._log_wrong_shares))
        last_db = self.measured_to_db
        if not self._waterfall or not self.info_bits:
            return share
        beyond = from_db(gamma_db) - from_db(last_db)
        waterfall = self._off_floor * self.g(last_db) * np.exp(-self._error_curve.last_distance * beyond.clip(0) / 2)
        on_floor = (beyond > 0) * (1 - waterfall / self.g(gamma_db)).clip(0)
        return share - on_floor * np.maximum(share - FLOOR_BIT_ERRORS / self.info_bits, 0)

    def wrong_share_at_snr(self, heard: Floats) -> Floats:
        """The same, from γ plus the SNR of the extrinsics. Information bits hear a little more or less than that."""
        known, own = self._snrs_of_information
        return ndtr(-np.sqrt(np.interp(heard, known, own) * np.maximum(heard / known[-1], 1)))

    @cached_property
    def _snrs_of_information(self) -> tuple[Floats, Floats]:
        stalled = slice(max(int(np.sum(self._monotone_g > _STALLED_RATE)), 1))
        gamma_db = self._gamma_db[stalled]
        f = self._falling(self.data["f"].to_numpy())[stalled]
        heard = from_db(gamma_db) + gaussian.snr_for_variance(f)
        return np.r_[0, heard], np.r_[0, ndtri(self.wrong_share(gamma_db).clip(max=0.5)) ** 2]

    @cached_property
    def _log_wrong_shares(self) -> tuple[Floats, Floats]:
        if "bit_errors" not in self.data or not self.info_bits:
            raise InputError("table: has only f and g, which say nothing of BER; calibrate the code, or use 'fer'")
        failing = self.data[self.data["frame_errors"] > 0]
        errors = failing["frame_errors"].to_numpy()
        shares = nearest_falling(np.maximum(failing["bit_errors"].to_numpy() / errors, 1) / self.info_bits, errors)
        # Far below the table, decisions are tosses of a coin.
        return np.r_[self._gamma_db[0] - _FAR_BELOW_DB, failing["gamma_db"]], np.log(np.r_[0.5, shares])

    @cached_property
    def counting_error_db(self) -> float:
        """One standard error in the γ at which g is 0.1."""
        return self._waterfall.error_db(-float(ndtri(_QUOTED_RATE))) if self._waterfall else 0.0

    @cached_property
    def measured_to_db(self) -> float:
        return float(self._gamma_db[self._monotone_g > 0][-1])

    @property
    def _gamma_db(self) -> Floats:
        return np.asarray(self.data["gamma_db"])

    def _falling(self, values: Floats) -> Floats:
        """The nearest column that never rises: sampling noise must not make more SNR hurt."""
        return nearest_falling(values, np.asarray(self.data.get("frames", np.ones(len(values)))))

    def variances_at(self, columns: Floats, gamma_db: ArrayLike) -> Floats:
        """`(rows, columns)` of variances, at any γ. Outside the table, their equivalent SNR follows γ."""
        gamma_db = np.asarray(gamma_db, float)
        known_db = self._gamma_db
        falling = np.stack([self._falling(column) for column in columns.T], axis=1)
        inside_db = gamma_db.clip(known_db[0], known_db[-1])
        values = smooth_falling(known_db, falling, inside_db).clip(1e-300, 1)
        return values ** from_db(gamma_db - inside_db)[..., None]

    def f_by_share(self, gamma_db: ArrayLike) -> Floats:
        if SIDE_COLUMNS[-1] in self.data:
            return self.variances_at(self.data[SIDE_COLUMNS].to_numpy(), gamma_db)
        # With only f and g, take the LLRs of the failed frames as Gaussian, and the others as certain.
        f = self.data["f"].to_numpy()
        g = self.data["g"].to_numpy()
        failed = np.where(g > f, g, 1.0)[:, None]
        snr = gaussian.snr_for_variance(f[:, None] / failed) + np.outer(from_db(self._gamma_db), SIDE_SHARES)
        return self.variances_at(failed * gaussian.variance(snr), gamma_db)

    @property
    def _is_single_pass(self) -> bool:
        return [name in self.data for name in step_columns(2)] == [True, False]

    @cached_property
    def _waterfall(self) -> Waterfall | None:
        if "frames" not in self.data:
            return None
        g, frames, errors = self.data[["g", "frames", "frame_errors"]].to_numpy(float).T
        frames = np.minimum(frames, (errors + 1) / g.clip(_SMALLEST_RATE))  # No more than its errors bear out.
        return Waterfall.fit(self._gamma_db, g, frames, self._is_single_pass)

    @cached_property
    def _monotone_g(self) -> Floats:
        """Zero past the last error. A row with few errors takes its g from the curve through all the rows."""
        g = self.data["g"].to_numpy()
        is_measured = self._falling(g) > 0
        if not self._waterfall and not is_measured.all() and g[is_measured][-1] > 10 * _UNSEEN_RATE:
            # The rows are too far apart to show the tail, and the extension must not pass over the first zero.
            first_zero = np.arange(len(g)) == is_measured.sum()
            return np.where(first_zero, _UNSEEN_RATE, self._falling(g))
        if self._waterfall:
            g = np.where(self.data["frame_errors"] < ERRORS_FOR_A_ROW, self._waterfall.g.clip(_SMALLEST_RATE), g)
        return np.where(is_measured, self._falling(g), 0)

    @cached_property
    def _error_curve(self) -> _ErrorCurve:
        known_db = self._gamma_db[self._monotone_g > 0]
        g = self._monotone_g[self._monotone_g > 0]
        # The slope over the last decade or more, as single rows are noisy. It is that of the mean number of error
        # events, which a frame of many codewords only multiplies.
        events = -np.log1p(-g.clip(max=_SUREST_FAILURE)) if self._waterfall else g
        start = max(int(np.sum(events >= 10 * events[-1])) - 1, 0)
        span = from_db(known_db[-1]) - from_db(known_db[start])
        distance = last_distance = max(2 * np.log(events[start] / events[-1]) / span, 1.0) if span else 1.0
        if self._waterfall:
            easing = _SINGLE_PASS_EASING if self._is_single_pass else _ITERATIVE_EASING
            known_db = np.r_[known_db, to_db(from_db(known_db[-1]) + 2 * np.log(10) / (easing * distance))]
            g = np.r_[g, g[-1] / 10]
            distance = easing**2 * distance
        is_floor_known = self._is_single_pass or self._floor(known_db[-1]) > _TELLING_FLOOR * g[-1]
        most = np.inf if is_floor_known else MAX_TAIL_DISTANCE * max(from_db(_LOW_RATE_DB - known_db[-1]), 1)
        return _ErrorCurve(known_db, np.log(g), last_distance, float(min(distance, most)))
