"""The `choose_code` verb: which code, transmitter and number of layers suit a rate?"""

import math
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from evo._allocation.candidates import SHORTEST_EXPLORED, Candidate, Requirements, decoding_work
from evo._allocation.objective import UNREACHABLE_DB, Goal, Objective
from evo._allocation.optimize import DEFAULT_TARGET, default_margin_db, optimised_design
from evo._allocation.search import SCREENING, THOROUGH, Search, Stage
from evo._arguments import between, choice, target_of, whole
from evo._arrays import to_db
from evo._design import METRICS, Design, Metric, scheme_of
from evo._design.analysable import analysable
from evo._design.curves import scaling_of, yardstick_db
from evo._design.idm import Idm
from evo._design.results import StoredDesign
from evo._errors import InputError, warn
from evo._evolution.decoders import Decoders
from evo._fading.ensemble import Ensemble
from evo._fading.tunnel import find_tunnel
from evo._montecarlo.runner import RunOptions
from evo._prediction.anchoring import anchored
from evo._prediction.fitting import Unpredictable
from evo._prediction.prediction import Prediction
from evo._prediction.uncertainty import Uncertainty
from evo._progress import Progress
from evo._tables.lookup.library import shipped_codes
from evo._tables.lookup.sketch import sketch
from evo._tables.measuring.survey import describe
from evo._version import PROVENANCE
from evo.codes import Code
from evo.codes._families import as_code

_EXPLORED_BITS = 100_000  # Longer frames gain little more in fading.
_FINALISTS = 3  # Screening ranks to about 0.1 dB, and few designs lie that near the best.
_MIXED = 4  # The best explored designs, whose codes are tried in pairs.
_SKETCH_EFFORT = 1 / 4  # A sketch is too rough to repay a full prediction...
_SKETCH_TUNNEL_RAYS = 32  # ...or a precise tunnel.
_SHORTFALL_DB = 0.1  # A tunnel that lacks more than this has a floor, which a small sample would not show.
_WORTH_CALIBRATING_DB = 0.03  # A smaller lead is within a sketch's error.
CHOSEN_SETTINGS = ("scheme", "powers", "layers", "code")
_QUIET = Progress("", enabled=False)


def choose_code(
    rate: float,
    *,
    target: float = DEFAULT_TARGET,
    metric: Metric = "fer",
    codes: Iterable[Any] | None = None,
    info_bits: int | None = None,
    modulations: Iterable[str] | None = None,
    explore: bool = False,
    max_work: float | None = None,
    max_bits: int | None = None,
    workers: int | None = None,
    progress: bool = True,
    **settings: Any,
) -> pd.DataFrame:
    """Optimise each code on both transmitters, wherever up to 24 layers give `rate` to within 3%.

    Returns a row for each that works, nearest to outage first, with its `design`. Up to three are finalists, which have
    had the full search on a calibrated table, and the first row is always one. `evo.plot` draws the result.

    Args:
        rate: Information bits for each channel use.
        codes: The candidates; by default, every code with a shipped table.
        info_bits: In each layer's frame. The usual candidates are then made at this size, and calibrated once.
        modulations: Try each code with each of these, such as `["qpsk", "16qam"]`, in place of one `modulation`.
        explore: Also try turbo-Hadamard and turbo codes of many shapes, LDPC degrees designed for the interference,
            spreading, and two codes in one design, where up to 48 layers give `rate` to within 0.5%. These are screened
            on a few frames each, and only finalists are calibrated. It takes minutes.
        max_work: Multiply-adds for an information bit. A design gets as many of its `iterations` as this pays for.
        max_bits: Information bits in a super-frame. Explored codes fill it, and then the default is 100,000.
        settings: The rest of the design, such as `tx_antennas`, `iterations` and `channel`.

    >>> ranking = choose_code(2 / 3, tx_antennas=1, codes=[codes.Turbo(info_bits=512), codes.Turbo()], progress=False)
    >>> ranking["design"][0].code.info_bits
    4096
    """
    if str(metric).lower() == "throughput":
        raise InputError("metric: codes are ranked by an error rate; optimize the chosen design for throughput")
    rate = between("rate", rate, 1e-3, 100)
    metric = choice("metric", metric, METRICS)
    target = target_of(metric, target)
    for key in set(CHOSEN_SETTINGS) & set(settings):
        raise InputError(f"{key}: is chosen to suit the rate; give one or the other")
    work = math.inf if max_work is None else between("max_work", max_work, 1, 1e18)
    bits = (
        whole("max_bits", max_bits) if max_bits is not None else _EXPLORED_BITS if explore and not info_bits else None
    )
    has_versions = settings.get("redundancy_versions") is not None
    if explore and info_bits is not None and whole("info_bits", info_bits) < SHORTEST_EXPLORED:
        raise InputError(
            f"explore: cannot judge frames of under {SHORTEST_EXPLORED} bits; raise info_bits, or leave it out"
        )
    if explore and has_versions:
        raise InputError("explore: its codes have no redundancy_versions; give only `rounds`, or leave it out")
    base = analysable(Design(**settings, code="nr-ldpc" if has_versions else None))
    size = None if info_bits is None else whole("info_bits", info_bits)
    requirements = Requirements(
        base, rate, work, bits, _modulations(modulations, settings.get("modulation"), base), size
    )
    given = _usual_codes(size) if codes is None else [_of_size(code, size) for code in codes]
    candidates = list(requirements.listed(given))
    explored = requirements.explored(may_spread="spreading" not in settings) if explore else ()
    candidates += [each for each in explored if not any(map(each.is_like, candidates))]
    if not candidates:
        raise InputError(_why_no_candidate(requirements, given))
    ranker = _Ranker(Goal(metric, target, None, 0.0), RunOptions(workers=workers, progress=progress))
    entries = ranker.screen(candidates, "Screening codes")
    leaders = [entry.candidate for entry in entries if entry.candidate.shapes][:_MIXED]
    entries += ranker.screen(
        [each for pair in combinations(leaders, 2) for each in requirements.mixed(*pair)], "Mixing codes"
    )
    if not entries:
        raise InputError("rate: no code and layer count reaches the target; allow more iterations")
    entries = ranker.with_finalists(entries)
    if entries[0].uncertainty:
        warn(entries[0].uncertainty.warnings(metric))
    table = pd.DataFrame([entry.row(metric) for entry in entries])
    table.attrs["summary"] = {"target": target, "metric": metric}
    table.attrs |= PROVENANCE | scaling_of(scheme_of(table["design"][0]))
    return table


