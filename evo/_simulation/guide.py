"""What is expected of a channel before the link is run on it. All contact with the analysis is here."""

from collections.abc import Callable
from functools import partial

import numpy as np

from evo._arrays import Complexes, Floats, Ints, from_db
from evo._design import Design, scheme_of
from evo._design.analysable import analysable, has_analysis
from evo._design.idm import Idm
from evo._evolution.decoders import Decoders
from evo._fading.given import on_channels
from evo._montecarlo.runner import RunOptions
from evo._system.relays import Relays
from evo._system.system import System
from evo._tables.lookup.library import has_table
from evo._tables.lookup.table import table_for
from evo.codes import Code

# A channel's margin is the SNR that it could lose before a layer fails. These edges cut margins into classes, which
# are narrow where a right guide is in doubt. There are 2ⁿ − 1 of them, for bisection.
MARGIN_EDGES_DB = np.array([-6, -3, -1.5, -0.8, -0.3, 0, 0.3, 0.7, 1.2, 2, 3, 4.5, 6.5, 9, 13])
CLASSES = len(MARGIN_EDGES_DB) + 1
_FIRST_EDGE = int(np.flatnonzero(MARGIN_EDGES_DB == 0)[0])

# About what a code loses against capacity. The sampler learns the rest.
_GAP_TO_CAPACITY_DB = 3.0

# From gains that include the SNR, and the estimates' noise, to `(draws, layers)` of error rates.
ErrorRates = Callable[[Complexes, Complexes | None], Floats]


def guide_of(design: Design, ebn0_db: float) -> ErrorRates:
    return partial(_evolution, design, ebn0_db) if _has_quick_analysis(design) else partial(_outage, design)


def codes_without_a_table(design: Design) -> list[Code]:
    """Those that the guide would have to calibrate first."""
    codes = analysable(design).system.decoded_codes if _has_quick_analysis(design) else ()
    return [code for code in codes if not has_table(code)]


def make_tables(design: Design, options: RunOptions) -> None:
    """Here, so that the run's own options hold, and its clock has not started."""
    for code in codes_without_a_table(design):
        table_for(code, options=options)


def relays_of(design: Design) -> Relays[System]:
    scheme = scheme_of(design)
    return scheme.system.relays if isinstance(scheme, Idm) else Relays()


def _has_quick_analysis(design: Design) -> bool:
    """A user's estimator is predicted in NumPy, which would take longer than the frames that it saves."""
    return has_analysis(design) and design.estimator == "gaussian"


def classify(
    design: Design, ebn0_db: float, gains: Complexes, estimation_noise: Complexes | None
) -> tuple[Ints, Floats]:
    """Each channel's class of margin, and the share of its layers that is expected to fail."""
    error_rates = guide_of(design, ebn0_db)
    # The link draws the hops itself, so any channel on which the sources alone would fail is at risk.
    gains = relays_of(design).at_worst(gains)
    low, high, lost = np.zeros(len(gains), int), np.full(len(gains), CLASSES - 1), np.zeros(len(gains))
    while len(open_ := np.flatnonzero(low < high)):
        edge = (low + high)[open_] // 2
        weaker = gains[open_] * from_db(-MARGIN_EDGES_DB[edge] / 2)[:, None, None, None]
        rates = error_rates(weaker, None if estimation_noise is None else estimation_noise[open_])
        fails = (1 - rates).prod(axis=1) < 0.5
        low[open_], high[open_] = np.where(fails, low[open_], edge + 1), np.where(fails, edge, high[open_])
        lost[open_] = np.where(edge == _FIRST_EDGE, rates.mean(axis=1), lost[open_])
    return low, lost


def _evolution(design: Design, ebn0_db: float, gains: Complexes, estimation_noise: Complexes | None) -> Floats:
    system = analysable(design).system
    heard = gains * system.path_gain**0.5
    ensemble, rho_db = on_channels(system, Decoders.of(system), heard, system.scale(ebn0_db), estimation_noise)
    return system.transmitter.as_listed(ensemble.evolve(np.arange(len(gains)), rho_db).error)


def _outage(design: Design, gains: Complexes, _: Complexes | None) -> Floats:
    """1 where the mutual information of one user, or of all that share a receiver, is too little for its rate."""
    scheme = scheme_of(design)
    (rx, tx, users), load = scheme.antennas, scheme.load
    # A user at a site of its own could have all the power. Users that take turns have more of it, for less of the time.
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
