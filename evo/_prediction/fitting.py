"""Fitting the model to trials of the link.

The *excess* is the dB by which interference, and by which noise, do more harm than the model says. The first changes
the curve's shape and its floor. The second only shifts it, and by a little more or less at each trial.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.special import logit

from evo._arrays import TINY
from evo._errors import InputError
from evo._evolution.decoders import Excess
from evo._fading.columns import FER
from evo._prediction.prediction import Prediction
from evo._prediction.roughness import ROUGH_DB, why_rough
from evo._prediction.trial import Trial

MOST_EXCESS_DB = 2.0

_RAYS_FOR_A_FIT = 768  # Chosen by importance, they show a rate's response to a few percent.
# Standard deviations of the excess of interference and of noise, which hold it where the trials do not.
_USUAL_DB = (0.3, 0.1)
_ROUGH_DB = (1.0, 2 * ROUGH_DB)
_FLOOR_MISFIT = 0.5  # In ln of a floor. No excess explains it all, and the rest is put right afterwards.
_CURVE_MISFIT = 0.1  # The same for a rate on the curve.
_HIGH_FLOOR = 0.3  # If the model has one that the link has not, the shape of its curve is false.
_MOST_STANDARD_ERRORS = 3.5


class Unpredictable(InputError):
    """The link refutes the model."""


def fitted(model: Prediction, trials: tuple[Trial, ...]) -> Prediction:
    """The excess of interference is sought on few rays. That of noise moves no step, so it is quick on all."""
    usual_interference_db, usual_noise_db = _ROUGH_DB if why_rough(model.design) else _USUAL_DB
    on_curve = sorted((trial for trial in trials if trial.is_on_the_curve), key=lambda trial: trial.ebn0_db)
    points_db = [trial.ebn0_db for trial in on_curve]
    quick = model.on_fewer_rays(points_db, _RAYS_FOR_A_FIT) if on_curve else model
    to_all_rays = [model.rate(point, "fer") / max(quick.rate(point, "fer"), TINY) for point in points_db]

    def common_shift(tried: Prediction, factors: list[float]) -> tuple[float, float]:
        def misfit(noise_db: float) -> float:
            rates = np.multiply(factors, [tried.rate(point - noise_db, "fer") for point in points_db])
            return (noise_db / usual_noise_db) ** 2 + sum(map(_squared_misfit, on_curve, rates))

        return _least(misfit)

    def misfit(interference_db: float) -> float:
        squares = (interference_db / usual_interference_db) ** 2
        for floor in (trial for trial in trials if trial.purpose == "floor"):
            fer = replace(model.rates, loss_db=interference_db).without_noise()[FER]
            squares += _squared_misfit(floor, fer, _FLOOR_MISFIT)
        if on_curve:
            squares += common_shift(quick.anchored(Excess(interference_db), trials), to_all_rays)[1]
        return squares

    interference_db, _ = _least(misfit)
    unshifted = model.anchored(Excess(interference_db), trials)
    if not on_curve:
        return unshifted
    common_db, _ = common_shift(unshifted, [1.0] * len(on_curve))

    def own_shift(trial: Trial) -> float:
        def misfit(noise_db: float) -> float:
            fer = unshifted.rate(trial.ebn0_db - noise_db, "fer")
            return ((noise_db - common_db) / usual_noise_db) ** 2 + _squared_misfit(trial, fer)

        return _least(misfit)[0]

    # The model's own Eb/N0 must not fall as the link's rises.
    of_model_db = np.maximum.accumulate([trial.ebn0_db - own_shift(trial) for trial in on_curve])
    noise_db = tuple((points_db - of_model_db).tolist())
    return unshifted.anchored(Excess(interference_db, noise_db, tuple(points_db)), trials)


def check_it_agrees(prediction: Prediction) -> None:
    checks = [(each, prediction.rate(each.ebn0_db, "fer"), _CURVE_MISFIT) for each in prediction.curve_trials]
    if prediction.floor_trial and (own_floor := prediction.sampling.rates.floor[FER]) > _HIGH_FLOOR:
        checks.append((prediction.floor_trial, own_floor, _FLOOR_MISFIT))
    for trial, fer, allowed in checks:
        if _squared_misfit(trial, fer, allowed) > _MOST_STANDARD_ERRORS**2:
            cause = why_rough(prediction.design) or "a tunnel this narrow"
            raise Unpredictable(
                f"design: the SNR evolution does not hold here, for {cause}: at Eb/N0 = {trial.ebn0_db:g} dB the "
                f"link's FER is {trial.fer:.2g}, and the model's comes no nearer than {fer:.2g}; use simulate"
            )


def _least(misfit: Callable[[float], float]) -> tuple[float, float]:
    """Where it is, and its value."""
    from scipy.optimize import minimize_scalar

    best = minimize_scalar(misfit, bounds=(-MOST_EXCESS_DB, MOST_EXCESS_DB), options={"xatol": 0.01})
    return float(best.x), float(best.fun)


def _squared_misfit(trial: Trial, fer: float, allowed: float = 0.0) -> float:
    """In standard errors of the log odds. Half an error on either side keeps those finite."""
    half = 0.5 / trial.super_frames
    predicted, measured = logit((np.clip([fer, trial.fer], 0, 1) + half) / (1 + 2 * half))
    variance = 1 / (trial.errors + 0.5) + 1 / (trial.super_frames * (1 - trial.fer) + 0.5)
    return float((predicted - measured) ** 2 / (variance + allowed**2))
