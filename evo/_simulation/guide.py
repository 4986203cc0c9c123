"""What is expected of a channel before the link is run on it. All contact with the analysis is here."""

from collections.abc import Callable
from functools import partial

import numpy as np

from evo._analysis.ensemble import analysable, has_analysis
from evo._analysis.predict import layer_error_rates
from evo._arrays import Complexes, Floats, Ints, from_db
from evo._calibration.library import has_table
from evo._calibration.table import table_for
from evo._design import Design, scheme_of
from evo._montecarlo.runner import RunOptions
from evo.codes import Code

# A channel's margin is the SNR that it could lose before a layer fails. These edges cut margins into classes, which
# are narrow where a right guide is in doubt. There are 2ⁿ − 1 of them, for bisection.
MARGIN_EDGES_DB = np.array([-6, -3, -1.5, -0.8, -0.3, 0, 0.3, 0.7, 1.2, 2, 3, 4.5, 6.5, 9, 13])
CLASSES = len(MARGIN_EDGES_DB) + 1
_FIRST_EDGE = int(np.flatnonzero(MARGIN_EDGES_DB == 0)[0])

# About what a code loses against capacity. The sampler learns the rest.
_GAP_TO_CAPACITY_DB = 3.0

# From gains that include the SNR, and the pilots' noise, to `(draws, layers)` of error rates.
ErrorRates = Callable[[Complexes, Complexes | None], Floats]


def guide_of(design: Design, ebn0_db: float) -> ErrorRates:
    return partial(_evolution, design, ebn0_db) if has_analysis(design) else partial(_outage, design)


def codes_without_a_table(design: Design) -> list[Code]:
    """Those that the guide would have to calibrate first."""
    receivers = analysable(design).system.receivers if has_analysis(design) else ()
    return [
        code for code in dict.fromkeys(c for each in receivers for c in each.hears.mother_codes) if not has_table(code)
    ]


def make_tables(design: Design, options: RunOptions) -> None:
    """Here, so that the run's own options hold, and its clock has not started."""
    for code in codes_without_a_table(design):
        table_for(code, workers=options.workers, progress=options.progress)


def relays_decode(design: Design) -> bool:
    return getattr(design.channel, "hop_gain_db", None) is not None


def classify(design: Design, ebn0_db: float, gains: Complexes, pilot_noise: Complexes | None) -> tuple[Ints, Floats]:
    """Each channel's class of margin, and the share of its layers that is expected to fail."""
    error_rates = guide_of(design, ebn0_db)
    if relays_decode(design):
        # The link draws the relays' hops itself, so any channel on which the sources alone would fail is at risk.
        gains = gains * (np.arange(gains.shape[-1]) % design.tx_antennas == 0)
    low, high, lost = np.zeros(len(gains), int), np.full(len(gains), CLASSES - 1), np.zeros(len(gains))
    while len(open_ := np.flatnonzero(low < high)):
        edge = (low + high)[open_] // 2
        weaker = gains[open_] * from_db(-MARGIN_EDGES_DB[edge] / 2)[:, None, None, None]
        rates = error_rates(weaker, None if pilot_noise is None else pilot_noise[open_])
        fails = (1 - rates).prod(axis=1) < 0.5
        low[open_], high[open_] = np.where(fails, low[open_], edge + 1), np.where(fails, edge, high[open_])
        lost[open_] = np.where(edge == _FIRST_EDGE, rates.mean(axis=1), lost[open_])
    return low, lost


def _evolution(design: Design, ebn0_db: float, gains: Complexes, pilot_noise: Complexes | None) -> Floats:
    return layer_error_rates(design, gains, ebn0_db, pilot_noise, is_typical=True)


def _outage(design: Design, gains: Complexes, _: Complexes | None) -> Floats:
    """1 where the mutual information of one user, or of all that share a receiver, is too little for its rate."""
    scheme = scheme_of(design)
    (rx, tx, users), load = scheme.antennas, scheme.load
    # In a downlink a user could have all the power. Users that take turns have more of it, for less of the time.
    power = np.repeat(load.path_gains or load.powers, tx) * load.turns / from_db(_GAP_TO_CAPACITY_DB)
    heard = gains[:, scheme.law.grid.sample(scheme.frame_symbols)] * np.sqrt(power)

    def information(columns: Complexes) -> Floats:
        bits = np.linalg.slogdet(np.eye(rx) + columns @ columns.conj().swapaxes(-1, -2))[1] / np.log(2) / load.turns
        bits = bits.reshape(len(bits), scheme.round_count, -1)
        if getattr(scheme, "code", None) is None:
            return np.asarray(bits.min(axis=2).sum(axis=1))
        # Few codes collect all the diversity that there is, so this mean is one that a single deep fade lowers.
        return np.asarray(np.exp(np.log(bits.clip(min=1e-30)).mean(axis=2)).sum(axis=1))

    are_short = [information(heard[..., user * tx : (user + 1) * tx]) < load.rates[user] for user in range(users)]
    if users > 1 and load.turns == 1 and not load.path_gains:
        are_short.append(information(heard) < scheme.rate)
    return np.column_stack(are_short).astype(float)
