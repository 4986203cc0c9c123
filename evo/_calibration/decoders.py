"""All that the analysis is given of a design's codes, as one finished object."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from evo._arrays import Floats, from_db
from evo._calibration.constants import CONSTANTS, GAUSSIAN, Constants
from evo._calibration.decoder_model import DecoderModel, ModelName, decoder_model, hard_decision_model
from evo._calibration.demapper import demapper_losses
from evo._calibration.probes import (
    FEW_STEPS,
    PowerMean,
    early_thresholds,
    lopsided_loss_db,
    luck_behind_a_demapper,
    mapping_gain_db,
    misscaling_losses_db,
    power_mean,
)
from evo._calibration.table import TransferTable, table_for
from evo._calibration.table_file import MISSCALING_KEYS
from evo._design.idm import Idm
from evo._design.system import Receiver, System
from evo._design.transmitter import Transmitter, is_split_by_output
from evo._errors import InputError
from evo._files import PathLike
from evo._settings import digest, identity
from evo.codes import Code

Tables: TypeAlias = TransferTable | PathLike | Sequence[TransferTable | PathLike | None] | None


class Lookups(NamedTuple):
    """What the kernel reads. Each array has a first axis of codes, or for `demapper`, of levels."""

    transfer: Floats
    log_error: Floats
    finished: Floats
    growth: Floats  # How much a decoder that is far from done magnifies LLRs that are too large.
    lag: Floats
    excess_of_noise: Floats  # ln of the factor by which they are, for each neper of γ that a frame's noise costs.
    exponent: Floats  # Of the power mean by which sections merge; 0 for mutual information.
    weights: Floats
    misscaling_db: Floats  # The losses from LLRs that are too small, and too large.
    demapper: Floats
    constants: Constants
    is_finite: bool


@dataclass(frozen=True, eq=False)
class Decoding:
    """One receiver's decoders, in the order of the codes that it hears."""

    models: tuple[DecoderModel, ...]
    merging: tuple[PowerMean, ...]
    misscaling_db: tuple[tuple[float, float], ...]
    most_levels: int
    constants: Constants

    @cached_property
    def lookups(self) -> Lookups:
        growth = [self.constants.excess_growth * each.sensitivity for each in self.models]
        lag = [self.constants.lag * each.has_state for each in self.models]
        # The noise's sample mean and variance both move γ and the LLRs' size. This regresses the second on the first.
        of_noise = [any(self.constants) * (1 - 1 / (2 + from_db(each.threshold_db))) for each in self.models]
        tables = [(each.transfer, each.log_error, each.finished) for each in self.models]
        exponents, weights, _ = zip(*self.merging, strict=True)
        demapper = [demapper_losses(levels) for levels in range(1, self.most_levels + 1)]
        arrays = (*zip(*tables, strict=True), growth, lag, of_noise, exponents, weights, self.misscaling_db, demapper)
        constants = Constants._make(np.array(self.constants, np.float32))
        return Lookups._make([*(np.array(each, np.float32) for each in arrays), constants, self.models[0].is_finite])

    def copies(self, heard: Transmitter) -> Floats:
        """What each layer's copies are worth to its decoder."""
        return np.array([model.worth_of(heard.copies) for model in self.models])[heard.code, np.arange(heard.layers)]

    def mapping_gains(self, heard: Transmitter) -> Floats:
        """A factor on each layer's γ: what its decoder makes of the demapper's LLRs, beyond their information."""
        gains_db = np.zeros(heard.layers)
        for code, levels in {
            (code, levels) for code, levels in zip(heard.code, heard.levels, strict=True) if levels > 1
        }:
            sending = heard.codes[code], heard.versions, int(levels), heard.is_interleaved
            gains_db[(heard.code == code) & (heard.levels == levels)] = mapping_gain_db(
                *sending, self.models[code].threshold_db
            )
        return np.asarray(from_db(gains_db))

    def lopsided_losses_db(self, heard: Transmitter) -> Floats:
        """For each layer. Only redundancy versions send some bits in one round and others in another."""
        if len(set(heard.versions)) < 2:
            return np.zeros(heard.layers)
        each = zip(heard.codes, self.models, strict=True)
        return np.array([lopsided_loss_db(code, heard.versions, model.threshold_db) for code, model in each])[
            heard.code
        ]

    def offsets_db(self, normal: Floats, heard: Transmitter) -> Floats:
        """Each frame's offset on γ, from `(rays, layers)` of standard normal numbers."""
        offsets_db = np.empty(normal.shape)
        for code, levels in set(zip(heard.code.tolist(), heard.levels.tolist(), strict=True)):
            model, layers = self.models[code], (heard.code == code) & (heard.levels == levels)
            narrowing = luck_behind_a_demapper(levels, model.threshold_db) if levels > 1 else 1
            offsets_db[:, layers] = narrowing * model.offset_db(normal[:, layers])
        return offsets_db


