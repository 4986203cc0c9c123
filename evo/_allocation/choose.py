"""The `choose_code` verb: which code, transmitter and number of layers suit a rate?"""

import math
from collections.abc import Iterable
from dataclasses import replace
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from evo._allocation.candidates import Brief, Candidate, decoding_work
from evo._allocation.cost import UNREACHABLE_DB, Aim, Cost
from evo._allocation.optimize import DEFAULT_MARGINS_DB, DEFAULT_TARGET, best_powers
from evo._allocation.search import SCREENING, THOROUGH
from evo._analysis.ensemble import Ensemble, analysable
from evo._analysis.prediction import Prediction
from evo._analysis.tunnel import find_tunnel
from evo._analysis.uncertainty import Uncertainty
from evo._arguments import between, choice, target_of, whole
from evo._arrays import to_db
from evo._calibration.decoders import Decoders
from evo._calibration.library import shipped_codes
from evo._calibration.measure import describe
from evo._calibration.sketch import sketch
from evo._design import METRICS, Design, Metric
from evo._design.curves import yardstick_db
from evo._design.results import StoredDesign
from evo._errors import InputError, warn
from evo._progress import Progress
from evo.codes import Code
from evo.codes._families import as_code

_EXPLORED_BITS = 100_000
_FINALISTS = 3
_MIXED = 4
_SHORTFALL_DB = 0.1  # A tunnel that lacks more than this has a floor, which a small sample would not show.
_WORTH_CALIBRATING_DB = 0.03
_CHOSEN_SETTINGS = ("scheme", "powers", "layers", "code")
_QUIET = Progress("", enabled=False)


