"""A rough table in a fraction of a second, for screening codes before any is calibrated.

A short code of the same kind is surveyed with little effort. Its decoder's paths serve any length, and the waterfall's
width follows from that length. Only a high floor is seen.
"""

from functools import lru_cache

import numpy as np
from scipy.special import ndtr

from evo._arrays import from_db
from evo._llr import dispersion_db
from evo._montecarlo.runner import RunOptions
from evo._tables.lookup.table import TransferTable
from evo._tables.measuring.measure import DEFAULT_ITERATIONS
from evo._tables.measuring.probes import USUAL_LOSSES_DB
from evo._tables.measuring.survey import surveying
from evo._tables.storing.table_file import MISSCALING_KEYS, Rows, step_columns
from evo.codes import Code

SKETCHED_BITS = 2048  # Long enough for a frame's path to be typical.

_EFFORT = 1 / 6  # A threshold to about 0.02 dB.
_RESOLUTION = 0.1  # The tail is not needed.
_WATERFALL_OVER_DISPERSION = 1.25  # From 1.05 to 1.5 in the shipped tables.
_FLOOR_FROM_WIDTHS = 4  # Failures this far above the threshold are a floor...
_FLOOR_FALL = 10  # ...which is taken to fall by no more than this in a row.
_NEGLIGIBLE = 1e-20  # Keeps ln g finite.
_USUAL_F_AT_CLEARING = 1e-3  # If no frame was seen to clear.


def sketch(short: Code, code: Code) -> TransferTable:
    """For `code`, from a `short` one of its kind."""
    rows, found = _short_rows(short)
    above_db = rows["gamma_db"] - found["threshold_db"]
    spread_db, short_spread_db = (dispersion_db(from_db(found["threshold_db"]), each.length) for each in (code, short))
    waterfall = ndtr(-above_db / (_WATERFALL_OVER_DISPERSION * spread_db)).clip(_NEGLIGIBLE)
    floor = rows["g"] * (above_db > _FLOOR_FROM_WIDTHS * _WATERFALL_OVER_DISPERSION * short_spread_db)
    g = np.max([waterfall, floor, floor.shift(fill_value=0) / _FLOOR_FALL], axis=0)

    errors = g / _NEGLIGIBLE**0.5  # As if counted without error.
    wrong_bits = rows["bit_errors"] / rows["frame_errors"].clip(lower=1) * code.info_bits / short.info_bits
    steps = step_columns(DEFAULT_ITERATIONS)
    data = rows[["gamma_db", *steps]].assign(
        f=rows[steps[-1]], g=g, frame_errors=errors, bit_errors=errors * wrong_bits
    )
    data["f_spread"] = -np.gradient(data["f"], data["gamma_db"]) * spread_db
    info = {"info_bits": code.info_bits, "length": code.length, "iterations": DEFAULT_ITERATIONS}
    return TransferTable(data, found | info | dict(zip(MISSCALING_KEYS, USUAL_LOSSES_DB, strict=True)))


@lru_cache(maxsize=128)
def _short_rows(code: Code) -> Rows:
    with surveying(code, DEFAULT_ITERATIONS, RunOptions(progress=False), _EFFORT) as survey:
        survey.follow_to(_RESOLUTION)
    pooled = survey.pooled
    found = {
        "threshold_db": pooled.waterfall.gamma_db_at(0),
        "f_at_clearing": pooled.f_at_clearing or _USUAL_F_AT_CLEARING,
    }
    return Rows(pooled.rows().assign(g=pooled.raw_g), found)
