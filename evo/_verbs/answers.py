"""The two halves of the evolution apart: what a decoder answers, and what the estimator makes of the answers.

An *answer* is the variance that a decoder leaves in one copy of a bit, for each of `SHARES`: the part of γ that the
bit's other copies give. The estimator is the evolution's own, with decoders whose answers are held fixed.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from evo._arrays import Floats, from_db
from evo._evolution.corrections import decoder_steps, other_copies
from evo._evolution.decoders import Lookups
from evo._evolution.evolution import Cases, Evolution
from evo._evolution.plan import State
from evo._tables.lookup.decoder_model import GAMMA_DB, extrinsic_snr, row_of

SHARES = np.linspace(0, 1, 129)

# The first finds each copy's share, and the second the estimator's γ. The third allows for the shares having moved.
_PASSES = 3


def answer(codes: Lookups, code: int, gamma: Floats, progress: Floats) -> Floats:
    """`(len(gamma), len(SHARES))`, from a decoder that has made this progress at these γ."""
    side_snr = np.outer(gamma, SHARES)
    if codes.is_finite:
        return decoder_steps.variance_so_far(extrinsic_snr(progress)[:, None], side_snr)
    return other_copies.variance_at_once(codes.transfer[code], row_of(gamma)[:, None], gamma[:, None], side_snr)


def final_answers(codes: Lookups, code: int, steps: int) -> Floats:
    """For each of `GAMMA_DB`, after so many steps there."""
    gamma = from_db(GAMMA_DB)
    progress: Floats = np.zeros(len(gamma))
    for _ in range(steps * codes.is_finite):
        progress = decoder_steps.progress_after_a_step(codes.transfer[code], row_of(gamma), progress, 0 * gamma, 0.0)
    return answer(codes, code, gamma, progress)


class HeldReceiver:
    """A receiver on one case, in which each layer has a decoder of its own that gives one answer at every γ."""

    def __init__(self, evolution: Evolution, case: Cases) -> None:
        code = evolution.plan.code
        by_code = evolution.lookups._asdict().items()
        by_layer: dict[str, Any] = {
            name: each[code] for name, each in by_code if isinstance(each, np.ndarray) and name != "demapper"
        }
        self._answers = np.empty((len(code), 2, len(SHARES)), np.float32)
        lookups = evolution.lookups._replace(**by_layer)._replace(transfer=self._answers, is_finite=False)
        plan = evolution.plan._replace(code=np.arange(len(code)), iterations=_PASSES)
        self._evolution = replace(evolution, plan=plan, lookups=lookups)
        self._case = case

    def state(self, answers: Floats) -> State:
        """Of each layer, from each one's answer."""
        self._answers[:] = answers[:, None]
        return State(*self._evolution.run(self._case)[:, 0, :, 0].astype(float))
