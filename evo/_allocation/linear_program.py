"""A first guess at the powers of many layers: IDMA's linear program, on the mean model without fading.

Over power levels pₘ with counts nₘ, in units of the noise, minimise Σnₘpₘ such that Σnₘ = K and an iteration always
removes a share δ of the interference, which with the noise is I: Σnₘpₘ·f(pₘ/I) ≤ (1 − δ)·(I − 1).
"""

from collections.abc import Iterator

import numpy as np

from evo._arrays import Floats, from_db, to_db
from evo._design.idm import Idm
from evo._tables.lookup.decoder_model import DecoderModel

_PACES = (0.02, 0.04, 0.07, 0.12, 0.2)  # Values of δ, which suit from hundreds of iterations down to tens.
_LEVELS = 80  # About 1 dB apart at the widest span.
_DB_PER_BIT = 6.0  # Twice what capacity asks for each bit, so that any ladder fits...
_WIDEST_SPAN_DB = 90.0  # ...within the powers that a design may have.
_DEVIATIONS = 3  # The weakest layer clears its threshold by this much of the spread between frames.
_LEAST_INTERFERENCE_DB = 0.5  # Over the noise. No share of less than this needs removing.


def programmed_levels_db(idm: Idm, model: DecoderModel) -> Iterator[Floats]:
    """For several values of δ, each layer's power, strongest first."""
    from scipy.optimize import linprog

    sent = idm.transmitter
    layers = idm.layers
    copies = sent.copies.mean() * sent.antenna.shape[1] / sent.sections
    share = 1 - 1 / copies if idm.feedback == "full" else 0.0
    gain_db = to_db(copies / sent.antenna.shape[1])
    least_db = model.threshold_db + _DEVIATIONS * model.spread_db
    span_db = min(_DB_PER_BIT * (1 + idm.rate), _WIDEST_SPAN_DB)
    level_db = least_db - gain_db + np.linspace(0, span_db, _LEVELS)
    interference = from_db(np.linspace(_LEAST_INTERFERENCE_DB, span_db + to_db(layers), 2 * _LEVELS))[:, None]
    by_share = model.curves.f_by_share(level_db + gain_db - to_db(interference))
    left = from_db(level_db) / interference * by_share[..., round(share * (by_share.shape[-1] - 1))]
    for pace in _PACES:
        allowed = (1 - pace) * (1 - 1 / interference[:, 0])
        found = linprog(from_db(level_db - level_db[0]), left, allowed, np.ones((1, _LEVELS)), [layers])
        if found.success:
            yield level_db[np.searchsorted(found.x.cumsum(), np.arange(layers, 0, -1) - 0.5)]
