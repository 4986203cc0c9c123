"""The `optimize` verb."""

import math
from collections.abc import Collection, Iterable
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial
from itertools import islice
from typing import Any, Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from evo._allocation.common import common_powers
from evo._allocation.describe import as_assessed, described
from evo._allocation.objective import Goal
from evo._allocation.optimum import Optimum
from evo._allocation.search import SCREENING, THOROUGH, Search, Stage
from evo._arguments import between, choice, decibel, error_rate, target_of, whole
from evo._arrays import to_db
from evo._curves import FLOOR_DB
from evo._design import METRICS, Design, Metric, as_design
from evo._design.analysable import analysable
from evo._design.idm import Idm
from evo._errors import InputError, warn
from evo._evolution.decoders import Decoders, Tables
from evo._files import PathLike
from evo._montecarlo.runner import RunOptions
from evo._prediction.depth import prediction_for
from evo._prediction.prediction import Prediction
from evo._progress import Progress
from evo._simulation.methods import Method
from evo._simulation.threshold import find_threshold
from evo._tables.lookup.decoder_model import MODELS, ModelName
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
_FEWEST_BITS_WRONG = 0.01  # Their share in a lost frame, on a floor...
_USUAL_BITS_WRONG = 0.1  # ...and where the receiver stalls.
_RATE_THAT_HIDES_STALLS = 0.2  # From here on, powers need not keep the tunnel open for rare frames.
_MOST_DESIGNS = 64


def optimize(
    design: Design | PathLike | Iterable[Design | PathLike],
    target: ArrayLike | None = None,
    metric: Metric | Literal["throughput"] = "fer",
    *,
    ebn0_db: float | None = None,
    snr_db: float | None = None,
    levels: int | None = None,
    max_power_db: float | None = None,
    margin_db: float | None = None,
    verify: bool = False,
    method: Method = "auto",
    model: ModelName = "finite",
    table: Tables = None,
    seed: int = 0,
    workers: int | None = None,
    scheduler: Any = None,
    progress: bool = True,
) -> Optimum:
    """Search the powers for the least Eb/N0 at `target` (by default 1e-2), or for the best `metric` at `ebn0_db`.

    With path gains in an uplink, it is the total transmit power that is made least. The result is never predicted to be
    worse than equal powers, nor than the design's own if they keep to `levels` and `max_power_db`.

    Args:
        design: Or a list of designs with as many layers. They get the one profile whose worst loss, against each
            one's own optimum, is least. The result is the first design's, and `losses_db` has each one's loss.
        target: An error rate, or a list with an FER for each layer or for each user. Every layer must meet its own.
        metric: "fer", "sfer", "ber", or "throughput", which needs `ebn0_db` or `snr_db`. All but SFER may be best with
            some layers given up, and then a warning names those.
        snr_db: In place of `ebn0_db`, which is this less 10·log10 of the design's rate.
        levels: Use at most this many distinct powers.
        max_power_db: No user's transmit power is more than this above the users' mean.
        margin_db: In dB, taken off every decoder's SNR during the search, to allow for the model's error.
        verify: Simulate the result. If it needs over 0.25 dB more than predicted, widen the margin and
            search again. `method` and `scheduler` are for this simulation.
        model: "mean" is the paper's method, with no margin. Its powers lie on a cliff that real frames fall over.
        table: Use this in place of the code's usual table.

    >>> best = optimize(Design(tx_antennas=4, layers=2), target=1e-2, metric="sfer")
    >>> best.gain_over_equal_db > 0.1
    True
    """
    starts = _designs([design] if isinstance(design, Design | str) or not isinstance(design, Iterable) else design)
    start = starts[0]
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
    if len(starts) > 1 and (verify or metric == "throughput"):
        raise InputError(
            "verify: takes one design; validate each with the common powers"
            if verify
            else "metric: several designs are weighed by the dB that each loses at an error rate; give one of those"
        )
    if not verify and scheduler is not None:
        raise InputError("scheduler: is the simulation's; add verify, or leave it out")
    if choice("method", method, get_args(Method)) != "auto" and not verify:
        raise InputError("method: is the simulation's; add verify, or leave it out")
    options = RunOptions(seed, workers, scheduler, progress=progress)
    for code in start.transmitter.codes if verify else ():
        codec_of(code)  # A code that is only a table refuses now, and not after the search.
    ebn0_db = None if ebn0_db is None else decibel("ebn0_db", ebn0_db)
    snr_db = None if snr_db is None else decibel("snr_db", snr_db)
    levels = None if levels is None else whole("levels", levels)
    margin_db = None if margin_db is None else between("margin_db", margin_db, 0, 3)
    model = choice("model", model, MODELS)

    def search_for(idm: Idm) -> Search:
        targets = _targets(DEFAULT_TARGET if target is None else target, idm, metric)
        limit_db = _power_limit_db(max_power_db, idm, levels)
        decoders = Decoders.of(idm.system, table, model, options)
        at_db = ebn0_db if snr_db is None else snr_db - float(to_db(idm.rate))
        own_margin_db = default_margin_db(decoders) if margin_db is None else margin_db
        goal = Goal(metric, targets, at_db, own_margin_db, may_give_up=metric == "throughput", max_power_db=limit_db)
        search = Search(idm, decoders, goal, options.seed, levels)
        if idm.law.fades or isinstance(targets, tuple) or targets >= DEFAULT_TARGET:
            return search
        # Without fading, a low target may need deeper tables. Rough powers show whether it does.
        rough = optimised_design(search, SCREENING, Progress("", enabled=False))
        return replace(
            search, decoders=prediction_for(rough, targets, goal.error_metric, options, table, model).decoders
        )

    searches = [search_for(idm) for idm in starts]
    if len(searches) > 1:
        best = _for_several(searches, options)
    else:
        best = _verified(searches[0], options, method) if verify else _searched(searches[0], options)
        best = replace(best, losses_db=(0.0,) if isinstance(design, list | tuple) else None)
    warn(best.warnings)
    return best


