"""What the evolution knows of a decoder: look-up tables, all made from the code's calibration.

The *mean* model is the paper's: each step returns f at once, and the frame error rate is g.

The *finite* model adds what a real frame meets. The decoder has a state, the SNR of its extrinsic
LLRs, which one step moves only as far as the calibration's median frame moved. And a frame's noise is
a little better or worse than average, which acts as a Gaussian offset on γ in dB.
"""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Literal, get_args

import numpy as np
from scipy.special import ndtr, ndtri

from evo import _llr as gaussian
from evo._arrays import NEPERS_PER_DB, Floats, from_db, to_db
from evo._tables.lookup.curves import Curves
from evo._tables.lookup.table import TransferTable
from evo._tables.measuring.probes import Threshold
from evo._tables.storing.table_file import step_columns

ModelName = Literal["finite", "mean"]
MODELS: tuple[ModelName, ...] = get_args(ModelName)

LOWEST_DB = -50.0  # No code works this far down.
ROWS_PER_DB = 32  # Several across the narrowest waterfall.
ROWS_PER_NEPER = ROWS_PER_DB / NEPERS_PER_DB
GAMMA_DB = np.arange(LOWEST_DB, 25, 1 / ROWS_PER_DB)  # No code still fails at the top.

# Tables over an SNR e are spaced evenly in its *progress*, √(e/(e + KNEE)), which runs from 0 to 1.
KNEE = 4.0
_PROGRESS_POINTS = 129

# Sampled offsets cannot show error rates much below this, so g supplies them directly.
_RAREST_SAMPLED = 3e-4

_FAILING_SHARES = (0.85, 0.7, 0.55, 0.4, 0.25)  # Where g has these values, enough frames fail, and few stray far.

_LEAST_STALLED_VARIANCE = 0.02  # A decoder that leaves less where half of its frames fail has only scattered errors.

_EARLY_VARIANCES = (0.9, 0.85, 0.8, 0.75)  # Of f, where a decoder is still far from done.
_SENSITIVITIES = 0.7, 1.6  # Past these, the ratio is more likely to come from a table's coarse rows.

_DEVIATIONS = np.linspace(-8, 8, 321)  # Further than any tilted frame's noise.


@dataclass(frozen=True, eq=False)
class DecoderModel:
    """Tables have a row for each of `GAMMA_DB`."""

    is_finite: bool
    transfer: Floats  # Finite: the next progress, from the last. Mean: f, by the share s/γ.
    log_error: Floats  # ln of the error rate of a frame whose decoder has finished.
    finished: Floats  # The progress at which it has.
    offsets_db: Floats  # On γ, for a frame whose noise is better by each of `_DEVIATIONS`.
    spread_db: float  # The standard deviation of such offsets in real frames.
    threshold_db: float  # Where g is 1/2.
    curves: Curves
    has_steps: bool  # A table measured elsewhere has only f and g.
    is_single_pass: bool
    has_state: bool  # Its progress is that of a real decoder, and not only all or nothing.
    sensitivity: float  # How much its f varies between frames, over what their information explains.

    def worth_of(self, copies: Floats) -> Floats:
        """A codeword that repeats to fill the frame has one more copy of only its first part.

        An iterative decoder spreads that over the whole. A single pass fails in the rest as often as before, so there
        the worth is what gives the same g.
        """
        if not self.is_single_pass:
            return copies
        part, whole = np.modf(copies)
        g = self.curves.g(GAMMA_DB)
        fall = np.log(10) / (from_db(_where_g_is(0.02, g) - _where_g_is(0.2, g)) - 1) / whole  # In ln g, for a copy.
        return whole - np.log1p(part * np.expm1(-fall)) / fall

    def ber(self, gamma: Floats, offset: Floats, progress: Floats, error: Floats) -> Floats:
        """Of frames in this state, which fail at the rate `error`."""
        gamma_db = to_db(gamma + 1e-30)
        is_stalled = (error >= 1) & self.is_finite
        share = self.curves.wrong_share(np.where(is_stalled, np.minimum(gamma_db, self.threshold_db), gamma_db))
        if self.has_state:  # The decoder's own state is known, and it may only have run out of iterations.
            heard = gamma * offset + extrinsic_snr(progress)
            share = np.where(is_stalled, self.curves.wrong_share_at_snr(heard), share)
        return error * share

    def offset_db(self, normal: Floats) -> Floats:
        return np.interp(normal, _DEVIATIONS, self.offsets_db)


