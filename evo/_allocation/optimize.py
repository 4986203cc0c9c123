"""The `optimize` verb."""

import html
import math
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any, get_args

import numpy as np
from numpy.typing import ArrayLike

from evo._allocation.cost import Aim
from evo._allocation.search import THOROUGH, Search, Stage
from evo._analysis.ensemble import analysable
from evo._analysis.prediction import FIRST_LAYER, Prediction
from evo._analysis.uncertainty import Uncertainty
from evo._arguments import between, choice, decibel, error_rate, target_of
from evo._calibration.decoders import Decoders, Tables
from evo._design import METRICS, Design, Metric, as_design, design_of
from evo._design.curves import headline, yardstick_db
from evo._design.idm import Idm
from evo._errors import InputError, warn
from evo._files import PathLike
from evo._montecarlo.runner import RunOptions
from evo._progress import Progress
from evo._simulation.methods import Method
from evo._simulation.threshold import find_threshold
from evo.codes._code import codec_of

DEFAULT_TARGET = 1e-2
# A table with only f and g says nothing of unlucky frames or slow decoders, so it needs more.
DEFAULT_MARGINS_DB = {"finite": 0.03, "mean": 0.2}

_VERIFIED_WITHIN_DB = 0.25
_VERIFY_ATTEMPTS = 4
_LOWEST_VERIFIABLE, _LOWEST_GUIDED = 1e-4, 1e-8


@dataclass(frozen=True)
class Optimum:
    """The best design found, which is predicted to reach `error_rate` at `ebn0_db`.

    Attributes:
        outage_gap_db: `ebn0_db` less the Eb/N0 at which outage is `error_rate`. Outage limits SFER, not FER.
            For BER it is NaN.
        gain_over_equal_db: The Eb/N0 saved over equal powers, or with path gains the transmit power saved. It is
            infinite if they never reach `error_rate`.
        gain_over_start_db: The same, over the powers of the design that was given.
        margin_db: What the search took off every decoder's SNR.
        tunnel_margin_db: The loss in every decoder's SNR that the median frame survives without noise.
        simulated_ebn0_db: With `verify`, what the bit-level link needs.
        verified: With `verify`, whether that confirms the prediction.
        transmit_ebn0_db: With path gains, the Eb/N0 before them.
        layer_error_rates: With a target for each layer, the FER that each gets. `error_rate` is their mean.
        uncertainty_db: The real link should need `ebn0_db` to within this, nine times in ten.

    >>> best = optimize(Design(tx_antennas=4), metric="sfer")
    >>> best.design.powers, round(best.ebn0_db, 1)
    ((1.0,), 7.5)
    """

    __module__ = "evo"

    design: Design
    metric: Metric
    error_rate: float
    ebn0_db: float
    outage_gap_db: float
    gain_over_equal_db: float
    gain_over_start_db: float
    margin_db: float
    tunnel_margin_db: float
    warnings: tuple[str, ...] = field(default=())
    simulated_ebn0_db: float | None = None
    verified: bool | None = None
    transmit_ebn0_db: float | None = None
    layer_error_rates: tuple[float, ...] | None = None
    uncertainty_db: float = math.nan

    def __str__(self) -> str:
        def gain(value: float, other: str) -> str:
            return f"{value:.2f} dB better than {other}" if value < math.inf else f"{other} never get there"

        lines = [
            headline(self.metric, self.error_rate, self.ebn0_db, self.ebn0_db - self.outage_gap_db),
            "Powers: " + ", ".join(f"{power:g}" for power in self.design.powers),
            "Gain: " + gain(self.gain_over_equal_db, "equal powers"),
            f"Tunnel margin: {self.tunnel_margin_db:.2f} dB, from a search with {self.margin_db:.2f} dB to spare",
            f"Uncertainty: ±{self.uncertainty_db:.2f} dB",
        ]
        if self.gain_over_start_db != self.gain_over_equal_db:
            lines[2] += "; " + gain(self.gain_over_start_db, "the starting powers")
        if self.transmit_ebn0_db is not None:
            lines.append(
                f"Those are transmit powers, and Eb/N0 before the path gains is {self.transmit_ebn0_db:.2f} dB"
            )
        if self.layer_error_rates is not None:
            lines.append("Each layer's FER: " + ", ".join(f"{rate:.2g}" for rate in self.layer_error_rates))
        if self.verified is not None:
            verdict = "confirms" if self.verified else "does not confirm"
            lines.append(f"Simulation {verdict} it: {self.simulated_ebn0_db:.2f} dB")
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(str(self))}</pre>"


