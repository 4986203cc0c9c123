"""The bound of the IDM-ST paper, (24) and (25), as it is published: for rule (9), with all layers updated at once."""

import numpy as np

from evo._arrays import Floats, from_db, to_db
from evo._curves import solve
from evo._design.idm import Idm
from evo._errors import InputError
from evo._evolution import paper
from evo._evolution.decoders import Decoders
from evo._fading.ensemble import MAX_RHO_DB
from evo._fading.staircase import LOWEST_DB, Fineness, find_steps
from evo._tables.lookup.decoder_model import GAMMA_DB

_FINENESS = Fineness(cell_db=1 / 128, tolerance=1e-3, decades_per_db=2.0, lowest_db=LOWEST_DB)
_BEYOND_ANY_DB = 1000  # Stands for the step at infinity.


def why_not_the_papers_link(idm: Idm) -> str | None:
    """(23) shows equal gains to be the worst case only for the link of the paper's Fig. 1(b)."""
    departures = {
        "several users": idm.antennas.users > 1,
        "superposition": idm.transmitter.sections > 1,
        "a modulation other than QPSK": set(idm.layer_modulations) != {"qpsk"},
        "several receive antennas": idm.rx_antennas > 1,
        "multipath, fading blocks or HARQ": idm.law.grid.size > 1,
        "your own estimator": idm.estimator != "gaussian",
        "errors in the powers": bool(idm.power_error_db),
        "pilots": idm.has_pilots,
        "relays that must decode": bool(idm.system.relays.hops),
    }
    return next((name for name, departs in departures.items() if departs), None)


class PaperBound:
    """FER and SFER at any Eb/N0."""

    def __init__(self, idm: Idm, decoders: Decoders) -> None:
        cause = why_not_the_papers_link(idm) or ("spreading" if idm.transmitter.copies.max() > 1 else None)
        if cause:
            raise InputError(f"paper_bound: (25) does not hold with {cause}; leave it out")
        self._system = idm.system
        self._curves = [decoders.models[code].curves for code in idm.transmitter.code]
        self._f = [each.f_by_share(GAMMA_DB)[:, 0] for each in self._curves]
        self._steps = find_steps(lambda _, rho_db: self._error_rates(from_db(rho_db)), 1, _FINENESS)

    def __call__(self, ebn0_db: float) -> Floats:
        law = self._system.law
        scale = self._system.scale(ebn0_db)
        if not law.fades:
            rho = scale * law.steady_gain
            return self._error_rates(np.clip([rho], *from_db([LOWEST_DB, MAX_RHO_DB])))[0]
        gain = from_db(np.minimum(self._steps.rho_db, _BEYOND_ANY_DB)) / scale
        return paper.fer_bound(gain, self._steps.drop.T, law.gain_cdf)

    def required_ebn0_db(self, target: float, column: int) -> float:
        return solve(lambda ebn0_db: self(ebn0_db)[column], target)

    def _error_rates(self, rho: Floats) -> Floats:
        """The powers sum to 1, so with unit noise, λ is ρ."""

        def f(gamma: Floats) -> Floats:
            each = zip(to_db(gamma.T), self._f, strict=True)
            return np.column_stack([np.interp(gamma_db, GAMMA_DB, table) for gamma_db, table in each])

        def g(gamma: Floats) -> Floats:
            return np.column_stack(
                [own.g(gamma_db) for gamma_db, own in zip(to_db(gamma.T), self._curves, strict=True)]
            )

        powers = self._system.transmitter.power
        fer = paper.worst_fer(
            rho, self._system.law.antennas.tx, powers, 1.0, f, g, self._system.receivers[0].iterations
        )
        sfer = -np.expm1(np.log1p(-np.minimum(fer, np.nextafter(1, 0))).sum(axis=1))
        return np.column_stack([fer.mean(axis=1), sfer])
