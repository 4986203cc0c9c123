"""A rough table in about a second, for screening codes before any is calibrated.

Sixteen short frames are decoded, with noise that is made exactly typical so that so few will do. Their paths serve
any length of the same code, and the waterfall's width follows from that length. Only a high floor is seen.
"""

from functools import lru_cache

import numpy as np
import pandas as pd
from scipy.special import ndtr

from evo._arrays import Floats, from_db, to_db
from evo._calibration import gaussian
from evo._calibration.probes import USUAL_LOSSES_DB
from evo._calibration.queue import sum_variances
from evo._calibration.table import TransferTable
from evo._calibration.table_file import MISSCALING_KEYS, step_columns
from evo._simd import LANES, lane_array, staged
from evo.codes import Code
from evo.codes._code import codec_of, random_signs
from evo.codes._convergence import Convergence

SKETCHED_BITS = 2048

_STEPS = 40
_ROWS_DB = (-18, -11, -7, -4.5, -3, -2, -1.4, -1, -0.7, -0.45, -0.25, -0.1, 0, 0.1, 0.25, 0.45, 0.7, 1.2, 2, 4, 8)
_WATERFALL_OVER_DISPERSION = 1.25  # From 1.05 to 1.5 in the shipped tables.
_NEGLIGIBLE = 1e-20
# The search for a frame's threshold starts this far above the capacity limit, with a step of 1 dB that it halves.
_FIRST_GUESS_DB, _HALVINGS = 2.0, 6
_CLEARED_SHARE = 0.002  # Of wrong bits. A floor leaves fewer, and a stalled decoder far more.
# Failures this far above the threshold are a floor, which is taken to fall by no more than this in a row.
_FLOOR_FROM_DB, _FLOOR_FALL = 0.2, 10
_USUAL_F_AT_CLEARING = 1e-3  # If no frame was seen to clear.


def sketch(short: Code, code: Code) -> TransferTable:
    """For `code`, from a `short` one of its kind."""
    rows, threshold_db, f_at_clearing = _typical_rows(short)
    spread_db = gaussian.dispersion_db(float(from_db(threshold_db)), code.length)
    g = ndtr((threshold_db - rows["gamma_db"]) / (_WATERFALL_OVER_DISPERSION * spread_db)).clip(_NEGLIGIBLE)
    floor = rows["failed"] * (rows["gamma_db"] > threshold_db + _FLOOR_FROM_DB)
    g = np.maximum(g, np.maximum(floor, floor.shift(fill_value=0) / _FLOOR_FALL))
    errors = g / _NEGLIGIBLE**0.5  # As if counted without error.
    data = rows.assign(g=g, frame_errors=errors, bit_errors=errors * rows["wrong"] * code.info_bits)
    data["f_spread"] = -np.gradient(rows["f"], rows["gamma_db"]) * spread_db
    info = {"info_bits": code.info_bits, "length": code.length, "iterations": _STEPS, "f_at_clearing": f_at_clearing}
    return TransferTable(data, info | dict(zip(MISSCALING_KEYS, USUAL_LOSSES_DB, strict=True)))


@lru_cache(maxsize=128)
def _typical_rows(code: Code) -> tuple[pd.DataFrame, float, float]:
    """The rows, the threshold, and the f at which frames clear."""
    frames = _TypicalFrames(code)
    # Each frame finds its own threshold. It has cleared when few bits are wrong, whatever the floor.
    own_db = np.full(LANES, to_db(2 ** (2 * code.rate) - 1) + _FIRST_GUESS_DB)
    for step_db in 1 / 2 ** np.arange(_HALVINGS):
        own_db += np.where(frames.decode(own_db)[1][-1] > _CLEARED_SHARE, step_db, -step_db)
    threshold_db = float(own_db.mean())
    variances, wrong = np.array([frames.decode(own_db + offset) for offset in _ROWS_DB]).swapaxes(0, 1)
    clears = (wrong[:, :-1] > 0) & (wrong[:, 1:] == 0)
    at_clearing = np.log(variances[:, :-1] * variances[:, 1:])[clears] / 2
    steps = np.median(variances, axis=2)
    columns = {"gamma_db": threshold_db + np.array(_ROWS_DB), "f": steps[:, -1], "wrong": wrong[:, -1].mean(axis=1)}
    columns["failed"] = (wrong[:, -1] > 0).mean(axis=1)
    rows = pd.DataFrame(columns | dict(zip(step_columns(_STEPS), steps.T, strict=True)))
    return rows, threshold_db, float(np.exp(at_clearing.mean())) if at_clearing.size else _USUAL_F_AT_CLEARING


class _TypicalFrames:
    def __init__(self, code: Code) -> None:
        rng, self._code, self._decoder = np.random.default_rng(0), code, codec_of(code).decoder()
        self._data = random_signs(rng, code.info_bits)
        self._signs = codec_of(code).encode(self._data)
        noise = rng.standard_normal(self._signs.shape, np.float32)
        self._noise = self._signs * (noise - noise.mean(axis=0)) / noise.std(axis=0)

    def decode(self, gamma_db: Floats) -> Floats:
        """`(2, steps, LANES)`: the mean variance, and the share of information bits that are wrong."""
        code, decoder, gamma = self._code, self._decoder, from_db(gamma_db).astype(np.float32)
        decoder.set_llr(2 * gamma * self._signs + 2 * np.sqrt(gamma) * self._noise)
        state, sums, watch, path = decoder.new_state(), lane_array(2), Convergence.of(1), np.empty((2, _STEPS, LANES))
        for step in range(_STEPS):
            decoder.step(state)
            staged(sum_variances)(decoder.channel, decoder.extrinsic, code.length, decoder.info_rows, sums)
            path[0, step:], path[1, step:] = sums[0] / code.length, decoder.bit_errors(self._data) / code.info_bits
            if watch.is_over(sums[1:], np.full(LANES, step == 0)).all():
                break
        return path
