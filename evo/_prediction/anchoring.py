"""Where the model is rough, or a narrow tunnel magnifies its error, the link is measured. This chooses the trials.

One has no noise to speak of, and gives the *floor*. One is on the *curve*, near the target, one on its *shoulder*, and
one in its *tail*. If they move the answer away from them all, it gets a *check*, and perhaps a *recheck*. With HARQ, a
last one gives the floors of the earlier *rounds*.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from evo._arrays import TINY
from evo._curves import FLOOR_DB
from evo._design import Metric
from evo._design.analysable import why_trials_are_needed
from evo._design.curves import outage_ebn0_db
from evo._fading.columns import FER, SFER
from evo._montecarlo.runner import RunOptions
from evo._prediction.error_budget import NINE_IN_TEN, ErrorBudget
from evo._prediction.fitting import MOST_EXCESS_DB, Unpredictable, check_it_agrees, fitted
from evo._prediction.prediction import Prediction
from evo._prediction.roughness import floor_beyond_the_model
from evo._prediction.trial import Purpose, Trial, most_frames, run_trial
from evo.codes import Measured

# Over the Eb/N0 at which half of the channels are in outage, or over 40 dB. Fading then loses a frame in a million.
_NOISELESS_DB = 60
_HIGHEST_OUTAGE_DB = 40
_FEW_STREAMS = 4
_FLOOR_DOUBT = 5.0  # A real floor can be so many times the one that the model has after its probe.
_TELLING_SHARE = 0.2  # Of a rate. A lower floor, or a smaller doubt, changes nothing that a plot would show.
_HIGHEST_TELLING_FLOOR = 0.02  # To rule out only higher ones is not worth a trial, unless the model has one.
_FEWEST_ERRORS = 3  # A trial that cannot see so many says nothing of a floor.
_FEWEST_ERRORS_ON_THE_CURVE = 15
_STEPS_DB = (0.5, 2, 8, 16, 16, 16, 16, 16)  # Or less, once the curve is bracketed.
_PRECISION_ON_THE_CURVE = 0.035  # In Rayleigh fading, that is 0.15 dB.
_LEAST_FLOOR_OF_A_ROUND = 2e-3  # A lower one does not show in the throughput.
_LOWER_IN_A_ROUND = 7.0  # Its trial ends once the floor is clearly this far under the model's.
_LOWER_ON_THE_CURVE = 4.0  # Likewise.
_CLEAR_OF_THE_FLOOR = 1.25  # The least ratio of a trial's rate to the floor.
_SHOULDER_FER = 0.2
_HIGHEST_TRIAL_RATE = 0.3  # Above this, a curve flattens.
_DOUBTFUL_DB = 0.2  # The model's uncertainty, past which a trial is worth its time.
_RATE_ON_A_SLOW_LINK = 0.1  # A trial that has to move up past this takes longest and says least...
_DOUBT_ON_A_SLOW_LINK = math.log(1.5)  # ...so it is kept for a model that may be this far off.
_WIDEST_STEP_DB = 2.0  # Between the Eb/N0 of trials.
_HOPELESS_FER = 0.9  # Whatever the excess, such a floor is right to a tenth.


class Need(NamedTuple):
    """What a trial on the curve must offer."""

    errors: int  # It moves up the curve until it can see so many.
    apart: float  # The least ratio of its rate to another trial's, both less the floor.


_FIRST = Need(errors=200, apart=4)
_FURTHER = Need(errors=50, apart=4)
_CHECK = Need(errors=50, apart=2)


def anchored(
    model: Prediction, target: float, metric: Metric, options: RunOptions, also_db: Iterable[float] = ()
) -> Prediction:
    """The model itself, unless it is in doubt at `target` or at the points `also_db`."""
    idm = model.design
    has_no_link = any(isinstance(code, Measured) for code in idm.transmitter.codes)
    is_alone = has_no_link or model.decoders.name == "mean" or not model.decoders.have_steps
    cause = why_trials_are_needed(idm)
    if cause and (is_alone or most_frames(idm) * _HIGHEST_TRIAL_RATE < _FIRST.errors):
        raise Unpredictable(
            f"interleave: without it, the SNR evolution does not hold for {cause}, and here no short run of the link "
            "can put it right; remove it, or simulate"
        )
    if is_alone:
        return model
    required_db = min(model.required_ebn0_db(target, metric), FLOOR_DB)
    last_db = min(max(also_db, default=required_db), FLOOR_DB)
    least_rate = min(model.rate(point, "fer") for point in [required_db, last_db])
    if FLOOR_DB in (required_db, last_db):  # That floor may be false.
        least_rate = min(least_rate, target)

    so_far = model
    trial_db = _doubtful_point(model, model, metric, required_db, _FIRST)
    if _may_have_a_floor(model, least_rate, is_curve_in_doubt=trial_db is not None):
        so_far = fitted(model, (_noiseless_trial(model, least_rate, options, "floor"),))
        trial_db = _doubtful_point(model, so_far, metric, so_far.required_ebn0_db(target, metric), _FIRST)

    if trial_db is not None:
        so_far = fitted(model, (*so_far.trials, _trial_on_the_curve(so_far, trial_db, options)))

    if so_far.trials:
        if others := _further_trials(model, so_far, metric, last_db, options):
            so_far = fitted(model, (*so_far.trials, *others))
        so_far = _checked(model, so_far, target, metric, options)
    check_it_agrees(so_far)
    return with_floors_of_rounds(so_far, options) if idm.round_count > 1 else so_far


def is_in_doubt(model: Prediction, target: float, metric: Metric) -> bool:
    """Would `anchored` run the link?"""
    required_db = min(model.required_ebn0_db(target, metric), FLOOR_DB)
    if _may_have_a_floor(model, min(model.rate(required_db, "fer"), target)):
        return True
    return _doubtful_point(model, model, metric, required_db, _FIRST) is not None


def _further_trials(
    model: Prediction, so_far: Prediction, metric: Metric, last_db: float, options: RunOptions
) -> list[Trial]:
    """A curve that is put right at one point can still have the wrong slope."""
    wanted_db: dict[Purpose, float] = {"shoulder": so_far.required_ebn0_db(_SHOULDER_FER, "fer")}
    if all(last_db > each.ebn0_db for each in so_far.curve_trials):
        wanted_db["tail"] = last_db
    trials = list[Trial]()
    for purpose, ebn0_db in wanted_db.items():
        trial_db = _doubtful_point(model, so_far, metric, ebn0_db, _FURTHER)
        if trial_db is not None and all(trial_db > each.ebn0_db for each in trials):
            trials.append(_trial_at(so_far, trial_db, options, purpose))
    return trials


def _checked(model: Prediction, so_far: Prediction, target: float, metric: Metric, options: RunOptions) -> Prediction:
    """Trials are placed by a curve that is still wrong, so the answer can end up far from them all."""
    for purpose in ("check", "recheck"):
        trial_db = _doubtful_point(model, so_far, metric, so_far.required_ebn0_db(target, metric), _CHECK)
        if trial_db is None:
            break
        so_far = fitted(model, (*so_far.trials, _trial_at(so_far, trial_db, options, purpose)))
    return so_far


def _trial_at(so_far: Prediction, ebn0_db: float, options: RunOptions, purpose: Purpose) -> Trial:
    least_rate = so_far.rate(ebn0_db, "fer") / _LOWER_ON_THE_CURVE
    return run_trial(so_far.design, ebn0_db, least_rate, options)._replace(purpose=purpose)


def with_floors_of_rounds(so_far: Prediction, options: RunOptions, seen: float = 0.0) -> Prediction:
    """A round that stalls costs throughput, even if a later one clears. A floor of one may have been `seen` already."""
    floors = np.append(so_far.earlier_rounds.floor[: so_far.design.round_count - 1], seen)
    in_doubt = floors[(floors > _LEAST_FLOOR_OF_A_ROUND) & (floors < _HOPELESS_FER)]
    if not in_doubt.size or most_frames(so_far.design) * in_doubt.min() < _FEWEST_ERRORS_ON_THE_CURVE:
        return so_far
    least_rate = max(in_doubt.min() / _LOWER_IN_A_ROUND, _LEAST_FLOOR_OF_A_ROUND)
    trial = _noiseless_trial(so_far, least_rate, options, "rounds")
    return so_far.anchored(so_far.decoders.excess, (*so_far.trials, trial))


def _trial_on_the_curve(so_far: Prediction, ebn0_db: float, options: RunOptions) -> Trial:
    """Where nearly every frame is lost, or none, a trial does not say how far off the curve is. So it moves on."""
    least_rate = so_far.rate(ebn0_db, "fer") / _LOWER_ON_THE_CURVE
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


def _noiseless_trial(model: Prediction, least_rate: float, options: RunOptions, purpose: Purpose) -> Trial:
    noiseless_db = min(outage_ebn0_db(model.design, 0.5), _HIGHEST_OUTAGE_DB) + _NOISELESS_DB
    return run_trial(model.design, float(round(noiseless_db)), least_rate, options)._replace(purpose=purpose)


def _may_have_a_floor(model: Prediction, least_rate: float, is_curve_in_doubt: bool = False) -> bool:
    """One that would matter, that a trial could see, and that is not certain already."""
    idm = model.design
    probed = model.sampling.probed_floor[SFER]
    is_from_silent_antennas = probed < (1 + _TELLING_SHARE) * idm.outage(FLOOR_DB)
    unseen = floor_beyond_the_model(idm, is_curve_in_doubt)
    highest = max(0.0 if is_from_silent_antennas else _FLOOR_DOUBT * probed, unseen)
    visible = _FEWEST_ERRORS / max(most_frames(idm), TINY)
    if highest < max(_TELLING_SHARE * least_rate, visible):
        return False
    if visible > max(_FLOOR_DOUBT * model.rates.floor[SFER], _HIGHEST_TELLING_FLOOR):
        return False
    if idm.transmitter.antenna.size <= _FEW_STREAMS:  # Then even a stall that looks certain may not be.
        return True
    return bool(model.rates.with_loss(-MOST_EXCESS_DB / 2).without_noise()[FER] < _HOPELESS_FER)


def _doubtful_point(model: Prediction, so_far: Prediction, metric: Metric, ebn0_db: float, need: Need) -> float | None:
    """That Eb/N0, or the nearest at which a trial sees enough errors. None if it would add nothing."""
    visible = need.errors / max(most_frames(model.design), 1)
    if visible > _HIGHEST_TRIAL_RATE or ebn0_db >= FLOOR_DB:
        return None
    rate = so_far.rate(ebn0_db, metric)
    budget = ErrorBudget(so_far, rate)
    terms = budget.terms_of_the_model(metric, ebn0_db)._replace(rest=budget.of_roughness(metric, ebn0_db))
    moved = abs(math.log(max(model.rate(ebn0_db, metric), TINY) / max(rate, TINY)))
    doubt = max(NINE_IN_TEN * terms.total(), moved)
    # With pilots, noise can temper the LLRs or mislead the estimates, so a floor need not be level.
    is_floor_uneven = bool(model.design.has_pilots and so_far.floor_trial and so_far.floor_trial.sfer >= visible)
    least_doubt = _DOUBT_ON_A_SLOW_LINK if visible > max(rate, _RATE_ON_A_SLOW_LINK) else _TELLING_SHARE
    is_doubtful = doubt >= least_doubt and doubt * budget.db_per_neper(metric, ebn0_db) >= _DOUBTFUL_DB
    if not (is_doubtful or is_floor_uneven):
        return None

    trial_db = min(ebn0_db, so_far.required_ebn0_db(visible, "sfer"))
    fer = so_far.rate(trial_db, "fer")
    is_on_the_floor = so_far.floor_trial and fer < _CLEAR_OF_THE_FLOOR * so_far.floor_trial.fer
    floor = 0.0 if is_on_the_floor else so_far.rates.floor[FER]
    ratios = [(each.fer - floor) / max(fer - floor, TINY) for each in so_far.curve_trials]
    is_near_another = any(1 / need.apart < ratio < need.apart for ratio in ratios)
    if (is_on_the_floor and not is_floor_uneven) or is_near_another or fer > _HOPELESS_FER:
        return None
    # On a grid, so that like questions share a trial.
    step_db = 2.0 ** math.floor(math.log2(min(budget.db_per_neper("fer", trial_db), _WIDEST_STEP_DB)))
    trial_db = step_db * round(trial_db / step_db)
    return None if any(trial_db == each.ebn0_db for each in so_far.trials) else trial_db
