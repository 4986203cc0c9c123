"""The gap between a prediction and the bit-level link, to a few hundredths of a dB, by guided simulation."""

import math
from typing import NamedTuple

import evo
from evo._design import scheme_of
from evo._evolution.decoders import Decoders
from evo._montecarlo.intervals import Z95
from evo._montecarlo.runner import RunOptions
from evo._prediction.prediction import Prediction
from evo._simulation.goal import Goal
from evo._simulation.simulate import sampling


class Gap(NamedTuple):
    """Simulated less predicted, at the error rate that the link has where the prediction meets the target."""

    ebn0_db: float
    rate: float
    gap_db: float
    error_db: float  # One standard error.


def gap(design: evo.Design, target: float = 1e-2, metric: str = "fer", frames: int = 3000, seed: int = 1) -> Gap:
    idm = scheme_of(design)
    prediction = Prediction(idm, Decoders.of(idm.system))
    ebn0_db = prediction.required_ebn0_db(target, metric)
    if math.isinf(ebn0_db):
        return Gap(ebn0_db, math.nan, math.nan, math.nan)
    slope = math.log(2) / (ebn0_db - prediction.required_ebn0_db(2 * target, metric))
    goal = Goal(frames, metric=metric)
    with sampling(design, [ebn0_db], goal, "guided", RunOptions(seed, progress=False)) as sampler:
        sampler.measure([ebn0_db], goal)
        rate, low, high = sampler.tally(ebn0_db).rate(metric)
    rate, error = rate or 1 / (frames * idm.layers), (high - low) / (2 * Z95)
    return Gap(ebn0_db, rate, ebn0_db - prediction.required_ebn0_db(min(rate, 0.9), metric), error / rate / slope)
