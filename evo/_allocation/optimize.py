"""The `optimize` verb."""

import math
from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial
from typing import Any, Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from evo._allocation.objective import Goal
from evo._allocation.optimum import Optimum
from evo._allocation.search import SCREENING, THOROUGH, Search, Stage
from evo._arguments import between, choice, decibel, error_rate, target_of, whole
from evo._arrays import to_db
from evo._curves import FLOOR_DB, solve
from evo._design import METRICS, Design, Metric, as_design, design_of
from evo._design.analysable import analysable
from evo._design.curves import yardstick_db
from evo._design.idm import Idm
from evo._errors import InputError, warn
from evo._evolution.decoders import Decoders, Tables
from evo._fading.columns import FIRST_LAYER
from evo._files import PathLike
from evo._montecarlo.runner import RunOptions
from evo._prediction.anchoring import anchored
from evo._prediction.depth import prediction_for
from evo._prediction.fitting import Unpredictable
from evo._prediction.prediction import Prediction
from evo._prediction.uncertainty import Uncertainty, given_up
from evo._progress import Progress
from evo._simulation.methods import Method
from evo._simulation.threshold import find_threshold
from evo.codes._code import codec_of

DEFAULT_TARGET = 1e-2  # The paper's figures are read there.
# A table with only f and g says nothing of noisy frames or slow decoders, so it needs more.
_DEFAULT_MARGIN_DB = 0.03
_THIN_TABLES_MARGIN_DB = 0.2  # With only f and g, the cliff is placed less well.

_VERIFIED_WITHIN_DB = 0.25  # About twice what the model and the simulation may be off together.
_VERIFY_ATTEMPTS = 4  # After these, the default margin is near 1 dB...
_MORE_MARGIN_DB = 0.1  # ...as it is doubled, and this is added.
_LOWEST_VERIFIABLE = 1e-5  # Below this, a simulation would take hours...
_LOWEST_GUIDED = 1e-8  # ...or below this, if it is guided.
_LOWEST_RATE = 1e-12  # The limits that a target has...
_HIGHEST_RATE = 0.9  # ...hold for a best rate too.
_FEWEST_BITS_WRONG = 0.01  # Their share in a lost frame, on a floor...
_USUAL_BITS_WRONG = 0.1  # ...and where the receiver stalls.
_RATE_THAT_HIDES_STALLS = 0.2  # From here on, powers need not keep the tunnel open for rare frames.
_AMPLE_ITERATIONS = 1000  # The most that a design may have.


def optimize(
    design: Design | PathLike,
    target: ArrayLike | None = None,
    metric: Metric | Literal["throughput"] = "fer",
    *,
    ebn0_db: float | None = None,
    snr_db: float | None = None,
    levels: int | None = None,
    margin_db: float | None = None,
    verify: bool = False,
    method: Method = "auto",
    table: Tables = None,
    seed: int = 0,
    workers: int | None = None,
    scheduler: Any = None,
    progress: bool = True,
) -> Optimum:
    """Search the powers for the least Eb/N0 at `target` (by default 1e-2), or for the best `metric` at `ebn0_db`.

    With path gains in an uplink, it is the total transmit power that is made least. The result is never predicted to be
    worse than equal powers, nor than the design's own if they keep to `levels`.

    Args:
        target: An error rate, or a list with an FER for each layer or for each user. Every layer must meet its own.
        metric: "fer", "sfer", "ber", or "throughput", which needs `ebn0_db` or `snr_db`. All but SFER may be best with
            some layers given up, and then a warning names those.
        snr_db: In place of `ebn0_db`, which is this less 10·log10 of the design's rate.
        levels: Use at most this many distinct powers.
        margin_db: In dB, taken off every decoder's SNR during the search, to allow for the model's error.
        verify: Simulate the result. If it needs over 0.25 dB more than predicted, widen the margin and
            search again. `method`, `workers` and `scheduler` are for this simulation.
        table: Use this in place of the code's usual table.

    >>> best = optimize(Design(tx_antennas=4, layers=2), target=1e-2, metric="sfer")
    >>> best.gain_over_equal_db > 0.1
    True
    """
    start = analysable(as_design(design))
    metric = choice("metric", metric, (*METRICS, "throughput"))
    given = [
        key for key, value in {"target": target, "ebn0_db": ebn0_db, "snr_db": snr_db}.items() if value is not None
    ]
    if len(given) > 1:
        raise InputError(f"{given[0]}: give either this or {given[1]}; one follows from the other")
    if metric == "throughput" and given in ([], ["target"]):
        raise InputError("metric: throughput is made greatest at one point; give snr_db or ebn0_db, and no target")
    if metric == "throughput" and verify:
        raise InputError("verify: confirms an error rate, not a throughput; simulate the result at its ebn0_db")
    if not verify and (workers, scheduler) != (None, None):
        raise InputError("workers: only the simulation has workers or a scheduler; add verify, or leave them out")
    if choice("method", method, get_args(Method)) != "auto" and not verify:
        raise InputError("method: is the simulation's; add verify, or leave it out")
    options = RunOptions(seed, workers, scheduler, progress=progress)
    for code in start.transmitter.codes if verify else ():
        codec_of(code)  # A code that is only a table refuses now, and not after the search.
    targets = _targets(DEFAULT_TARGET if target is None else target, start, metric)
    ebn0_db = None if ebn0_db is None else decibel("ebn0_db", ebn0_db)
    ebn0_db = ebn0_db if snr_db is None else decibel("snr_db", snr_db) - float(to_db(start.rate))
    levels = None if levels is None else whole("levels", levels)
    margin_db = None if margin_db is None else between("margin_db", margin_db, 0, 3)
    decoders = Decoders.of(start.system, table, options=options)
    margin_db = default_margin_db(decoders) if margin_db is None else margin_db
    goal = Goal(metric, targets, ebn0_db, margin_db, may_give_up=metric == "throughput")
    search = Search(start, decoders, goal, options.seed, levels)
    if not start.law.fades and isinstance(targets, float) and targets < DEFAULT_TARGET:
        # Without fading, a low target may need deeper tables. Rough powers show whether it does.
        rough = optimised_design(search, SCREENING, Progress("", enabled=False))
        search = replace(search, decoders=prediction_for(rough, targets, goal.error_metric, options, table).decoders)
    best = _verified(search, options, method) if verify else _searched(search, options)
    warn(best.warnings)
    return best


