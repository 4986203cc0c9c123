"""Measuring a code's table."""

import json
from typing import Any

import numpy as np
import pandas as pd

from evo._errors import InputError
from evo._montecarlo.runner import RunOptions
from evo._settings import digest, identity, plain
from evo._tables.measuring.floor import union_bound
from evo._tables.measuring.probes import misscaling_losses_db
from evo._tables.measuring.survey import check_it_decodes, surveying
from evo._tables.storing.table_file import FLOOR_COLUMN, MISSCALING_KEYS, Rows
from evo._version import PROVENANCE
from evo.codes import Code

DEFAULT_RESOLUTION = 1e-3  # In fading, lower values of g hardly count.
DEFAULT_ITERATIONS = 40  # The paper's.

_LONGEST_SETTINGS = 2000  # Characters in a table's header. A digest stands for a large matrix or interleaver.


def measure(
    code: Code,
    options: RunOptions,
    resolution: float = DEFAULT_RESOLUTION,
    iterations: int = DEFAULT_ITERATIONS,
    effort: float = 1.0,
) -> Rows:
    """With no more than the usual `effort` and resolution, the tail gets only the frames that place the waterfall."""
    with surveying(code, iterations, options, effort) as survey:
        survey.follow_to(max(resolution, DEFAULT_RESOLUTION))
        if survey.halted:
            cause = "max_seconds: the time ran out" if survey.halted == "time" else "scheduler: it was lost"
            raise InputError(f"{cause} before the waterfall was mapped; run it for longer, with `resume`")
        f_at_clearing = survey.pooled.f_at_clearing
        if effort > 1 or resolution < DEFAULT_RESOLUTION:
            survey.follow_to(resolution, seeks_floor=True)
    data = survey.pooled.rows()
    check_it_decodes(data["gamma_db"].iloc[-1], data["g"].iloc[-1])
    floor = union_bound(code, data["gamma_db"].to_numpy())
    if floor is not None:
        data[FLOOR_COLUMN] = floor

    info = of_the_code(code) | {"iterations": survey.iterations, "seed": options.seed, "resolution": resolution}
    info |= {"stop": survey.halted or "resolution", "sampling": "stratified"} | PROVENANCE
    info |= zip(MISSCALING_KEYS, misscaling_losses_db(code, _threshold_db(data)), strict=True)
    if f_at_clearing:
        info["f_at_clearing"] = float(f"{f_at_clearing:.4g}")
    return Rows(data, info)


def of_the_code(code: Code) -> dict[str, Any]:
    settings = plain(code)
    return {
        "code": settings if len(json.dumps(settings)) <= _LONGEST_SETTINGS else identity(code),
        "fingerprint": digest(identity(code)),
        "info_bits": code.info_bits,
        "length": code.length,
    }


def _threshold_db(data: pd.DataFrame) -> float:
    return float(np.interp(-0.5, -data["g"].cummin(), data["gamma_db"]))
