"""From the powers that a search found to an `Optimum`, or to the reason why there is none."""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from evo._allocation.objective import Goal
from evo._allocation.optimum import Optimum
from evo._arrays import to_db
from evo._curves import FLOOR_DB, solve
from evo._design import Metric, design_of
from evo._design.curves import yardstick_db
from evo._errors import InputError
from evo._evolution.decoders import Decoders
from evo._fading.columns import FIRST_LAYER
from evo._montecarlo.runner import RunOptions
from evo._prediction.anchoring import anchored
from evo._prediction.fitting import Unpredictable
from evo._prediction.prediction import Prediction
from evo._prediction.uncertainty import Uncertainty, given_up

_LOWEST_RATE = 1e-12  # The limits that a target has...
_HIGHEST_RATE = 0.9  # ...hold for a best rate too.
_AMPLE_ITERATIONS = 1000  # The most that a design may have.
_NOTABLE_DB = 0.2  # Between the two models.


def as_assessed(prediction: Prediction, goal: Goal, options: RunOptions) -> Prediction:
    """Powers that never reach the goal are left to the model."""
    metric = goal.error_metric
    rate = float(np.min(goal.target)) if goal.ebn0_db is None else prediction.rate(goal.ebn0_db, metric)
    if not _LOWEST_RATE <= rate <= _HIGHEST_RATE or math.isinf(prediction.required_ebn0_db(rate, metric)):
        return prediction
    return anchored(prediction, rate, metric, options)


def described(
    best: Prediction,
    goal: Goal,
    equal: Prediction | None,
    start: Prediction,
    assessed: Callable[[Prediction], Prediction],
) -> Optimum:
    idm = best.design
    metric = goal.error_metric
    for_throughput = goal.metric == "throughput"
    targets = goal.target if isinstance(goal.target, tuple) else None
    ebn0_db = best.required_ebn0_db(goal.target, metric) if goal.ebn0_db is None else goal.ebn0_db
    if math.isinf(ebn0_db) or (goal.ebn0_db is not None and metric == "sfer" and best.stalls):
        raise InputError(_why_nothing_works(best, goal))
    rate = best.rate(ebn0_db, metric) if targets or goal.ebn0_db is not None else float(np.max(goal.target))
    if not (for_throughput or _LOWEST_RATE <= rate <= _HIGHEST_RATE):
        raise InputError(f"ebn0_db: the best error rate there is {rate:.2g}; choose an Eb/N0 where powers matter")
    layer_rates = best.rates(ebn0_db)[FIRST_LAYER:]
    throughput = best.throughput(ebn0_db)

    def gain_over_db(other: Prediction | None) -> float:
        try:
            other = other and assessed(other)
        except Unpredictable:
            return math.nan
        if other is None or other is best:
            return 0.0 if other else math.inf
        if not for_throughput:
            other_db = other.required_ebn0_db(targets or rate, metric)
        elif math.isclose(other.throughput(ebn0_db), throughput, abs_tol=_LOWEST_RATE):
            return 0.0
        else:
            lost = max(1 - throughput / idm.rate, _LOWEST_RATE)
            other_db = solve(lambda point_db: 1 - other.throughput(point_db) / idm.rate, lost, ebn0_db)
        return other_db + other.design.transmit_excess_db - ebn0_db - idm.transmit_excess_db

    uncertainty_db = None
    if for_throughput:
        warnings = given_up(best, ebn0_db)
    else:
        uncertainty = Uncertainty.of_layers(best, targets) if targets else Uncertainty(best, rate)
        uncertainty_db = uncertainty.uncertainty_db(metric)
        warnings = uncertainty.warnings(metric) + _by_the_finite_model(best, targets or rate, metric, ebn0_db)
    is_uneven = idm.layers > 1 and layer_rates.max() > 0.5
    is_broadcast = idm.layers > 1 and (idm.load.path_gains or (targets and idm.antennas.users == 1))
    return Optimum(
        design_of(idm),
        goal.metric,
        rate,
        ebn0_db,
        outage_gap_db=math.nan if for_throughput else ebn0_db - yardstick_db(idm, rate, metric),
        gain_over_equal_db=gain_over_db(equal),
        gain_over_start_db=gain_over_db(start),
        margin_db=goal.margin_db,
        tunnel_margin_db=best.tunnel.margin_db,
        warnings=tuple(warnings),
        transmit_ebn0_db=ebn0_db + idm.transmit_excess_db if idm.path_gains_db and not idm.load.path_gains else None,
        model=best.decoders.name,
        layer_error_rates=tuple(layer_rates.tolist()) if targets or for_throughput or is_uneven else None,
        uncertainty_db=uncertainty_db,
        snr_db=float(idm.snr_db(ebn0_db)),
        throughput=throughput,
        injection_levels_db=tuple(to_db(max(idm.powers) / np.array(idm.powers)).tolist()) if is_broadcast else None,
    )


def _by_the_finite_model(
    best: Prediction, target: float | tuple[float, ...], metric: Metric, ebn0_db: float
) -> list[str]:
    """The mean model's best powers lie on its cliff, which real frames fall over."""
    idm = best.design
    if best.decoders.name != "mean":
        return []
    try:
        finite = Prediction(
            idm,
            Decoders.of(
                idm.system,
                [best.decoders.tables.get(code) for code in idm.layer_codes] if not idm.redundancy_versions else None,
            ),
        )
    except InputError:  # A table with only f and g, and few iterations.
        return []
    needed_db = finite.required_ebn0_db(target, metric)
    if needed_db < ebn0_db + _NOTABLE_DB:
        return []
    outcome = f"need {needed_db:.2f} dB" if math.isfinite(needed_db) else "never get there"
    return [f"real frames vary, so by the finite model these powers {outcome}; for a real link, optimise with that one"]


def _why_nothing_works(best: Prediction, goal: Goal) -> str:
    design = best.design
    metric = goal.error_metric
    target = float(np.min(goal.target))

    def works(**changes: Any) -> bool | None:
        with suppress(InputError):  # A channel that is given for several users fits no other number.
            idm = design.replace(**changes)
            return math.isfinite(Prediction(idm, best.decoders.for_system(idm.system)).required_ebn0_db(target, metric))
        return None

    opening = f"no powers reach {metric.upper()} {target:g}"
    if design.pilots and works(pilots=None, pilot_boost_db=None):
        return f"{opening}: the estimates from {design.pilots} pilot(s) are too rough; send more"
    if design.receiver == "linear":
        return f"{opening}: the linear receiver cancels nothing; add receive antennas or spreading, or lower the rate"
    first: dict[str, Any] = {"code": design.layer_codes[0], "modulation": design.layer_modulations[0]}
    if works(layers=1, users=1, path_gains_db=None, iterations=_AMPLE_ITERATIONS, **first) is False:
        may_feed_more = design.transmitter.repeats and design.feedback == "decoder"
        remedy = 'feedback = "full"' if may_feed_more else "fewer transmit antennas"
        return f"{opening}: even one layer stalls on its own antennas' interference; use a lower-rate code, or {remedy}"
    if works(iterations=_AMPLE_ITERATIONS):
        return f"{opening}: {design.iterations} iterations are too few for {design.layers} layers; allow more"
    if design.antennas.users > design.turns or len(set(design.powers)) < design.layers:
        floor = best.rate(FLOOR_DB, metric)
        return f"{opening}: interference leaves {floor:.2g} at any SNR; add receive antennas, spreading or levels"
    return f"{opening}: {design.layers} layers do not fit in 100 dB; use fewer layers, or more iterations"
