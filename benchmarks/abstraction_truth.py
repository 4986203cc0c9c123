"""Cases for the link abstraction, and the SNR at which a bit-level link meets a BLER on each."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import log_ndtr, ndtri

import evo
from evo._arrays import from_db
from evo.channels._tdl import FIXED_TAPS

TARGETS = 0.1, 0.01
SPACING_HZ = 30e3
BITS_AT_ONCE = 2**22

# From each frame's SNR in dB, to whether it was lost.
Link = Callable[[np.ndarray], np.ndarray]


class Case(NamedTuple):
    mcs_table: int
    mcs: int
    sinr: np.ndarray  # `(rounds, prbs, layers)`, at an SNR of 0 dB.
    sweeps: int = 3

    @property
    def block(self) -> evo.codes.NrTransportBlock:
        _, prbs, layers = self.sinr.shape
        grant = {"mcs_table": self.mcs_table, "mcs": self.mcs, "prbs": prbs, "mimo_layers": layers}
        return evo.codes.NrTransportBlock(**grant, sweeps=self.sweeps)

    @property
    def by_symbol(self) -> np.ndarray:
        """For one OFDM symbol of each round."""
        return np.repeat(self.sinr, 12, axis=1).ravel()

    def predicted_db(self, rates: tuple[float, ...] = TARGETS) -> np.ndarray:
        link = evo.nr.Abstraction(self.mcs_table, self.sweeps)
        snr_db = np.arange(-35, 60, 0.025)
        state = None
        for sinr in self.sinr:
            found = link(from_db(snr_db)[:, None, None] * sinr, self.mcs, previous=state)
            state = found.state
        return np.interp(-ndtri(rates), np.maximum.accumulate(-ndtri(found.bler.clip(1e-99, 1 - 1e-12))), snr_db)

    def link(self, rng: np.random.Generator) -> Link:
        """`transmit` and `receive`. The layers' symbols follow each other on one antenna, in the standard's order."""
        block = self.block
        sizes = {
            key: getattr(block, key) for key in ("info_bits", "length", "bits_per_symbol", "target_rate", "sweeps")
        }
        design = evo.Design(
            tx_antennas=1,
            code=evo.codes.NrTransportBlock(**sizes),
            redundancy_versions=[0, 2, 3, 1][: len(self.sinr)],
            interleave=False,
            scramble=True,
            receiver="linear",
            iterations=10,
        )

        def lost(snr_db: np.ndarray) -> np.ndarray:
            bits = rng.integers(2, size=(len(snr_db), 1, block.info_bits), dtype=np.uint8)
            x = evo.transmit(design, bits)
            variance = 1 / np.outer(from_db(snr_db), self.by_symbol)
            by_round = variance.reshape(len(x), len(self.sinr), 1, -1)
            noise = rng.standard_normal((*x.shape, 2), np.float32).view(np.complex64)
            y = x + (noise.reshape(*by_round.shape[:2], -1, by_round.shape[3]) * np.sqrt(by_round / 2)).reshape(x.shape)
            return (evo.receive(design, y, np.ones((len(x), 1, 1)), variance).bits != bits).any(axis=(1, 2))

        return lost


def faded(rng: np.random.Generator, profile: str, prbs: int, layers: int = 1, branches: int = 1) -> np.ndarray:
    """`(prbs, layers)` of SINRs with a mean of 1 over the fading. Each layer combines so many branches."""
    delays_ns, powers_db = np.transpose(FIXED_TAPS[profile])
    powers = from_db(powers_db) / from_db(powers_db).sum()
    taps = np.sqrt(powers / 2)[:, None] * (rng.standard_normal((len(powers), layers * branches, 2)) @ [1, 1j])
    gains = np.exp(-2j * np.pi * np.outer(np.arange(prbs) * 12 * SPACING_HZ, delays_ns * 1e-9)) @ taps
    return (abs(gains) ** 2).reshape(prbs, layers, branches).mean(axis=2)


def measured_db(link: Link, start_db: np.ndarray, bits: int, frames: int) -> np.ndarray:
    """`(targets, 2)`: the SNR for each of `TARGETS`, and its standard error.

    `start_db`, at those targets, only says where to look first. Each stage is placed by the frames before it.
    """
    rng = np.random.default_rng(0)
    probits = -ndtri(TARGETS)
    width_db = max(np.diff(start_db)[0] / np.diff(probits)[0], 0.03)
    curve = np.array([start_db[0], np.log(width_db), 0.0])
    snr_db, lost = np.empty(0), np.empty(0, bool)
    for share, (low, high) in ((1 / 6, (-5, 3)), (1 / 6, (-2, 1.3)), (2 / 3, (-0.9, 1.4))):
        count = -(-int(share * frames) // 16) * 16
        new_db = curve[0] + np.exp(curve[1]) * rng.uniform(low, high, count)
        at_once = max(BITS_AT_ONCE // bits // 16, 1) * 16
        lost = np.concatenate([lost, *(link(new_db[first : first + at_once]) for first in range(0, count, at_once))])
        snr_db = np.append(snr_db, new_db)
        curve, covariance = _fitted(snr_db, lost, curve, probits[0])

    def at_targets(each: np.ndarray) -> np.ndarray:
        beyond = probits - probits[0]
        return each[0] + np.exp(each[1]) * beyond * (1 + each[2] * beyond)

    slopes = np.transpose([(at_targets(curve + 1e-4 * unit) - at_targets(curve)) / 1e-4 for unit in np.eye(3)])
    return np.transpose([at_targets(curve), np.sqrt(np.diag(slopes @ covariance @ slopes.T))])


def _fitted(snr_db: np.ndarray, lost: np.ndarray, start: np.ndarray, probit: float) -> tuple[np.ndarray, np.ndarray]:
    """The SNR as a parabola in the probit, by maximum likelihood: its value at `probit`, ln of its slope, its bend."""
    scale = np.array([np.exp(start[1]), 1, 1])

    def cost(step: np.ndarray) -> float:
        centre_db, log_width, bend = start + scale * step
        x = (snr_db - centre_db) / np.exp(log_width)
        z = probit + 2 * x / (1 + np.sqrt(np.maximum(1 + 4 * bend * x, 0.05)))
        priors = (step[0] / 10) ** 2 + step[1] ** 2 + (bend / 0.1) ** 2
        return priors / 2 - log_ndtr(np.where(lost, -z, z)).sum()

    best = minimize(cost, np.zeros(3), method="Nelder-Mead", options={"initial_simplex": 0.2 * np.eye(4, 3)}).x
    steps = 0.01 * np.eye(3)
    curvature = [
        [cost(best + a + b) - cost(best + a - b) - cost(best - a + b) + cost(best - a - b) for a in steps]
        for b in steps
    ]
    return start + scale * best, np.linalg.inv(np.array(curvature) / (4 * 0.01**2)) * np.outer(scale, scale)