def choose_code(
    rate: float,
    *,
    target: float = DEFAULT_TARGET,
    metric: Metric = "fer",
    codes: Iterable[Any] | None = None,
    explore: bool = False,
    max_work: float | None = None,
    max_bits: int | None = None,
    progress: bool = True,
    **settings: Any,
) -> pd.DataFrame:
    """Optimise each code on both transmitters, wherever up to 24 layers give `rate` to within 3%.

    Returns a row for each that works, nearest to outage first, with its `design`. Up to three are finalists, which have
    had the full search on a calibrated table, and the first row is always one. `evo.plot` draws the result.

    Args:
        rate: Information bits for each channel use.
        codes: The candidates; by default, every code with a shipped table.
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
    rate, metric = between("rate", rate, 1e-3, 100), choice("metric", metric, METRICS)
    target = target_of(metric, target)
    for key in set(_CHOSEN_SETTINGS) & set(settings):
        raise InputError(f"{key}: is chosen to suit the rate; give one or the other")
    work = math.inf if max_work is None else between("max_work", max_work, 1, 1e18)
    bits = whole("max_bits", max_bits) if max_bits is not None else _EXPLORED_BITS if explore else None
    brief = Brief(analysable(Design(**settings)), rate, work, bits)
    given = shipped_codes() if codes is None else [as_code(code) for code in codes]
    candidates = list(brief.listed(given))
    explored = brief.explored(may_spread="spreading" not in settings) if explore else ()
    candidates += [each for each in explored if not any(map(each.is_like, candidates))]
    if not candidates:
        is_limited = explore or any(replace(brief, max_work=math.inf, max_bits=None).listed(given))
        remedy = "raise max_work or max_bits, or " * is_limited + "try another, such as 2 or 4; pilots count against it"
        raise InputError(f"rate: no code and layer count gives this rate; {remedy}")

    judge = _Judge(Aim(metric, target, None, 0.0), progress)
    entries = judge.screen(candidates, "Screening codes")
    leaders = [entry.candidate for entry in entries if entry.candidate.kinds][:_MIXED]
    entries += judge.screen([each for pair in combinations(leaders, 2) for each in brief.mixed(*pair)], "Mixing codes")
    if not entries:
        raise InputError("rate: no code and layer count reaches the target; allow more iterations")
    entries = judge.with_finalists(entries)
    if entries[0].doubts:
        warn(entries[0].doubts.warnings(metric))
    table = pd.DataFrame([entry.row(metric) for entry in entries])
    table.attrs["summary"] = {"target": target, "metric": metric}
    return table


class _Entry(NamedTuple):
    candidate: Candidate
    ebn0_db: float
    outage_gap_db: float
    tunnel_margin_db: float
    doubts: Uncertainty | None = None  # A finalist's.

    def merit(self) -> float:
        return self.ebn0_db if math.isnan(self.outage_gap_db) else self.outage_gap_db

    def promise(self) -> float:
        return self.merit() + _WORTH_CALIBRATING_DB * bool(self.candidate.kinds)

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
            "work": decoding_work(idm),
            "stage": "finalist" if self.doubts else "screened",
            "uncertainty_db": self.doubts.uncertainty_db(metric) if self.doubts else math.nan,
        }


class _Judge:
    def __init__(self, aim: Aim, progress: bool) -> None:
        self._aim, self._progress, self._target = aim, progress, float(np.max(aim.target))

    def screen(self, candidates: list[Candidate], title: str) -> list[_Entry]:
        """Those that work, best first."""
        entries = []
        with Progress(title, self._progress) as bar:
            for done, candidate in enumerate(candidates):
                bar.update(
                    done / len(candidates), f"{_named(candidate.idm.layer_codes[0])}, {candidate.idm.layers} layers"
                )
                entries.append(self._screened(candidate))
        return sorted((entry for entry in entries if entry.ebn0_db < UNREACHABLE_DB), key=_Entry.merit)

    def with_finalists(self, entries: list[_Entry]) -> list[_Entry]:
        """A code is calibrated only while it promises to beat the finalists so far."""
        finalists, others = list[_Entry](), list[_Entry]()
        with Progress("Refining the best", self._progress) as bar:
            for entry in sorted(entries, key=_Entry.promise):
                is_worthy = not entry.candidate.kinds or all(entry.promise() < each.merit() for each in finalists)
                if len(finalists) < _FINALISTS and is_worthy:
                    bar.update(len(finalists) / _FINALISTS, _named(entry.candidate.idm.layer_codes[0]))
                    finalists.append(self._refined(entry.candidate))
                else:
                    others.append(entry)
        best, *rest = sorted(finalists, key=_Entry.merit)
        return [best, *sorted(rest + others, key=_Entry.merit)]

    def _screened(self, candidate: Candidate) -> _Entry:
        idm, kinds = candidate
        sketches = {
            code: sketch(kind.short, code) for code, kind in dict(zip(idm.layer_codes, kinds, strict=False)).items()
        }
        decoders = Decoders.of(idm, [sketches.get(code) for code in idm.layer_codes])
        idm = best_powers(idm, decoders, self._with_margin(decoders), SCREENING, 0, _QUIET)
        if not kinds:
            return self._predicted(Candidate(idm), Prediction(idm, decoders))
        # A sketch is not worth a full prediction.
        price = Cost(idm, decoders, self._aim, 1 / 4, 0)(to_db(idm.powers * idm.path_gains))
        tunnel = find_tunnel(Ensemble.sampled(idm.system, decoders, 32).at_most(32))
        ebn0_db = price.needed_db - idm.transmit_excess_db if price.spare_db > -_SHORTFALL_DB else math.inf
        return self._entry(Candidate(idm, kinds), ebn0_db, tunnel.margin_db)

    def _refined(self, candidate: Candidate) -> _Entry:
        decoders = Decoders.of(candidate.idm)
        idm = best_powers(candidate.idm, decoders, self._with_margin(decoders), THOROUGH, 0, _QUIET)
        prediction = Prediction(idm, decoders)
        entry = self._predicted(candidate._replace(idm=idm), prediction)
        return entry._replace(doubts=Uncertainty(prediction, self._target))

    def _predicted(self, candidate: Candidate, prediction: Prediction) -> _Entry:
        ebn0_db = prediction.required_ebn0_db(self._target, self._aim.metric)
        return self._entry(candidate, ebn0_db, prediction.tunnel.margin_db)

    def _with_margin(self, decoders: Decoders) -> Aim:
        return replace(self._aim, margin_db=DEFAULT_MARGINS_DB[decoders.name])

    def _entry(self, candidate: Candidate, ebn0_db: float, tunnel_margin_db: float) -> _Entry:
        outage_db = yardstick_db(candidate.idm, self._target, self._aim.metric)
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
