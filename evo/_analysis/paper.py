"""The bound of the IDM-ST paper, (24) and (25), as it is published: for rule (9), with all layers updated at once."""

import numpy as np

from evo._analysis.ensemble import MAX_RHO_DB
from evo._analysis.staircase import LOWEST_DB, Fineness, find_steps
from evo._arrays import Floats, from_db, to_db
from evo._calibration.decoder_model import GAMMA_DB
from evo._calibration.decoders import Decoders
from evo._design.curves import solve
from evo._design.idm import Idm
from evo._errors import InputError

_FINENESS = Fineness(cell_db=1 / 128, tolerance=1e-3, decades_per_db=2.0, lowest_db=LOWEST_DB)


def why_not_the_papers_link(idm: Idm) -> str | None:
    """(23) shows equal gains to be the worst case only for the link of the paper's Fig. 1(b)."""
    departures = {
        "several users": idm.antennas.users > 1,
        "superposition": idm.transmitter.sections > 1,
        "a modulation other than QPSK": set(idm.layer_modulations) != {"qpsk"},
        "several receive antennas": idm.rx_antennas > 1,
        "multipath, fading blocks or HARQ": idm.law.grid.size > 1,
        "pilots": bool(idm.pilots),
        "relays that must decode": bool(idm.system.hops),
    }
    return next((name for name, departs in departures.items() if departs), None)


class PaperBound:
    """FER and SFER at any Eb/N0."""

    def __init__(self, idm: Idm, decoders: Decoders) -> None:
        if cause := why_not_the_papers_link(idm) or ("spreading" if idm.transmitter.copies.max() > 1 else None):
            raise InputError(f"paper_bound: (25) does not hold with {cause}; leave it out")
        self._idm, self._law = idm, idm.law
        curves = [decoders.models[code].curves for code in idm.transmitter.code]
        self._f = [each.f_by_share(GAMMA_DB)[:, 0] for each in curves]
        self._g = [each.g for each in curves]
        self._steps = find_steps(lambda _, rho_db: self._error_rates(rho_db), 1, _FINENESS)

    def __call__(self, ebn0_db: float) -> Floats:
        """(24): the integral of g(γ) over the law of λ. Each step of g counts where λ·P/σ² lies below it."""
        scale = self._idm.system.scale(ebn0_db)
        if (gains := self._law.fixed_gains) is not None:
            rho_db = to_db(scale * (abs(gains) ** 2).sum() + from_db(LOWEST_DB))
            return np.asarray(self._error_rates(np.array([min(rho_db, MAX_RHO_DB)]))[0])
        gain = from_db(np.minimum(self._steps.rho_db, 1000)) / scale
        return np.asarray(self._steps.drop @ self._law.gain_cdf(gain))

    def required_ebn0_db(self, target: float, column: int) -> float:
        return solve(lambda ebn0_db: self(ebn0_db)[column], target)

    def _error_rates(self, rho_db: Floats) -> Floats:
        """(25), with every term over λ·P. So the powers p sum to 1, and the noise is 1/ρ."""
        p = self._idm.transmitter.power[:, None]
        antennas = self._idm.tx_antennas
        noise = from_db(-rho_db)
        f = np.ones((len(p), len(rho_db)))
        for _ in range(self._idm.iterations):
            gamma = p / ((p * f).sum(axis=0) - p * f / antennas + noise)
            gamma_db = to_db(gamma)
            f = np.array([np.interp(own, GAMMA_DB, table) for own, table in zip(gamma_db, self._f, strict=True)])
        g = np.array([curve(own) for own, curve in zip(gamma_db, self._g, strict=True)])
        fer = g.mean(axis=0)
        sfer = -np.expm1(np.log1p(-np.minimum(g, 1 - 1e-16)).sum(axis=0))
        return np.column_stack([fer, sfer])
