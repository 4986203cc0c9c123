"""All that the analysis is given of a design's codes, as one finished object."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy.special import ndtri

from evo._arrays import Floats, Ints
from evo._calibration.decoder_model import DecoderModel, ModelName, decoder_model, hard_decision_model
from evo._calibration.probes import PowerMean, misscaling_losses_db, power_mean
from evo._calibration.table import TransferTable, table_for
from evo._design.idm import Idm
from evo._design.system import System
from evo._design.transmitter import Transmitter, is_split_by_output
from evo._errors import InputError
from evo._files import PathLike
from evo._settings import digest, identity
from evo.codes import Code

Tables: TypeAlias = TransferTable | PathLike | Sequence[TransferTable | PathLike | None] | None


# Luck is normal but for frames that are this many deviations unlucky, and for codes that are steadier than this.
_TAIL_FROM, _STEADY = 1.5, 0.02


class Fitted(NamedTuple):
    """The only fitted numbers in the model; docs/method.md says to what."""

    side_information: float  # These two are the terms of `recursion._effective_variance`.
    mismatch: float
    tail: float  # Where layers interfere, the worst frames are worse than a normal law says.

    @classmethod
    def of(cls, model: DecoderModel, system: System) -> "Fitted":
        tail = max(model.frame_variation - _STEADY, 0) * min(sum(system.load.rates) / 2, 1)
        if (
            not system.receivers[0].uses_copies and system.transmitter.repeats
        ):  # All copies of a bit then leave the same error.
            return cls(0.0, 0.62 * model.frame_variation, 0.95 * tail)
        side_information = float(np.interp(model.threshold_db, [-2.0, 0.5], [0.0, 0.35]))
        return cls(side_information / system.law.antennas.rx, 0.15 * model.frame_variation, 0.55 * tail)

    def stretched(self, normal: Any) -> Any:
        return normal * (1 + self.tail * np.maximum(-normal - _TAIL_FROM, 0))


class Lookups(NamedTuple):
    """What the kernel reads. Each array has a first axis of codes."""

    transfer: Floats
    log_error: Floats
    finished: Floats
    exponent: Floats  # Of the power mean by which sections merge; 0 for mutual information.
    weights: Floats
    misscaling_db: Floats  # The losses from LLRs that are too small, and too large.
    fitted: Floats
    is_finite: bool


@dataclass(frozen=True, eq=False)
class Decoders:
    tables: dict[Code, TransferTable]
    asked: ModelName
    models: tuple[DecoderModel, ...]  # In the order of the streams' codes.
    merging: tuple[PowerMean, ...]
    misscaling_db: tuple[tuple[float, float], ...]
    fitted: tuple[Fitted, ...]

    @classmethod
    def of(cls, idm: Idm, given: Tables = None, name: ModelName = "finite", system: System | None = None) -> "Decoders":
        """`given` takes the place of a code's usual table; a list has one for each layer."""
        return cls._from_tables(system or idm.system, _tables(idm, given), name)

    def for_system(self, system: System, name: ModelName | None = None) -> "Decoders":
        """For another design with the same codes, or some of them."""
        return self._from_tables(system, self.tables, name or self.asked)

    @classmethod
    def _from_tables(cls, system: System, tables: dict[Code, TransferTable], asked: ModelName) -> "Decoders":
        streams, receiver = system.transmitter, system.receivers[0]
        own = [tables[code] for code in streams.codes]
        name = asked if all("iterations" in table.info for table in own) else "mean"
        is_hard = receiver.cancellation == "whole"
        models = [hard_decision_model(t, receiver.iterations) if is_hard else decoder_model(t, name) for t in own]
        alike = PowerMean(0.0, np.ones(streams.sections), 0.0)
        merging = [
            power_mean(code, streams.sections)
            if is_split_by_output(code, streams.sections) and not streams.is_split_at_random
            else alike
            for code in streams.codes
        ]
        misscaling = [
            misscaling_losses_db(code, model.threshold_db) if system.observation.is_estimated else (0.0, 0.0)
            for code, model in zip(streams.codes, models, strict=True)
        ]
        return cls(
            tables, asked, tuple(models), tuple(merging), tuple(misscaling), tuple(Fitted.of(m, system) for m in models)
        )

    @property
    def name(self) -> ModelName:
        return self.asked if self.have_steps else "mean"

    @property
    def have_steps(self) -> bool:
        return all(model.has_steps for model in self.models)

    @cached_property
    def lookups(self) -> Lookups:
        tables = zip(*((model.transfer, model.log_error, model.finished) for model in self.models), strict=True)
        exponents, weights, _ = zip(*self.merging, strict=True)
        arrays: Any = (
            np.array(each, np.float32) for each in (*tables, exponents, weights, self.misscaling_db, self.fitted)
        )
        return Lookups._make([*arrays, self.models[0].is_finite])

    def copies(self, streams: Transmitter) -> Floats:
        """What each layer's copies are worth to its decoder."""
        return np.array([model.worth_of(streams.copies) for model in self.models])[
            streams.code, np.arange(len(streams.code))
        ]

    def deviations_for(self, share: float) -> float:
        """How unlucky the worst `share` of frames are, in standard deviations."""
        return max(-float(each.stretched(ndtri(share))) for each in self.fitted)

    def offset_db(self, normal: Floats, code: Ints) -> Floats:
        """Each frame's offset on γ, from `(rays, layers)` of standard normal numbers."""
        luck = np.empty(normal.shape)
        for index, model in enumerate(self.models):
            luck[:, code == index] = model.offset_db(self.fitted[index].stretched(normal[:, code == index]))
        return luck


def _tables(idm: Idm, given: Tables) -> dict[Code, TransferTable]:
    codes = idm.transmitter.codes
    if isinstance(given, list | tuple):
        if len(given) != idm.layers:
            raise InputError(f"table: there are {len(given)} for {idm.layers} layers; give one, or one for each")
        chosen = {code: table for code, table in zip(idm.layer_codes, given, strict=True) if table is not None}
    elif given is None or len(codes) == 1:
        chosen = {codes[0]: given}
    else:
        table = given if isinstance(given, TransferTable) else TransferTable.load(given)  # type: ignore[arg-type]
        chosen = {code: table for code in codes if table.info.get("fingerprint") == digest(identity(code))}
        if not chosen:
            raise InputError("table: was not measured for any of this design's codes; give a list, one for each layer")
    return {code: table_for(code, chosen.get(code)) for code in codes}