def _usual_codes(info_bits: int | None) -> list[Code]:
    """Those with a shipped table, or their like at this size. Not every family has every size."""
    if info_bits is None:
        return shipped_codes()
    codes = []
    for code in shipped_codes():
        length = {"length": round(info_bits / code.rate)} if "length" in code.__keywords__() else {}
        with suppress(InputError):
            codes.append(code.replace(info_bits=info_bits, **length))
    if not codes:
        raise InputError(f"info_bits: no usual code has {info_bits}; give another size")
    return list(dict.fromkeys(codes))


def _of_size(given: Any, info_bits: int | None) -> Code:
    if info_bits is not None and isinstance(given, str | dict):
        given = {"info_bits": info_bits} | ({"family": given} if isinstance(given, str) else given)
    code = as_code(given)
    if info_bits not in (None, code.info_bits):
        raise InputError(f"info_bits: is {info_bits}, but one of `codes` has {code.info_bits}; give only one size")
    return code


def _why_no_candidate(requirements: Requirements, codes: list[Code]) -> str:
    unlimited = replace(requirements, max_work=math.inf, max_bits=None)
    remedies = ["raise max_work or max_bits"] * any(unlimited.listed(codes))
    if rates := requirements.nearest_rates(codes):
        remedies.append(f"try {' or '.join(f'{rate:g}' for rate in rates)}")
    kind = "NR code" if requirements.base.redundancy_versions else "code"
    remedy = ", or ".join(remedies) or "give other codes or limits"
    reminder = "; pilots count against it" if requirements.base.pilots else ""
    return f"rate: no {kind} and layer count gives this rate; {remedy}{reminder}"


def _modulations(several: Iterable[str] | None, one: object, base: Idm) -> tuple[str | tuple[str, ...], ...]:
    if isinstance(base.modulation, tuple) and not isinstance(base.users, tuple):
        raise InputError("modulation: the layers are yet to be chosen; give one for them all, or `modulations`")
    if several is None:
        return () if one is None else (base.modulation,)
    names = [several] if isinstance(several, str) else list(several)
    if one is not None or not names:
        raise InputError("modulations: give at least one, and no `modulation` beside them")
    return tuple(dict.fromkeys(base.replace(modulation=name).modulation for name in names))


class _Entry(NamedTuple):
    candidate: Candidate
    ebn0_db: float
    outage_gap_db: float
    tunnel_margin_db: float
    uncertainty: Uncertainty | None = None  # A finalist's.

    def gap_db(self) -> float:
        """Without fading, outage follows the powers, and would flatter poor ones."""
        if math.isnan(self.outage_gap_db):
            return self.ebn0_db
        limit_db = self.candidate.idm.capacity_ebn0_db
        return self.outage_gap_db if limit_db is None else self.ebn0_db - limit_db

    def handicapped_gap_db(self) -> float:
        return self.gap_db() + _WORTH_CALIBRATING_DB * bool(self.candidate.shapes)

    def row(self, metric: Metric) -> dict[str, Any]:
        idm = self.candidate.idm
        return {
            "scheme": idm.scheme,
            "code": " + ".join(map(_named, idm.transmitter.codes)),
            "layers": idm.layers,
            "rate": idm.rate,
            "ebn0_db": self.ebn0_db,
            "outage_gap_db": self.outage_gap_db,
            "tunnel_margin_db": self.tunnel_margin_db,
            "design": StoredDesign(**idm.__keywords__()),
            "spreading": idm.spreading,
            "iterations": idm.iterations,
            "bits": idm.info_bits,
            "work": decoding_work(idm) or math.nan,
            "stage": "finalist" if self.uncertainty else "screened",
            "uncertainty_db": self.uncertainty.uncertainty_db(metric) if self.uncertainty else math.nan,
            "modulation": " + ".join(dict.fromkeys(idm.layer_modulations)),
        }


