"""Where the model is rough, or a narrow tunnel magnifies its error, the link is measured.

One trial has no noise to speak of, and gives the floor. One is on the curve, near the target, and one in its tail. Two
numbers are fitted to them, the *excess*: the dB by which interference and noise each do more harm than the model says.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np
from scipy.special import logit

from evo._arrays import TINY
from evo._curves import FLOOR_DB
from evo._design import Metric
from evo._design.curves import outage_ebn0_db
from evo._errors import InputError
from evo._evolution.decoders import Excess
from evo._fading.columns import FER, SFER
from evo._montecarlo.runner import RunOptions
from evo._prediction.error_budget import NINE_IN_TEN, ErrorBudget
from evo._prediction.prediction import Prediction
from evo._prediction.roughness import ROUGH_DB, why_rough
from evo._prediction.trial import Trial, most_frames, run_trial
from evo.codes import Measured

# Over the Eb/N0 at which half of the channels are in outage, or over 40 dB. Fading then loses a frame in a million.
_NOISELESS_DB = 60
_HIGHEST_OUTAGE_DB = 40
_FLOOR_DOUBT = 5.0  # A real floor can be so many times the one that the model has after its probe.
_SHORT_FRAME_BITS = 256  # In interference, such frames can stall where the model has no floor at all...
_FLOOR_OF_SHORT_FRAMES = 1.8e-4  # ...about this often.
_TELLING_SHARE = 0.2  # Of a rate. A lower floor, or a smaller doubt, changes nothing that a plot would show.
_FEWEST_ERRORS = 3  # A trial that cannot see so many says nothing of a floor...
_ERRORS_ON_THE_CURVE = 200  # ...and the others move up the curve until they can see so many.
_ERRORS_IN_THE_TAIL = 50
_FEWEST_ERRORS_ON_THE_CURVE = 15
_STEPS_DB = (0.5, 2, 8, 16, 16, 16, 16, 16)  # Or less, once the curve is bracketed.
_PRECISION_ON_THE_CURVE = 0.035  # In Rayleigh fading, that is 0.15 dB.
_LEAST_FLOOR_OF_A_ROUND = 2e-3  # A lower one does not show in the throughput.
_TRIALS_APART = 4.0  # The least ratio of their rates.
_HIGHEST_TRIAL_RATE = 0.3  # Above this, a curve flattens.
_DOUBTFUL_DB = 0.2  # The model's uncertainty, past which a trial is worth its time.
_WIDEST_STEP_DB = 2.0  # Between the Eb/N0 of trials.
_RAYS_FOR_A_FIT = 768  # Chosen by importance, they show a rate's response to a few percent.
_HOPELESS_FER = 0.9  # Whatever the excess, such a floor is right to a tenth.
_MOST_EXCESS_DB = 2.0
_USUAL_EXCESS = Excess(0.3, 0.1)  # Standard deviations, which hold it where the trials do not.
_ROUGH_EXCESS = Excess(1.0, 2 * ROUGH_DB)
_FLOOR_MISFIT = 0.5  # In ln of a floor. No excess explains it all, and the rest is put right afterwards.
_CURVE_MISFIT = 0.1  # The same for a rate on the curve.
_MOST_STANDARD_ERRORS = 3.5


class Unpredictable(InputError):
    """The link refutes the model."""


def anchored(
    model: Prediction, target: float, metric: Metric, options: RunOptions, also_db: Iterable[float] = ()
) -> Prediction:
    """The model itself, unless it is in doubt at `target` or at the points `also_db`."""
    idm = model.design
    has_no_link = any(isinstance(code, Measured) for code in idm.transmitter.codes)
    if has_no_link or model.decoders.name == "mean" or not model.decoders.have_steps:
        return model
    required_db = min(model.required_ebn0_db(target, metric), FLOOR_DB)
    last_db = min(max(also_db, default=required_db), FLOOR_DB)
    least_rate = min(model.rate(point, "fer") for point in [required_db, last_db])

    if FLOOR_DB in (required_db, last_db):  # That floor may be false.
        least_rate = min(least_rate, target)

    floor = _floor_trial(model, least_rate, options) if _may_have_a_floor(model, least_rate) else None
    prediction = _fitted(model, floor, ()) if floor else model
    on_curve: tuple[Trial, ...] = ()
    required_db = prediction.required_ebn0_db(target, metric)
    trial_db = _doubtful_point(model, prediction, metric, required_db, _ERRORS_ON_THE_CURVE)
    if trial_db is not None:
        on_curve = (_trial_on_the_curve(prediction, trial_db, options),)
        prediction = _fitted(model, floor, on_curve)

    trial_db = _doubtful_point(model, prediction, metric, last_db, _ERRORS_IN_THE_TAIL) if floor or on_curve else None
    if trial_db is not None:
        tail = run_trial(idm, trial_db, prediction.rate(trial_db, "fer") / _TRIALS_APART, options)
        prediction = _fitted(model, floor, (*on_curve, tail._replace(purpose="tail")))
    _check_it_agrees(prediction)
    return _with_floors_of_rounds(prediction, options) if idm.round_count > 1 else prediction


def _with_floors_of_rounds(prediction: Prediction, options: RunOptions) -> Prediction:
    """A round that stalls costs throughput, even if a later one clears."""
    floors = prediction.earlier_rounds.floor[: prediction.design.round_count - 1]
    in_doubt = floors[(floors > _LEAST_FLOOR_OF_A_ROUND) & (floors < _HOPELESS_FER)]
    least_rate = max(in_doubt.min(initial=1) / 7, _LEAST_FLOOR_OF_A_ROUND)  # For some 100 errors.
    if not in_doubt.size or most_frames(prediction.design) * in_doubt.min() < _FEWEST_ERRORS_ON_THE_CURVE:
        return prediction
    return prediction.with_floors_of_rounds(_floor_trial(prediction, least_rate, options)._replace(purpose="rounds"))


def _trial_on_the_curve(so_far: Prediction, ebn0_db: float, options: RunOptions) -> Trial:
    """Where nearly every frame is lost, or none, a trial does not say how far off the curve is. So it moves on."""
    least_rate = so_far.rate(ebn0_db, "fer") / _TRIALS_APART
    low_db = -math.inf
    high_db = math.inf
    for step_db in _STEPS_DB:
        trial = run_trial(so_far.design, ebn0_db, least_rate, options, _PRECISION_ON_THE_CURVE)
        if trial.errors < _FEWEST_ERRORS_ON_THE_CURVE:
            high_db = ebn0_db
            ebn0_db = max(ebn0_db - step_db, (low_db + high_db) / 2)
        elif trial.fer > _HOPELESS_FER:
            low_db = ebn0_db
            ebn0_db = min(ebn0_db + step_db, (low_db + high_db) / 2)
        else:
            break
    return trial


def _floor_trial(model: Prediction, least_rate: float, options: RunOptions) -> Trial:
    noiseless_db = min(outage_ebn0_db(model.design, 0.5), _HIGHEST_OUTAGE_DB) + _NOISELESS_DB
    return run_trial(model.design, float(round(noiseless_db)), least_rate, options)._replace(purpose="floor")


def _may_have_a_floor(model: Prediction, least_rate: float) -> bool:
    """One that would matter, that a trial could see, and that is not certain already."""
    idm = model.design
    is_blind = idm.system.receivers[0].hears.has_twins or (why_rough(idm) and idm.transmitter.antenna.size > 1)
    probed = model.sampling.probed_floor[SFER]
    highest = 1.0 if is_blind else _FLOOR_DOUBT * probed
    is_short = idm.transmitter.antenna.size > 1 and idm.frame_bits <= _SHORT_FRAME_BITS
    highest = max(highest, is_short * _FLOOR_OF_SHORT_FRAMES)
    if highest < max(_TELLING_SHARE * least_rate, _FEWEST_ERRORS / max(most_frames(idm), TINY)):
        return False
    if probed < (1 + _TELLING_SHARE) * idm.outage(FLOOR_DB):  # Silent antennas explain it.
        return bool(is_blind)
    return bool(model.rates.with_loss(-_MOST_EXCESS_DB / 2).without_noise()[FER] < _HOPELESS_FER)


def _doubtful_point(model: Prediction, so_far: Prediction, metric: Metric, ebn0_db: float, errors: int) -> float | None:
    """That Eb/N0, or the nearest at which a trial sees so many errors. None if it would add nothing."""
    visible = errors / max(most_frames(model.design), 1)
    if visible > _HIGHEST_TRIAL_RATE or ebn0_db >= FLOOR_DB:
        return None
    rate = so_far.rate(ebn0_db, metric)
    budget = ErrorBudget(so_far, rate)
    terms = budget.terms_of_the_model(metric, ebn0_db)._replace(rest=budget.of_roughness(metric, ebn0_db))
    moved = abs(math.log(max(model.rate(ebn0_db, metric), TINY) / max(rate, TINY)))
    doubt = max(NINE_IN_TEN * terms.total(), moved)
    # With pilots, noise can temper the LLRs or mislead the estimates, so a floor need not be level.
    is_floor_uneven = bool(model.design.pilots and so_far.floor_trial and so_far.floor_trial.sfer >= visible)
    is_doubtful = doubt >= _TELLING_SHARE and doubt * budget.db_per_neper(metric, ebn0_db) >= _DOUBTFUL_DB
    if not (is_doubtful or is_floor_uneven):
        return None

    trial_db = min(ebn0_db, so_far.required_ebn0_db(visible, "sfer"))
    fer = so_far.rate(trial_db, "fer")
    is_on_the_floor = so_far.floor_trial and fer < 2 * so_far.floor_trial.fer
    is_near_another = any(each.fer < _TRIALS_APART * fer for each in so_far.curve_trials)
    if (is_on_the_floor and not is_floor_uneven) or is_near_another or fer > _HOPELESS_FER:
        return None
    # On a grid, so that like questions share a trial.
    step_db = 2.0 ** math.floor(math.log2(min(budget.db_per_neper("fer", trial_db), _WIDEST_STEP_DB)))
    return step_db * round(trial_db / step_db)


def _fitted(model: Prediction, floor: Trial | None, on_curve: tuple[Trial, ...]) -> Prediction:
    """The excess of interference is sought on few rays. That of noise only shifts the curve, which is quick on all."""
    usual = _ROUGH_EXCESS if why_rough(model.design) else _USUAL_EXCESS
    points_db = [trial.ebn0_db for trial in on_curve]
    quick = model.on_fewer_rays(points_db, _RAYS_FOR_A_FIT) if on_curve else model
    to_all_rays = [model.rate(point, "fer") / max(quick.rate(point, "fer"), TINY) for point in points_db]

    def on_the_curve(tried: Prediction, factors: list[float]) -> tuple[float, float]:
        def misfit(noise_db: float) -> float:
            rates = np.multiply(factors, [tried.rate(point - noise_db, "fer") for point in points_db])
            return (noise_db / usual.noise_db) ** 2 + sum(map(_squared_misfit, on_curve, rates))

        return _least(misfit)

    def misfit(interference_db: float) -> float:
        squares = (interference_db / usual.interference_db) ** 2
        if floor:
            fer = replace(model.rates, loss_db=interference_db).without_noise()[FER]
            squares += _squared_misfit(floor, fer, _FLOOR_MISFIT)
        if on_curve:
            squares += on_the_curve(quick.anchored(Excess(interference_db), floor, on_curve), to_all_rays)[1]
        return squares

    interference_db, _ = _least(misfit)
    fitted = model.anchored(Excess(interference_db), floor, on_curve)
    if not on_curve:
        return fitted
    noise_db, _ = on_the_curve(fitted, [1.0] * len(on_curve))
    return fitted.anchored(Excess(interference_db, noise_db), floor, on_curve)


def _check_it_agrees(prediction: Prediction) -> None:
    """The floor that the model has of itself counts too, as the curve's shape is false if that is far off."""
    checks = [(each, prediction.rate(each.ebn0_db, "fer"), _CURVE_MISFIT) for each in prediction.curve_trials]
    if prediction.floor_trial and (own_floor := prediction.sampling.rates.floor[FER]) > _HIGHEST_TRIAL_RATE:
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

    best = minimize_scalar(misfit, bounds=(-_MOST_EXCESS_DB, _MOST_EXCESS_DB), options={"xatol": 0.015})
    return float(best.x), float(best.fun)


def _squared_misfit(trial: Trial, fer: float, allowed: float = 0.0) -> float:
    """In standard errors of the log odds. Half an error on either side keeps those finite."""
    half = 0.5 / trial.super_frames
    predicted, measured = logit((np.clip([fer, trial.fer], 0, 1) + half) / (1 + 2 * half))
    variance = 1 / (trial.errors + 0.5) + 1 / (trial.super_frames * (1 - trial.fer) + 0.5)
    return float((predicted - measured) ** 2 / (variance + allowed**2))