@lru_cache(maxsize=32)
def decoder_model(
    table: TransferTable, name: ModelName, early: tuple[Threshold, ...] = (), length: int = 1
) -> DecoderModel:
    """`early` has the waterfall after each step, if the decoder is allowed only so few. `length` is the code's."""
    curves = Curves(table.data, table.info.get("info_bits"))
    has_steps = "iterations" in table.info
    g = curves.g(GAMMA_DB)
    is_finite = name == "finite"
    threshold_db = _where_g_is(0.5, g)
    f = curves.variances_at(table.data[["f"]].to_numpy(), GAMMA_DB)[:, 0]
    has_no_waterfall = bool(np.interp(threshold_db, GAMMA_DB, f) < _LEAST_STALLED_VARIANCE)
    is_single_pass = "f_at_clearing" not in table.info if has_steps else has_no_waterfall

    def model(
        transfer: Floats, errors: Floats, finished: Floats | float, spread_db: float, sensitivity: float = 1.0
    ) -> DecoderModel:
        return DecoderModel(
            is_finite=is_finite,
            transfer=_single(transfer),
            log_error=_single(np.log(errors)),
            finished=_single(finished + 0 * GAMMA_DB),
            offsets_db=is_finite * spread_db * _DEVIATIONS,
            spread_db=spread_db,
            threshold_db=threshold_db,
            curves=curves,
            has_steps=has_steps,
            is_single_pass=is_single_pass,
            has_state=is_finite and has_steps and not is_single_pass,
            sensitivity=sensitivity,
        )

    # Frames that fail decide the result, so the spread is fitted on their side of the waterfall.
    spread_db = max((_where_g_is(0.1, g) - threshold_db) / float(ndtri(0.9)), 1e-3)
    if not is_finite:
        return model(curves.f_by_share(GAMMA_DB), g, 0.0, spread_db)

    of_noise_db = gaussian.dispersion_db(float(from_db(threshold_db)), table.info.get("length", length))
    paths = _paths(table, curves) if has_steps else _progress_of(f)[:, None]
    if is_single_pass:
        # A single pass has no threshold. Its errors are local events, and g describes them all.
        return model(_at_once(paths[:, -1]), g, 0.0, _spread_of_f(table, (0.5,)) if has_steps else of_noise_db)

    # Only the noise's own variation lasts through the iterations. The rest of the waterfall's width is the decoder's,
    # and is drawn afresh as its input changes, so it counts once, at the final γ.
    spread_db = min(spread_db, of_noise_db)
    stalls = ndtr((threshold_db - GAMMA_DB) / spread_db)
    others = np.where(stalls < 0.5, (g - stalls) / np.maximum(1 - stalls, 0.5), 0)
    others = np.maximum.accumulate(np.maximum(others, np.minimum(g, _RAREST_SAMPLED))[::-1])[::-1]
    is_stalled = threshold_db > GAMMA_DB
    if not has_steps:  # A frame is decoded at once if its γ reaches the threshold.
        stalled = np.minimum(_progress_of(np.minimum(f / g, 1)), _stalled_progress(table, g, spread_db))
        stalled = np.maximum.accumulate(np.minimum(stalled, _progress_of(_LEAST_STALLED_VARIANCE)))
        return model(_at_once(np.where(is_stalled, stalled, 1)), others, (1 + stalled[-1]) / 2, spread_db)
    cleared = float(_progress_of(table.info["f_at_clearing"]))
    sensitivity = float(np.clip(_spread_of_f(table, _EARLY_VARIANCES) / spread_db, *_SENSITIVITIES))
    paths[~is_stalled, -1] = np.maximum(paths[~is_stalled, -1], min(cleared + 0.02, 1))
    if "frames" in table.data:
        paths[is_stalled] = np.minimum(paths, _stalled_progress(table, g, spread_db)[:, None])[is_stalled]
    if not early:
        return model(_steps(paths), others, cleared, spread_db, sensitivity)
    # At a high γ the last errors go while much variance is left. Each step's waterfall says how much.
    early_db = np.minimum.accumulate([each.threshold_db for each in early])
    reached = [np.interp(at_db, GAMMA_DB, path) for at_db, path in zip(early_db, paths.T, strict=False)]
    errors = np.minimum(curves.g(GAMMA_DB - (early_db[-1] - threshold_db)), _RAREST_SAMPLED)
    finished = np.interp(GAMMA_DB, early_db[::-1], reached[::-1])
    return model(_steps(paths), errors, finished, early[-1].spread_db, sensitivity)