def optimize(
    design: Design | PathLike,
    target: ArrayLike | None = None,
    metric: Metric = "fer",
    *,
    ebn0_db: float | None = None,
    margin_db: float | None = None,
    verify: bool = False,
    method: Method = "auto",
    table: Tables = None,
    seed: int = 0,
    workers: int | None = None,
    scheduler: Any = None,
    progress: bool = True,
) -> Optimum:
    """Search the powers for the least Eb/N0 at `target` (by default 1e-2), or the least error rate at `ebn0_db`.

    With path gains, it is the total transmit power that is made least.

    Args:
        target: An error rate, or a list with an FER for each layer, all of which must be met.
        margin_db: In dB, taken off every decoder's SNR during the search, to allow for the model's error.
        verify: Simulate the result. If it needs over 0.25 dB more than predicted, widen the margin and
            search again. `method`, `workers` and `scheduler` are for this simulation.
        table: Use this in place of the code's usual table.

    >>> best = optimize(Design(tx_antennas=4, layers=2), target=1e-2, metric="sfer")
    >>> best.gain_over_equal_db > 0.1
    True
    """
    start = analysable(as_design(design))
    if target is not None and ebn0_db is not None:
        raise InputError("target: give either this or ebn0_db; the search finds the other")
    if not verify and (workers, scheduler) != (None, None):
        raise InputError("workers: only the simulation has workers or a scheduler; add verify, or leave them out")
    if choice("method", method, get_args(Method)) != "auto" and not verify:
        raise InputError("method: is the simulation's; add verify, or leave it out")
    options = RunOptions(seed, workers, scheduler, progress=progress)
    for code in start.transmitter.codes if verify else ():
        codec_of(code)  # A code that is only a table refuses now, and not after the search.
    metric = choice("metric", metric, METRICS)
    targets = _targets(DEFAULT_TARGET if target is None else target, start, metric)
    ebn0_db = None if ebn0_db is None else decibel("ebn0_db", ebn0_db)
    margin_db = None if margin_db is None else between("margin_db", margin_db, 0, 3)
    decoders = Decoders.of(start, table)
    aim = Aim(metric, targets, ebn0_db, DEFAULT_MARGINS_DB[decoders.name] if margin_db is None else margin_db)
    best = _verified(start, decoders, aim, options, method) if verify else _searched(start, decoders, aim, options)
    warn(best.warnings)
    return best


def _targets(target: Any, idm: Idm, metric: Metric) -> float | tuple[float, ...]:
    if not (isinstance(target, list | tuple) or np.ndim(target)):
        return target_of(metric, target)
    if len(target) != idm.layers:
        raise InputError(f"target: there are {len(target)} targets for {idm.layers} layers; give one, or one for each")
    if metric != "fer":
        raise InputError(f"metric: a target for each layer is its FER, not {metric.upper()}; give one target, or 'fer'")
    return tuple(error_rate("target", each) for each in target)


def best_powers(
    start: Idm, decoders: Decoders, aim: Aim, stages: tuple[Stage, ...], seed: int, progress: Progress
) -> Idm:
    powers = Search(start, decoders, aim, seed, progress).best_powers(stages)
    label = start.label and start.label.removesuffix(", optimised") + ", optimised"
    best: Idm = start.replace(powers=[float(f"{power:.4g}") for power in powers], label=label)
    return best