def default_margin_db(decoders: Decoders) -> float:
    return _DEFAULT_MARGIN_DB if decoders.have_steps else _THIN_TABLES_MARGIN_DB


def _targets(target: Any, idm: Idm, metric: str) -> float | tuple[float, ...]:
    if not (isinstance(target, list | tuple) or np.ndim(target)):
        return target_of(metric, target)
    users = idm.antennas.users
    if len(target) not in (idm.layers, users) or len(target) == 1 < idm.layers:
        raise InputError(
            f"target: there are {len(target)} targets for {idm.layers} layers; give one, or one for each"
            + f" layer or each of the {users} users" * (1 < users < idm.layers)
        )
    if metric != "fer":
        raise InputError(f"metric: a target for each layer is its FER, not {metric.upper()}; give one target, or 'fer'")
    counts = 1 if len(target) == idm.layers else [len(layers) for layers in idm.layers_of_users]
    return tuple(np.repeat([error_rate("target", each) for each in target], counts).tolist())


def optimised_design(search: Search, stages: tuple[Stage, ...], progress: Progress) -> Idm:
    return _relabelled(search.design, [float(f"{power:.4g}") for power in search.best_powers(stages, progress)])


def best_prediction(search: Search, progress: Progress) -> Prediction:
    """With every layer served or, if the error rate is high enough for that to pay, with some given up."""
    goal = search.goal
    serving_all = Prediction(optimised_design(search, THOROUGH, progress), search.decoders)
    if goal.metric not in ("fer", "ber") or isinstance(goal.target, tuple) or search.design.layers == 1:
        return serving_all
    rate = goal.target if goal.ebn0_db is None else goal.judge(serving_all)
    bits = [code.info_bits for code in search.design.layer_codes]
    of_a_lost_layer = 1 / len(bits) if goal.metric == "fer" else _USUAL_BITS_WRONG * min(bits) / sum(bits)
    if rate < min(of_a_lost_layer, _RATE_THAT_HIDES_STALLS):
        return serving_all
    freer = replace(search, goal=replace(goal, may_give_up=True))
    return min(serving_all, Prediction(optimised_design(freer, THOROUGH, progress), search.decoders), key=goal.judge)


def _relabelled(start: Idm, powers: Collection[float]) -> Idm:
    idm: Idm = start.replace(
        powers=powers, label=start.label and start.label.removesuffix(", optimised") + ", optimised"
    )
    return idm