class _Ranker:
    def __init__(self, goal: Goal, options: RunOptions) -> None:
        self._goal = goal
        self._options = options
        self._progress = options.progress
        self._target = float(np.max(goal.target))

    def screen(self, candidates: list[Candidate], title: str) -> list[_Entry]:
        """Those that work, best first."""
        entries = []
        with Progress(title, self._progress) as bar:
            for done, candidate in enumerate(candidates):
                bar.update(
                    done / len(candidates), f"{_named(candidate.idm.layer_codes[0])}, {candidate.idm.layers} layers"
                )
                entries.append(self._screened(candidate))
        return sorted((entry for entry in entries if entry.ebn0_db < UNREACHABLE_DB), key=_Entry.gap_db)

    def with_finalists(self, entries: list[_Entry]) -> list[_Entry]:
        """A code is calibrated only while it promises to beat the finalists so far."""
        finalists = list[_Entry]()
        others = list[_Entry]()
        with Progress("Refining the best", self._progress) as bar:
            for entry in sorted(entries, key=_Entry.handicapped_gap_db):
                is_worthy = not entry.candidate.shapes or all(
                    entry.handicapped_gap_db() < each.gap_db() for each in finalists
                )
                if len(finalists) < _FINALISTS and is_worthy:
                    bar.update(len(finalists) / _FINALISTS, _named(entry.candidate.idm.layer_codes[0]))
                    with suppress(Unpredictable):
                        finalists.append(self._refined(entry.candidate))
                else:
                    others.append(entry)
        if not finalists:
            raise InputError("rate: the link refutes the prediction for every code that gives it; try another")
        best, *rest = sorted(finalists, key=_Entry.gap_db)
        return [best, *sorted(rest + others, key=_Entry.gap_db)]

    def _screened(self, candidate: Candidate) -> _Entry:
        idm, shapes = candidate
        sketches = {
            code: sketch(shape.short, code) for code, shape in dict(zip(idm.layer_codes, shapes, strict=False)).items()
        }
        decoders = Decoders.of(
            idm.system, [sketches.get(code) for code in idm.layer_codes] if shapes else None, options=self._options
        )
        idm = self._optimised(idm, decoders, SCREENING)
        if not shapes:
            return self._predicted(Candidate(idm), Prediction(idm, decoders))
        cost = Objective.sampled(idm, decoders, self._goal, _SKETCH_EFFORT, 0)(to_db(np.array(idm.powers)))
        tunnel = find_tunnel(Ensemble.sampled(idm.system, decoders, _SKETCH_TUNNEL_RAYS).at_most(_SKETCH_TUNNEL_RAYS))
        ebn0_db = cost.needed_db - idm.transmit_excess_db if cost.headroom_db > -_SHORTFALL_DB else math.inf
        return self._entry(Candidate(idm, shapes), ebn0_db, tunnel.margin_db)

    def _refined(self, candidate: Candidate) -> _Entry:
        decoders = Decoders.of(candidate.idm.system, options=self._options)
        idm = self._optimised(candidate.idm, decoders, THOROUGH)
        prediction = anchored(Prediction(idm, decoders), self._target, self._goal.error_metric, self._options)
        entry = self._predicted(candidate._replace(idm=idm), prediction)
        return entry._replace(uncertainty=Uncertainty(prediction, self._target))

    def _predicted(self, candidate: Candidate, prediction: Prediction) -> _Entry:
        ebn0_db = prediction.required_ebn0_db(self._target, self._goal.error_metric)
        return self._entry(candidate, ebn0_db, prediction.tunnel.margin_db)

    def _optimised(self, idm: Idm, decoders: Decoders, stages: tuple[Stage, ...]) -> Idm:
        goal = replace(self._goal, margin_db=default_margin_db(decoders))
        return optimised_design(Search(idm, decoders, goal), stages, _QUIET)

    def _entry(self, candidate: Candidate, ebn0_db: float, tunnel_margin_db: float) -> _Entry:
        outage_db = yardstick_db(candidate.idm, self._target, self._goal.error_metric)
        return _Entry(candidate, ebn0_db, ebn0_db - outage_db, tunnel_margin_db)


def _named(code: Code) -> str:
    """With what sets it apart from the usual code of its family."""
    shape = {key: getattr(code, key, None) for key in ("order", "components", "repeat_data", "feedback", "degrees")}
    unusual = {
        key: value
        for key, value in shape.items()
        if value is not None and value != type(code).model_fields[key].default
    }
    return ", ".join(
        [describe(code), *("own degrees" if key == "degrees" else f"{key}={value}" for key, value in unusual.items())]
    )