def _searched(start: Idm, decoders: Decoders, aim: Aim, options: RunOptions) -> Optimum:
    is_each, loosest = isinstance(aim.target, tuple), float(np.max(aim.target))
    # One user's outage limits only that user, which FER shares among them all. A lost frame has few bits wrong.
    share = {"sfer": 1, "fer": 1 / start.antennas.users, "ber": 0.01 / start.antennas.users}[aim.metric]
    if aim.ebn0_db is None and share * (floor := start.outage(200)) > loosest:
        raise InputError(
            f"target: this channel is in outage {floor:.2g} of the time at any SNR, so no design can "
            f"reach {loosest:g}; raise the target, or add antennas"
        )
    with Progress("Searching the powers", options.progress) as bar:
        design = best_powers(start, decoders, aim, THOROUGH, options.seed, bar)
    prediction = Prediction(design, decoders)
    ebn0_db = prediction.required_ebn0_db(aim.target, aim.metric) if aim.ebn0_db is None else aim.ebn0_db
    if math.isinf(ebn0_db) or (prediction.stalls and aim.ebn0_db is not None):
        raise InputError(_why_nothing_works(design, decoders, aim))
    rate = prediction.rate(ebn0_db, aim.metric) if is_each or aim.ebn0_db is not None else loosest
    if not 1e-12 <= rate <= 0.9:
        raise InputError(f"ebn0_db: the best error rate there is {rate:.2g}; choose an Eb/N0 where powers matter")

    @cache
    def sent_db(idm: Idm) -> float:
        if idm == design:
            return ebn0_db + idm.transmit_excess_db
        return (
            Prediction(idm, decoders).required_ebn0_db(aim.target if is_each else rate, aim.metric)
            + idm.transmit_excess_db
        )

    try:
        equal_db = sent_db(start.replace(layers=start.layers))
    except InputError:  # The path gains alone span more than a receiver can.
        equal_db = math.inf
    doubts = (
        Uncertainty.of_layers(prediction, aim.target)
        if isinstance(aim.target, tuple)
        else Uncertainty(prediction, rate)
    )
    return Optimum(
        design_of(design),
        aim.metric,
        rate,
        ebn0_db,
        outage_gap_db=ebn0_db - yardstick_db(design, rate, aim.metric),
        gain_over_equal_db=equal_db - sent_db(design),
        gain_over_start_db=sent_db(start) - sent_db(design),
        margin_db=aim.margin_db,
        tunnel_margin_db=prediction.tunnel.margin_db,
        warnings=tuple(doubts.warnings(aim.metric)),
        uncertainty_db=doubts.uncertainty_db(aim.metric),
        transmit_ebn0_db=sent_db(design) if design.path_gains_db else None,
        layer_error_rates=tuple(prediction.rates(ebn0_db)[FIRST_LAYER:].tolist()) if is_each else None,
    )


def _verified(start: Idm, decoders: Decoders, aim: Aim, options: RunOptions, method: Method) -> Optimum:
    lowest = _LOWEST_GUIDED if method in ("auto", "guided") and start.law.fixed_gains is None else _LOWEST_VERIFIABLE
    for _ in range(_VERIFY_ATTEMPTS):
        best = _searched(start, decoders, aim, options)
        if best.error_rate < lowest:
            raise InputError(f"verify: {best.error_rate:.0e} is too rare to simulate; aim at {lowest:.0e} or above")
        found = find_threshold(best.design, best.error_rate, aim.metric, options, guess_db=best.ebn0_db, method=method)
        agrees = found.ebn0_db.value <= best.ebn0_db + _VERIFIED_WITHIN_DB
        best = replace(best, simulated_ebn0_db=found.ebn0_db.value, verified=agrees and not found.halted)
        if agrees or found.halted or start.layers == 1:
            break
        aim = replace(aim, margin_db=2 * aim.margin_db + 0.1)
    if not best.verified:
        cause = "was cut short" if found.halted else f"needs {best.simulated_ebn0_db:.2f} dB"
        return replace(best, warnings=(*best.warnings, f"the prediction is not confirmed: the simulation {cause}"))
    return best


def _why_nothing_works(design: Idm, decoders: Decoders, aim: Aim) -> str:
    target = float(np.min(aim.target))

    def works(**changes: Any) -> bool:
        idm = design.replace(**changes)
        return math.isfinite(Prediction(idm, decoders.for_system(idm.system)).required_ebn0_db(target, aim.metric))

    opening = f"no powers reach {aim.metric.upper()} {target:g}"
    if design.pilots and works(pilots=None):
        return f"{opening}: the estimates from {design.pilots} pilot(s) are too rough; send more"
    if not works(layers=1, users=1, path_gains_db=None, code=design.layer_codes[0], iterations=1000):
        remedy = (
            'feedback = "full"'
            if design.transmitter.repeats and design.feedback == "decoder"
            else "fewer transmit antennas"
        )
        return f"{opening}: even one layer stalls on its own antennas' interference; use a lower-rate code, or {remedy}"
    if works(iterations=1000):
        return f"{opening}: {design.iterations} iterations are too few for {design.layers} layers; allow more"
    return f"{opening}: {design.layers} layers do not fit in 100 dB; use fewer layers, or more iterations"
