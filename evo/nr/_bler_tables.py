"""Tables of BLER against SNR, for simulators that cannot call Python."""

from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from evo._arguments import as_array, decibels, whole
from evo._arrays import Floats, from_db
from evo._errors import InputError
from evo._progress import Progress
from evo.codes._nr.sizes import SUBCARRIERS_PER_PRB, modulation_and_rate, schemes_of
from evo.nr._abstraction import Abstraction, Blocks
from evo.nr._grants import MOST_LAYERS, MOST_PRBS

_USUAL_PRBS = (1, 2, 4, 8, 16, 25, 52, 106, 273)
_COARSE_DB = np.arange(-30, 50, 0.5)
_STEP_DB = 0.05
_LEAST_RATE = 1e-4  # A curve's own points run from this much under 1, down to this.
_MOST_ROWS = 10**7


def bler_tables(
    mcs_table: int = 1,
    *,
    mcs: ArrayLike | None = None,
    prbs: ArrayLike = _USUAL_PRBS,
    snr_db: ArrayLike | None = None,
    mimo_layers: int = 1,
    symbols: int = 14,
    dmrs_per_prb: int = 12,
    sweeps: int = 3,
    progress: bool = True,
) -> pd.DataFrame:
    """The BLER of a first transmission over AWGN, with a row for each MCS, number of PRBs and SNR.

    The SNR is that of a symbol. By default every MCS is there, and each curve has points 0.05 dB apart across its own
    waterfall. The other arguments are those of `Abstraction`.

    >>> nr.bler_tables(mcs=9, prbs=4, snr_db=[3, 4, 5])[["info_bits", "snr_db", "bler"]].round(1)
       info_bits  snr_db  bler
    0        848     3.0   0.5
    1        848     4.0   0.0
    2        848     5.0   0.0
    """
    link = Abstraction(mcs_table, sweeps)
    highest = sum(rate > 0 for _, rate in schemes_of(mcs_table)) - 1
    indices = _wholes("mcs", range(highest + 1) if mcs is None else mcs, 0, highest)
    grants = list(product(indices, _wholes("prbs", prbs, 1, MOST_PRBS)))
    layers = whole("mimo_layers", mimo_layers, 1, MOST_LAYERS)
    grid: dict[str, Any] = {
        "symbols": whole("symbols", symbols),
        "dmrs_per_prb": whole("dmrs_per_prb", dmrs_per_prb, 0),
    }
    asked_db = None if snr_db is None else decibels("snr_db", snr_db)
    if asked_db is not None and len(grants) * len(asked_db) > _MOST_ROWS:
        raise InputError(f"snr_db: the table would have over {_MOST_ROWS:,} rows; ask for fewer points or sizes")

    def send(index: int, size: int, at_db: Floats) -> Blocks:
        return link(np.broadcast_to(from_db(at_db)[:, None, None], (len(at_db), size, layers)), index, **grid)

    curves: list[pd.DataFrame] = []
    with Progress("Tabulating", progress) as bar:
        for index, size in grants:
            bar.update(len(curves) / len(grants), f"MCS {index}")
            at_db = _across_the_waterfall(send(index, size, _COARSE_DB).bler) if asked_db is None else asked_db
            found = send(index, size, at_db)
            grant = {"mcs_table": mcs_table, "mcs": index, "prbs": size, "mimo_layers": layers} | grid
            symbol_bits = modulation_and_rate(mcs_table, index)[0]
            length = size * layers * symbol_bits * (SUBCARRIERS_PER_PRB * symbols - dmrs_per_prb)
            grant |= {"sweeps": sweeps, "bits_per_symbol": symbol_bits, "length": length}
            curves.append(pd.DataFrame(grant | {"info_bits": found.info_bits, "snr_db": at_db, "bler": found.bler}))
    return pd.concat(curves, ignore_index=True)


def _across_the_waterfall(coarse: Floats) -> Floats:
    first = max(int(np.sum(coarse > 1 - _LEAST_RATE)) - 1, 0)
    last = min(int(np.sum(coarse > _LEAST_RATE)), len(coarse) - 1)
    steps = np.arange(round(_COARSE_DB[first] / _STEP_DB), round(_COARSE_DB[last] / _STEP_DB) + 1)
    return (steps * _STEP_DB).round(2) if len(steps) > 1 else _COARSE_DB[[0, -1]]


def _wholes(name: str, values: Any, low: int, high: int) -> list[int]:
    listed = as_array(name, values).ravel().tolist()
    if not listed:
        raise InputError(f"{name}: give at least one value")
    return list(dict.fromkeys(whole(name, each, low, high) for each in listed))