@dataclass(frozen=True, eq=False)
class Decoders:
    """They serve any system that differs from theirs only in its powers."""

    tables: dict[Code, TransferTable]
    asked: ModelName
    of_receivers: tuple[Decoding, ...]
    models: tuple[DecoderModel, ...]  # After the last round, in the order of the transmitter's codes.
    constants: Constants

    @classmethod
    def of(
        cls, idm: Idm, given: Tables = None, name: ModelName = "finite", system: System | None = None, **usual: Any
    ) -> "Decoders":
        """`given` takes the place of a usual table; a list has one for each layer. `usual` goes to `table_for`."""
        return cls._from_tables(system or idm.system, _given_tables(idm, given), name, CONSTANTS, **usual)

    def for_system(
        self, system: System, name: ModelName | None = None, constants: Constants | None = None
    ) -> "Decoders":
        """For another system, with the same tables where it has the same codes."""
        return self._from_tables(system, self.tables, name or self.asked, constants or self.constants)

    @classmethod
    def _from_tables(
        cls, system: System, known: dict[Code, TransferTable], asked: ModelName, constants: Constants, **usual: Any
    ) -> "Decoders":
        codes = dict.fromkeys(code for receiver in system.receivers for code in receiver.hears.mother_codes)
        tables = {code: known.get(code) or table_for(code, **usual) for code in codes}
        name = asked if all("iterations" in table.info for table in tables.values()) else "mean"
        each = [_decoding(r, tables, name, constants) for r in system.receivers]
        last = {
            c: m
            for r, own in zip(system.receivers, each, strict=True)
            for c, m in zip(r.hears.codes, own.models, strict=True)
        }
        return cls(
            known | tables, asked, tuple(each), tuple(last[code] for code in system.transmitter.codes), constants
        )

    @property
    def name(self) -> ModelName:
        return self.asked if self.have_steps else "mean"

    @property
    def have_steps(self) -> bool:
        return all(model.has_steps for model in self.models)

    @property
    def merging(self) -> list[PowerMean]:
        return [mean for each in self.of_receivers for mean in each.merging]


# Receivers that hear the same codes share their tables.
_shared_decoding = lru_cache(maxsize=32)(Decoding)


def _decoding(receiver: Receiver, tables: dict[Code, TransferTable], name: ModelName, constants: Constants) -> Decoding:
    heard, models, merging, misscaling_db = receiver.hears, [], [], []
    for code in heard.mother_codes:
        table, is_soft = tables[code], receiver.cancellation == "soft"
        plain = decoder_model(table, name if is_soft else "mean")
        is_hurried = (
            receiver.iterations <= FEW_STEPS and "f_at_clearing" in table.info and (name == "finite" or not is_soft)
        )
        early = early_thresholds(code, receiver.iterations, plain.threshold_db) if is_hurried else ()
        models.append(
            decoder_model(table, name, early) if is_soft else hard_decision_model(table, receiver.iterations, early)
        )
        is_by_output = is_split_by_output(code, heard.sections) and not heard.is_split_at_random
        merging.append(
            power_mean(code, heard.sections) if is_by_output else PowerMean(0.0, (1.0,) * heard.sections, 0.0)
        )
        kept = tuple(table.info[key] for key in MISSCALING_KEYS if key in table.info)
        misscaling_db.append(kept if len(kept) == 2 else misscaling_losses_db(code, plain.threshold_db))
    own = constants if name == "finite" else GAUSSIAN
    return _shared_decoding(tuple(models), tuple(merging), tuple(misscaling_db), int(heard.levels.max()), own)


def _given_tables(idm: Idm, given: Tables) -> dict[Code, TransferTable]:
    codes = idm.transmitter.codes
    if given is not None and idm.redundancy_versions:
        raise InputError("table: each round of redundancy_versions has a table of its own; leave one of them out")
    if isinstance(given, list | tuple):
        if len(given) != idm.layers:
            raise InputError(f"table: there are {len(given)} for {idm.layers} layers; give one, or one for each")
        chosen = {code: table for code, table in zip(idm.layer_codes, given, strict=True) if table is not None}
    elif given is None or len(codes) == 1:
        chosen = {codes[0]: given} if given is not None else {}
    else:
        table = given if isinstance(given, TransferTable) else TransferTable.load(given)  # type: ignore[arg-type]
        chosen = {code: table for code in codes if table.info.get("fingerprint") == digest(identity(code))}
        if not chosen:
            raise InputError("table: was not measured for any of this design's codes; give a list, one for each layer")
    return {code: table_for(code, table) for code, table in chosen.items()}