@lru_cache(maxsize=32)
def hard_decision_model(table: TransferTable, iterations: int, early: tuple[Threshold, ...] = ()) -> DecoderModel:
    """A decoder that gives all or nothing. A frame is decoded if γ and its offset reach the threshold, as g says."""
    mean = decoder_model(table, "mean")
    late_db = 0.0
    widening = 1.0
    if early:
        late_db = early[-1].threshold_db - mean.threshold_db
        widening = max(early[-1].spread_db / mean.spread_db, 1)
    elif "f_at_clearing" in table.info and iterations < table.info["iterations"]:
        clears = _paths(table, mean.curves)[:, [iterations - 1, -1]] >= _progress_of(table.info["f_at_clearing"])
        late_db = float(np.diff(clears.sum(axis=0))[0]) / ROWS_PER_DB
    threshold_db = mean.threshold_db + late_db
    g = mean.curves.g(mean.threshold_db + (GAMMA_DB - threshold_db) / widening)
    needed_db = np.interp(-np.log(np.maximum(ndtr(_DEVIATIONS), _RAREST_SAMPLED)), -np.log(g), GAMMA_DB)
    # A row is interpolated with the next, so the step lies half way between two.
    step_db = GAMMA_DB[threshold_db <= GAMMA_DB][0] - 0.5 / ROWS_PER_DB
    return replace(
        mean,
        is_finite=True,
        transfer=_single(np.repeat(GAMMA_DB[:, None] >= threshold_db, 2, axis=1)),
        log_error=_single(np.log(np.minimum(g, _RAREST_SAMPLED))),
        finished=_single(np.full(len(GAMMA_DB), 0.5)),
        offsets_db=step_db - needed_db,
        threshold_db=threshold_db,
    )


def _paths(table: TransferTable, curves: Curves) -> Floats:
    """The median frame's progress after each step, at each γ."""
    variances = curves.variances_at(table.data[step_columns(table.info["iterations"])].to_numpy(), GAMMA_DB)
    return np.maximum.accumulate(_progress_of(variances), axis=1)


def _stalled_progress(table: TransferTable, g: Floats, spread_db: float) -> Floats:
    """How far a frame gets below its own threshold.

    Near the threshold the median frame is the best of those that fail, and flatters them. Their mean variance is f/g,
    and their mean γ, with each one's offset, is that of a truncated Gaussian.
    """
    failing = table.data[table.data["g"] > 0]
    threshold_db = _where_g_is(0.5, g)
    at_db = np.array([_where_g_is(rate, g) for rate in _FAILING_SHARES])
    variances = np.interp(at_db, failing["gamma_db"], (failing["f"] / failing["g"]).clip(upper=1))
    deviations = (at_db - threshold_db) / spread_db
    mean_db = at_db - spread_db * np.exp(-(deviations**2) / 2) / np.sqrt(2 * np.pi) / ndtr(-deviations)
    slope, at_threshold = np.polyfit(mean_db - threshold_db, variances, 1)
    return _progress_of(
        np.clip(at_threshold + min(slope, 0) * np.maximum(GAMMA_DB - threshold_db, mean_db[0] - threshold_db), 1e-9, 1)
    )


def _at_once(progress: Floats) -> Floats:
    """A step that ends there, wherever it starts."""
    return np.repeat(progress[:, None], _PROGRESS_POINTS, axis=1)


def _steps(paths: Floats) -> Floats:
    """From each γ's path, the progress after a step against that before. Past the path's end, it stays."""
    grid = np.linspace(0, 1, _PROGRESS_POINTS)
    before = np.c_[np.zeros(len(paths)), paths[:, :-1]]
    return np.array([np.interp(grid, start, end) for start, end in zip(before, paths, strict=True)])


def _spread_of_f(table: TransferTable, levels: tuple[float, ...]) -> float:
    """The offset that would explain how f varies between frames, where it has these values."""
    f = Curves(table.data).variances_at(table.data[["f"]].to_numpy(), GAMMA_DB)[:, 0]
    gamma_db = np.interp(np.negative(levels), -f, GAMMA_DB)
    slope = (np.interp(gamma_db - 0.25, GAMMA_DB, f) - np.interp(gamma_db + 0.25, GAMMA_DB, f)) / 0.5
    return float(np.mean(np.interp(gamma_db, table.data["gamma_db"], table.data["f_spread"]) / np.maximum(slope, 1e-3)))


def _where_g_is(rate: float, g: Floats) -> float:
    return float(np.interp(-np.log(rate), -np.log(g), GAMMA_DB))


def extrinsic_snr(progress: Floats) -> Floats:
    return KNEE * progress**2 / np.maximum(1 - progress**2, 1e-6)


def row_of(gamma: Floats) -> Floats:
    """Its place among `GAMMA_DB`, as a fraction."""
    return np.log(gamma + 1e-30) * ROWS_PER_NEPER - LOWEST_DB * ROWS_PER_DB


def _progress_of(variance: Floats | float) -> Floats:
    snr = gaussian.snr_for_variance(variance)
    return np.sqrt(snr / (snr + KNEE))


def _single(table: Floats) -> Floats:
    return np.ascontiguousarray(table, np.float32)