def _designs(given: Iterable[Design | PathLike]) -> list[Idm]:
    designs = [analysable(as_design(each)) for each in islice(given, _MOST_DESIGNS + 1)]
    if not 1 <= len(designs) <= _MOST_DESIGNS:
        raise InputError(f"design: give from 1 to {_MOST_DESIGNS} designs")
    if len(counts := sorted({idm.layers for idm in designs})) > 1:
        raise InputError(f"design: these have from {counts[0]} to {counts[-1]} layers, so no profile fits them all")
    return designs


def _power_limit_db(max_power_db: float | None, idm: Idm, levels: int | None) -> float | None:
    if max_power_db is None:
        return None
    if idm.antennas.users == 1:
        raise InputError("max_power_db: limits a user's power over the users' mean, and there is only one; remove it")
    if levels and idm.layers > idm.antennas.users:
        raise InputError("max_power_db: goes with `levels` only where each user has one layer; remove one of them")
    return between("max_power_db", max_power_db, 0, 100)


def default_margin_db(decoders: Decoders) -> float:
    if decoders.name == "mean":
        return 0.0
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
    return _relabelled(search.design, search.best_powers(stages, progress))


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
    goal = search.goal
    _check_outage(search.design, goal)
    with Progress("Searching the powers", options.progress) as bar:
        found = best_prediction(search, bar)
    own, equal = _baselines(search, found)
    rivals = [
        each for each in (own, equal) if each and search.allows(each.design) and each.design.powers not in refuted
    ]
    best = min([found, *rivals], key=goal.judge)
    assessed = cache(partial(as_assessed, goal=goal, options=options))
    optimum = described(assessed(best), goal, equal, own, assessed)
    if best is not found and goal.margin_db > default_margin_db(search.decoders):
        kept = f"{'the starting' if best is own else 'equal'} powers are predicted to beat those found with a margin of"
        return replace(optimum, warnings=(*optimum.warnings, f"{kept} {goal.margin_db:g} dB, and may lack that margin"))
    return optimum


def _baselines(search: Search, found: Prediction) -> tuple[Prediction, Prediction | None]:
    """With the design's own powers, and with equal ones."""
    start = search.design
    equal = None
    with suppress(InputError):  # The path gains alone may span more than a receiver can.
        equal_powers = _relabelled(start, [float(f"{1 / start.layers:.4g}")] * start.layers)
        equal = found if equal_powers == found.design else Prediction(equal_powers, search.decoders)
    if equal and len(set(start.powers)) == 1:
        return equal, equal
    return Prediction(_relabelled(start, start.powers), search.decoders), equal


def _for_several(searches: list[Search], options: RunOptions) -> Optimum:
    with Progress("Optimising for several designs", options.progress) as bar:
        optima = []
        for number, search in enumerate(searches, 1):
            bar.update((number - 1) / (2 * len(searches)), f"design {number} alone")
            try:
                optima.append(_searched(search, options))
            except InputError as error:
                raise InputError(f"design {number}: {error}") from None
        bar.update(0.5, "all together")
        common = common_powers(searches, optima, options)
    first = searches[0]
    found = Prediction(_relabelled(first.design, common.powers), first.decoders)
    own, equal = _baselines(first, found)
    assessed = cache(partial(as_assessed, goal=first.goal, options=options))
    best = described(assessed(found), first.goal, equal, own, assessed)
    return replace(best, losses_db=common.losses_db, warnings=(*best.warnings, *common.warnings))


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
