"""A table's rows from a few stratified frames at each γ, which lend each other their evidence."""

from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import ndtr

from evo import _llr as gaussian
from evo._arrays import Floats, from_db
from evo._tables.measuring.stratified import Frames
from evo._tables.storing.table_file import SIDE_COLUMNS, step_columns
from evo._tables.waterfall import Waterfall
from evo.codes import Code

# In counting what stratified frames are worth, the score is never trusted to explain more of the failures than this.
_MOST_CORRELATION = 0.9
_MOST_EXPLAINED = 0.9
# A row pools those within this many of the noise's own standard deviations in γ.
_WINDOW_DEVIATIONS = 1.3
_CLEARING_PROBITS = 4.0  # How far the waterfall reaches, either way.
_RAREST = 1e-12  # Keeps a quotient finite.


class Pooled:
    def __init__(self, code: Code, frames: Frames) -> None:
        self._code = code
        self._frames = frames
        self._is_single_pass = frames.path.shape[1] == 1
        self.gamma_db, self._row = np.unique(frames.gamma_db, return_inverse=True)
        self.drawn = self._sums(frames.copies)
        self._mass = self._sums(frames.mass)
        self.raw_g = (self._sums(frames.mass * frames.failed) / self._mass).clip(max=1)

    def _sums(self, values: Floats) -> Floats:
        return np.asarray(np.bincount(self._row, values), float)

    @cached_property
    def _first_fit(self) -> Waterfall:
        return Waterfall.fit(self.gamma_db, self.raw_g, self.drawn, self._is_single_pass)

    @cached_property
    def correlation(self) -> float:
        """Between a frame's score and the γ that it needs, less its sign: E[score × failed] is that times φ(z)."""
        frames = self._frames
        density = np.exp(-(self._first_fit.probit**2) / 2) / np.sqrt(2 * np.pi)
        excess = self._sums(frames.mass * frames.score * (self.raw_g[self._row] - frames.failed))
        return float(np.clip(excess.sum() / max(self._mass @ density, _RAREST), 0, _MOST_CORRELATION))

    @cached_property
    def effective_frames(self) -> Floats:
        """How many random frames would give g as precisely. A row's own errors do not enter, as that would bias it."""
        frames = self._frames
        rho = self.correlation
        g = self._first_fit.g.clip(_RAREST, 1 - _RAREST)
        given_score = ndtr(-(self._first_fit.probit[self._row] + rho * frames.score) / np.sqrt(1 - rho**2))
        chance = _MOST_EXPLAINED * given_score + (1 - _MOST_EXPLAINED) * g[self._row]
        variance = self._sums(frames.mass * frames.weight * chance * (1 - chance)) / self._mass**2
        return np.where(self._first_fit.probit**2 < 6**2, g * (1 - g) / variance, self.drawn)

    @cached_property
    def waterfall(self) -> Waterfall:
        return Waterfall.fit(self.gamma_db, self.raw_g, self.effective_frames, self._is_single_pass)

    @cached_property
    def dispersion_db(self) -> float:
        """How much the information in a frame's LLRs varies at the threshold, as a change of γ."""
        return gaussian.dispersion_db(float(from_db(self._first_fit.gamma_db_at(0))), self._code.length)

    @property
    def mean_paths(self) -> Floats:
        """`(rows, steps)`."""
        return np.column_stack([self._sums(self._frames.mass * f) / self._mass for f in self._frames.path.T])

    @property
    def f_at_clearing(self) -> float | None:
        """It falls with γ, so each part of the waterfall counts by its width, however many frames it has."""
        widths = np.gradient(self.waterfall.probit.clip(-_CLEARING_PROBITS, _CLEARING_PROBITS))
        count, log_f = (self._frames.mass * (widths / self._mass)[self._row]) @ self._frames.clearings
        return float(np.exp(log_f / count)) if count else None

    def raw_rows(self) -> pd.DataFrame:
        """Each by itself."""
        columns = {"gamma_db": self.gamma_db, "f": self.mean_paths[:, -1], "g": self.raw_g}
        failed = self._sums(self._frames.copies * self._frames.failed)
        return pd.DataFrame(columns | {"frames": self.drawn.round().astype(int), "frame_errors": failed.astype(int)})

    def rows(self) -> pd.DataFrame:
        """The counts are those of random frames that would say as much."""
        frames = self._frames
        g = self.waterfall.g
        counts = np.maximum(np.round(self.effective_frames), 1).astype(int)
        errors = np.round(g * counts).astype(int)
        g = np.where(np.arange(len(g)) <= np.flatnonzero(np.r_[1, errors[1:]])[-1], g, 0)
        # Given its outcome a frame varies little, so each mean is made from the smooth g and those of the two outcomes.
        final = frames.path[:, -1].astype(float)
        failing, passing = self._means_by_outcome(np.column_stack([frames.bit_errors, final, frames.sides]))
        sides = (g[:, None] * failing + (1 - g[:, None]) * passing)[:, 2:].clip(max=1).T
        scatter = final - np.where(frames.failed, failing[self._row, 1], passing[self._row, 1])
        within = self._means_by_outcome(scatter[:, None] ** 2)
        variance = g * within[0][:, 0] + (1 - g) * within[1][:, 0] + g * (1 - g) * (failing - passing)[:, 1] ** 2
        columns = {"gamma_db": self.gamma_db, "f": sides[0], "g": g, "frames": counts, "frame_errors": errors}
        columns |= {"bit_errors": np.round(failing[:, 0] * errors).astype(int), "f_spread": np.sqrt(variance)}
        paths = np.array([self._median_path(window, window @ g) for window in self._windows(self.drawn)]).clip(max=1)
        columns |= dict(zip(SIDE_COLUMNS[1:] + step_columns(paths.shape[1]), [*sides[1:], *paths.T], strict=True))
        return pd.DataFrame(columns)

    def _windows(self, evidence: Floats) -> Floats:
        """`(rows, rows)`: the weights of a local straight line at each row, given how much each has to say."""
        offsets = (self.gamma_db - self.gamma_db[:, None]) / (_WINDOW_DEVIATIONS * self.dispersion_db)
        shares = np.maximum(1 - offsets**2, 0) * evidence
        first, second = ((shares * offsets**power).sum(axis=1, keepdims=True) for power in (1, 2))
        shares *= np.maximum(1 - offsets * first / np.maximum(second, _RAREST), _RAREST)
        return shares / np.maximum(shares.sum(axis=1, keepdims=True), _RAREST**2)

    def _means_by_outcome(self, values: Floats) -> list[Floats]:
        """Over the frames that fail, and over those that pass."""
        return [self._means(values, self._frames.mass * (self._frames.failed == outcome)) for outcome in (True, False)]

    def _means(self, values: Floats, mass: Floats) -> Floats:
        """For each row. One with no such frames takes its neighbours'."""
        totals = self._sums(mass)
        is_seen = totals > 0
        if not is_seen.any():
            return np.zeros((len(totals), values.shape[1]))
        windows = self._windows(totals)[is_seen][:, is_seen]
        means = (windows @ (self._sums(mass * column)[is_seen] / totals[is_seen]) for column in values.T)
        return np.column_stack([np.interp(self.gamma_db, self.gamma_db[is_seen], each) for each in means])

    def _median_path(self, window: Floats, g: float) -> Floats:
        """f falls with γ, so frames that are spread evenly about a row have the median of its own frames.

        The share of them that fail is set to `g`, which all the rows know better.
        """
        frames = self._frames
        near = np.flatnonzero(window[self._row] > 0)
        mass = (frames.mass * (window / self._mass)[self._row])[near]
        failed = frames.failed[near]
        if 0 < failed.sum() < len(failed):
            mass = mass * np.where(failed, g / mass[failed].sum(), (1 - g) / mass[~failed].sum())
        paths = np.ascontiguousarray(frames.path[near].T)
        order = np.argsort(paths)
        steps = np.arange(len(paths))
        middle = (np.cumsum(mass[order], axis=1) < mass.sum() / 2).sum(axis=1)
        return np.asarray(paths[steps, order[steps, middle]], float)
