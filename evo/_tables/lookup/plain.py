"""A table of error rates alone, with no f, as other tools and papers give them."""

from functools import lru_cache

import numpy as np

from evo._arrays import from_db, to_db
from evo._constellations.curves import demapped_snr, demapper_losses
from evo._tables.lookup.table import TransferTable
from evo._tables.measuring.probes import spread_of_information


@lru_cache(maxsize=32)
def with_all_or_nothing(table: TransferTable, symbol_bits: int) -> TransferTable:
    """As the evolution takes it: against γ, for a decoder that says nothing of a frame that it loses."""
    g = table.data["g"]
    if "gamma_db" in table.data:
        return TransferTable(table.data.assign(f=g), {})
    levels = max(symbol_bits // 2, 1)
    in_a_real_dimension = from_db(table.data["snr_db"]) * (2 if symbol_bits == 1 else 1)
    gamma_db = to_db(demapped_snr(in_a_real_dimension, np.ones(len(g)), demapper_losses(levels)))
    if levels > 1:  # The evolution narrows a waterfall for QAM, and this one is QAM's already.
        threshold_db = float(np.interp(-0.5, -g.cummin(), gamma_db))
        gamma_db = threshold_db + (gamma_db - threshold_db) / spread_of_information(levels, threshold_db)
    return TransferTable(table.data.assign(gamma_db=gamma_db, f=g)[["gamma_db", "f", "g"]], {})
