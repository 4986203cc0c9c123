"""The two halves of the evolution apart: what a decoder answers, and what the estimator makes of the answers.

An *answer* is the variance that a decoder leaves in one copy of a bit, for each of `SHARES`: the part of γ that the
bit's other copies give. The estimator is the evolution's own kernel, with decoders whose answers are held fixed.
"""

from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
from scipy.ndimage import map_coordinates

from evo._analysis.receiving import Receiving
from evo._analysis.recursion import Cases
from evo._arrays import Floats, from_db, to_db
from evo._calibration import gaussian
from evo._calibration.decoder_model import GAMMA_DB, LOWEST_DB, ROWS_PER_DB, extrinsic_snr
from evo._calibration.decoders import Lookups

SHARES = np.linspace(0, 1, 129)

# The first finds each copy's share, and the second the estimator's γ. The third allows for the shares having moved.
_PASSES = 3


def answer(codes: Lookups, code: int, gamma: Floats, progress: Floats) -> Floats:
    """`(len(gamma), len(SHARES))`, from a decoder that has made this progress at these γ."""
    if not codes.is_finite:
        return _read(codes.transfer[code], gamma[:, None], SHARES)
    extrinsic = extrinsic_snr(progress)
    return np.asarray(np.exp(np.interp(extrinsic[:, None] + np.outer(gamma, SHARES), *_log_variance())))


def final_answers(codes: Lookups, code: int, steps: int) -> Floats:
    """For each of `GAMMA_DB`, after so many steps there."""
    gamma, progress = from_db(GAMMA_DB), np.zeros(len(GAMMA_DB))
    for _ in range(steps * codes.is_finite):
        progress = np.maximum(progress, _read(codes.transfer[code], gamma, progress))
    return answer(codes, code, gamma, progress)


class HeldReceiver:
    """A receiver on one case, in which each layer has a decoder of its own that gives one answer at every γ."""

    def __init__(self, receiving: Receiving, cases: Cases) -> None:
        codes, code = receiving.lookups, receiving.plan.code
        tables = {name: each for name, each in codes._asdict().items() if isinstance(each, np.ndarray)}
        own: dict[str, Any] = {name: each[code] for name, each in tables.items() if name != "demapper"}
        self._answers = own["transfer"] = np.empty((len(code), 2, len(SHARES)), np.float32)
        plan = receiving.plan._replace(code=np.arange(len(code)), iterations=_PASSES)
        self._receiving = replace(receiving, plan=plan, lookups=codes._replace(**own, is_finite=False))
        self._case = cases

    def state(self, answers: Floats) -> Floats:
        """`(layers, STATE_ROWS)`, from each layer's answer."""
        self._answers[:] = answers[:, None]
        return self._receiving.evolve(self._case)[0, ..., 0, 0].T


def _read(table: Floats, gamma: Floats, column: Floats) -> Floats:
    """As the kernel does. `column` runs from 0 to 1."""
    places = np.broadcast_arrays((to_db(gamma + 1e-30) - LOWEST_DB) * ROWS_PER_DB, column * (table.shape[1] - 1))
    return np.asarray(map_coordinates(table, places, order=1, mode="nearest"), float)


@cache
def _log_variance() -> tuple[Floats, Floats]:
    snr = gaussian.MAX_SNR * np.linspace(0, 1, 400) ** 2
    return snr, np.log(gaussian.variance(snr))