def _searched(search: Search, options: RunOptions, refuted: Collection[tuple[float, ...]] = ()) -> Optimum:
    """`refuted` are powers that a simulation has found worse than predicted."""
    start = search.design
    goal = search.goal
    _check_outage(start, goal)
    with Progress("Searching the powers", options.progress) as bar:
        found = best_prediction(search, bar)
    own = Prediction(_relabelled(start, start.powers), search.decoders)
    equal = None
    with suppress(InputError):  # The path gains alone may span more than a receiver can.
        equal_powers = _relabelled(start, [float(f"{1 / start.layers:.4g}")] * start.layers)
        equal = found if equal_powers == found.design else Prediction(equal_powers, search.decoders)
    own = equal if equal and len(set(start.powers)) == 1 else own
    rivals = [
        each
        for each in (own, equal)
        if each and len(set(each.design.powers)) <= (search.levels or math.inf) and each.design.powers not in refuted
    ]
    best = min(found, *rivals, key=goal.judge) if rivals else found
    as_assessed = cache(partial(_anchored, goal=goal, options=options))
    optimum = _described(as_assessed(best), goal, equal, own, as_assessed)
    if best is not found and goal.margin_db > default_margin_db(search.decoders):
        kept = f"{'the starting' if best is own else 'equal'} powers are predicted to beat those found with a margin of"
        return replace(optimum, warnings=(*optimum.warnings, f"{kept} {goal.margin_db:g} dB, and may lack that margin"))
    return optimum


def _anchored(prediction: Prediction, goal: Goal, options: RunOptions) -> Prediction:
    """Powers that never reach the goal are left to the model."""
    metric = goal.error_metric
    rate = float(np.min(goal.target)) if goal.ebn0_db is None else prediction.rate(goal.ebn0_db, metric)
    if not _LOWEST_RATE <= rate <= _HIGHEST_RATE or math.isinf(prediction.required_ebn0_db(rate, metric)):
        return prediction
    return anchored(prediction, rate, metric, options)


def _check_outage(idm: Idm, goal: Goal) -> None:
    if goal.ebn0_db is not None:
        return
    # The least error rate for each outage: that of one user may cost no other user a frame.
    least = {"sfer": idm.antennas.users, "fer": 1, "ber": _FEWEST_BITS_WRONG}[goal.metric] / idm.antennas.users
    floor = idm.outage(FLOOR_DB)
    loosest = np.max(goal.target)
    if least * floor > loosest:
        raise InputError(
            f"target: this channel is in outage {floor:.2g} of the time at any SNR, so no design can "
            f"reach {loosest:g}; raise the target, or add antennas"
        )


def _described(
    best: Prediction,
    goal: Goal,
    equal: Prediction | None,
    start: Prediction,
    as_assessed: Callable[[Prediction], Prediction],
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
            other = other and as_assessed(other)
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
        warnings = uncertainty.warnings(metric)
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
        layer_error_rates=tuple(layer_rates.tolist()) if targets or for_throughput or is_uneven else None,
        uncertainty_db=uncertainty_db,
        snr_db=float(idm.snr_db(ebn0_db)),
        throughput=throughput,
        injection_levels_db=tuple(to_db(max(idm.powers) / np.array(idm.powers)).tolist()) if is_broadcast else None,
    )


def _verified(search: Search, options: RunOptions, method: Method) -> Optimum:
    is_guided = method == "guided" and search.design.law.fades
    lowest = _LOWEST_GUIDED if is_guided else _LOWEST_VERIFIABLE
    metric = search.goal.error_metric
    refuted = list[tuple[float, ...]]()
    for _ in range(_VERIFY_ATTEMPTS):
        best = _searched(search, options, refuted)
        if best.error_rate < lowest:
            unless = ", or give method 'guided', which leaves floors out" * (lowest > _LOWEST_GUIDED)
            raise InputError(
                f"verify: {best.error_rate:.0e} is too rare to simulate; aim at {lowest:.0e} or above{unless}"
            )
        found = find_threshold(best.design, best.error_rate, metric, options, guess_db=best.ebn0_db, method=method)
        is_whole = math.isfinite(found.ebn0_db.high) and not found.halted
        agrees = found.ebn0_db.value <= best.ebn0_db + _VERIFIED_WITHIN_DB
        best = replace(best, simulated_ebn0_db=found.ebn0_db.value, verified=agrees and is_whole, seed=options.seed)
        if agrees or found.halted or 1 in (search.design.layers, search.levels):
            break
        refuted.append(best.design.powers)
        search = replace(search, goal=replace(search.goal, margin_db=2 * search.goal.margin_db + _MORE_MARGIN_DB))
    if not best.verified:
        cause = "could not rule out a floor" if agrees else f"needs {best.simulated_ebn0_db:.2f} dB"
        cause = "was cut short" if found.halted else cause
        return replace(best, warnings=(*best.warnings, f"the prediction is not confirmed: the simulation {cause}"))
    return best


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
