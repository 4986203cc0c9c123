"""All that the evolution is given of a design's codes, as one finished object."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple, TypeAlias

import numpy as np

from evo._arrays import Floats, from_db
from evo._constellations.curves import demapper_losses
from evo._errors import InputError
from evo._evolution.corrections.constants import CONSTANTS, GAUSSIAN, Constants
from evo._files import PathLike
from evo._montecarlo.runner import RunOptions
from evo._settings import digest, identity
from evo._system.resource_map import repeated_bits, repeats_symbols
from evo._system.system import Receiver, System
from evo._system.transmitter import Transmitter, is_split_by_output
from evo._tables.lookup.decoder_model import DecoderModel, ModelName, decoder_model, hard_decision_model
from evo._tables.lookup.plain import with_all_or_nothing
from evo._tables.lookup.table import TransferTable, table_for
from evo._tables.measuring import probes
from evo._tables.storing.table_file import MISSCALING_KEYS
from evo.codes import Code

Tables: TypeAlias = TransferTable | PathLike | Sequence[TransferTable | PathLike | None] | None

_AMPLE_ITERATIONS = 15  # A turbo or LDPC decoder then gains under 0.1 dB from more.


class Lookups(NamedTuple):
    """What the evolution reads. Each array has a first axis of codes, or for `demapper`, of levels."""

    transfer: Floats  # This and the next two are those of a `DecoderModel`.
    log_error: Floats
    finished: Floats
    growth: Floats  # How much a decoder that is far from done magnifies LLRs that are too large.
    lag: Floats
    scale_of_noise: Floats  # ln of the factor by which they are, for each neper of γ that a frame's noise costs.
    exponent: Floats  # Of the power mean by which sections merge; 0 for mutual information.
    weights: Floats  # Of the sections in that mean.
    misscaling_db: Floats  # The losses from LLRs that are too small, and too large.
    demapper: Floats
    constants: Constants
    is_finite: bool


class Excess(NamedTuple):
    """By how much runs of the link found interference, and noise, to do more harm than the model says."""

    interference_db: float = 0.0
    noise_db: tuple[float, ...] = (0.0,)
    ebn0_db: tuple[float, ...] = (0.0,)  # Where each of those was found, rising.

    def noise_db_at(self, ebn0_db: float) -> float:
        return float(np.interp(ebn0_db, self.ebn0_db, self.noise_db))

    @property
    def harmful(self) -> "Excess":
        return Excess(max(self.interference_db, 0), tuple(max(each, 0) for each in self.noise_db), self.ebn0_db)


_NO_EXCESS = Excess()


class _Decoder(NamedTuple):
    model: DecoderModel
    merging: probes.PowerMean
    misscaling_db: tuple[float, ...]
    includes_mapping: bool  # Its table was measured with the design's modulation.


@dataclass(frozen=True, eq=False)
class Decoding:
    """One receiver's decoders, in the order of the codes that it hears."""

    decoders: tuple[_Decoder, ...]
    most_levels: int
    constants: Constants

    @cached_property
    def models(self) -> list[DecoderModel]:
        return [each.model for each in self.decoders]

    @cached_property
    def lookups(self) -> Lookups:
        models = self.models
        # The noise's sample mean and variance both move γ and the LLRs' size. This regresses the second on the first.
        threshold = from_db([each.threshold_db for each in models])
        scale_of_noise = any(self.constants) * (1 + threshold) / (2 + threshold)
        arrays = {
            "transfer": [each.transfer for each in models],
            "log_error": [each.log_error for each in models],
            "finished": [each.finished for each in models],
            "growth": [self.constants.excess_growth * each.sensitivity for each in models],
            "lag": [self.constants.lag * each.has_state for each in models],
            "scale_of_noise": scale_of_noise,
            "exponent": [each.merging.exponent for each in self.decoders],
            "weights": [each.merging.weights for each in self.decoders],
            "misscaling_db": [each.misscaling_db for each in self.decoders],
            "demapper": [demapper_losses(levels) for levels in range(1, self.most_levels + 1)],
        }
        return Lookups(
            **{name: np.array(values, np.float32) for name, values in arrays.items()},
            constants=Constants._make(np.array(self.constants, np.float32)),
            is_finite=models[0].is_finite,
        )

    def copies(self, heard: Transmitter) -> Floats:
        """What each layer's copies are worth to its decoder."""
        return np.array([model.worth_of(heard.copies) for model in self.models])[heard.code, np.arange(heard.layers)]

    def mapping_gains(self, heard: Transmitter, uses_copies: bool) -> Floats:
        """A factor on each layer's γ: what its decoder makes of a symbol's LLRs, beyond their information."""
        gains_db = np.zeros(heard.layers)
        for layer in np.flatnonzero(heard.levels > 1):
            if self.decoders[heard.code[layer]].includes_mapping:
                continue
            levels = int(heard.levels[layer])
            threshold_db = self.models[heard.code[layer]].threshold_db
            short = heard.shortened[layer]
            if symbols := repeated_bits(short, 0, uses_copies):
                gains_db[layer] = probes.repeating_gain_db(short.mother_codes[0], symbols, levels, threshold_db)
            else:
                versions = heard.versions[:1] if repeats_symbols(heard) else heard.versions
                sending = short.codes[0], versions, levels, heard.is_interleaved
                gains_db[layer] = probes.mapping_gain_db(*sending, threshold_db)
        return from_db(gains_db)

    def weak_data_losses_db(self, heard: Transmitter) -> Floats:
        """For each layer. Only redundancy versions send some bits in one round and others in another."""
        if len(set(heard.versions)) < 2:
            return np.zeros(heard.layers)
        pairs = zip((code.__shortened__() for code in heard.codes), self.models, strict=True)
        of_codes = [probes.weak_data_loss_db(code, heard.versions, model.threshold_db) for code, model in pairs]
        return np.array(of_codes)[heard.code]

    def offsets_db(self, normal: Floats, heard: Transmitter) -> Floats:
        """Each frame's offset on γ, from `(rays, layers)` of standard normal numbers."""
        offsets_db = np.empty(normal.shape)
        for code, levels in set(zip(heard.code.tolist(), heard.levels.tolist(), strict=True)):
            model = self.models[code]
            layers = (heard.code == code) & (heard.levels == levels)
            narrowing = probes.spread_of_information(levels, model.threshold_db) if levels > 1 else 1
            offsets_db[:, layers] = narrowing * model.offset_db(normal[:, layers])
        return offsets_db


@dataclass(frozen=True, eq=False)
class Decoders:
    """They serve any system that differs from theirs only in its powers."""

    tables: dict[Code, TransferTable]
    name: ModelName
    of_receivers: tuple[Decoding, ...]
    models: tuple[DecoderModel, ...]  # After the last round, in the order of the transmitter's codes.
    constants: Constants
    excess: Excess = _NO_EXCESS

    @classmethod
    def of(
        cls,
        system: System,
        given: Tables = None,
        name: ModelName = "finite",
        options: RunOptions | None = None,
        resolution: float | None = None,
    ) -> "Decoders":
        """`given` takes the place of a usual table; a list has one for each layer. The last two go to `table_for`."""
        return _decoders(system, _given_tables(system.transmitter, given), name, CONSTANTS, options, resolution)

    def for_system(self, system: System, constants: Constants | None = None) -> "Decoders":
        """For another system, with the same tables where it has the same codes."""
        return _decoders(system, self.tables, self.name, constants or self.constants)

    @property
    def have_steps(self) -> bool:
        return all(model.has_steps for model in self.models)

    @property
    def merging(self) -> list[probes.PowerMean]:
        return [decoder.merging for each in self.of_receivers for decoder in each.decoders]

    @property
    def spread_db(self) -> float:
        """The widest, of γ between frames."""
        return max(model.spread_db for model in self.models)


# Receivers that hear the same codes share their tables.
_shared_decoding = lru_cache(maxsize=32)(Decoding)


def _decoders(
    system: System,
    known: dict[Code, TransferTable],
    name: ModelName,
    constants: Constants,
    options: RunOptions | None = None,
    resolution: float | None = None,
) -> Decoders:
    tables = {code: known.get(code) or table_for(code, None, options, resolution) for code in system.decoded_codes}
    of_receivers = []
    latest: dict[Code, DecoderModel] = {}
    for receiver in system.receivers:
        heard = receiver.hears
        each = tuple(_decoder(receiver, code, tables[code], name) for code in heard.mother_codes)
        of_receivers.append(
            _shared_decoding(each, int(heard.levels.max()), constants if name == "finite" else GAUSSIAN)
        )
        latest.update(zip(heard.codes, of_receivers[-1].models, strict=True))
    models = tuple(latest[code] for code in system.transmitter.codes)
    return Decoders(known | tables, name, tuple(of_receivers), models, constants)


def _decoder(receiver: Receiver, code: Code, table: TransferTable, name: ModelName) -> _Decoder:
    heard = receiver.hears
    is_soft = receiver.cancellation == "soft"
    includes_mapping = "snr_db" in table.data
    is_plain = "f" not in table.data
    if is_plain:
        table = with_all_or_nothing(table, _symbol_bits_for_a_plain_table(receiver, code, table))
    mean = decoder_model(table, "mean")
    threshold_db = mean.threshold_db
    if (
        name == "finite"
        and not (mean.has_steps or mean.is_single_pass or is_plain)
        and receiver.iterations < _AMPLE_ITERATIONS
    ):
        raise InputError(
            f"iterations: a table with only f and g does not say what its decoder does in {receiver.iterations}; allow "
            f"at least {_AMPLE_ITERATIONS}, calibrate the code, or give model 'mean'"
        )
    counts_steps = "f_at_clearing" in table.info and (name == "finite" or not is_soft)
    has_few_steps = counts_steps and receiver.iterations <= probes.FEW_STEPS
    early = probes.early_thresholds(code, receiver.iterations, threshold_db) if has_few_steps else ()
    model = (
        decoder_model(table, name, early, code.length)
        if is_soft and not is_plain
        else hard_decision_model(table, receiver.iterations, early)
    )

    if is_split_by_output(code, heard.sections) and not heard.is_split_at_random:
        merging = probes.power_mean(code, heard.sections)
    else:
        merging = probes.PowerMean(0.0, (1.0,) * heard.sections, 0.0)
    tabled = tuple(table.info[key] for key in MISSCALING_KEYS if key in table.info)
    misscaling_db = tabled if len(tabled) == 2 else probes.misscaling_losses_db(code, threshold_db)
    return _Decoder(model, merging, misscaling_db, includes_mapping)


def _symbol_bits_for_a_plain_table(receiver: Receiver, code: Code, table: TransferTable) -> int:
    heard = receiver.hears
    if receiver.cancellation == "soft" and (heard.antenna.size > 1 or heard.levels.max() > 1):
        raise InputError(
            "table: has no f, which the iterative receiver needs to cancel interference or to demap QAM; "
            "give receiver 'linear' or 'hard-sic', or add a column f"
        )
    symbol_bits = {int(bits) for bits, own in zip(heard.symbol_bits, heard.layer_codes, strict=True) if own == code}
    if len(symbol_bits) > 1:
        raise InputError(
            "table: has no f, and serves one modulation; give each modulation a code and a table of its own"
        )
    own = {"info_bits": code.info_bits, "bits_per_symbol": symbol_bits.pop()}
    for name in table.data.filter(list(own)):
        if table.data[name].iloc[0] != own[name]:
            raise InputError(
                f"table: its {name} is {table.data[name].iloc[0]}, and the design's is {own[name]}; "
                "give the code's sizes and the modulation that it was measured with"
            )
    return own["bits_per_symbol"]


def _given_tables(sent: Transmitter, given: Tables) -> dict[Code, TransferTable]:
    if given is None:
        return {}
    if sent.versions:
        raise InputError("table: each round of redundancy_versions has a table of its own; leave one of them out")
    if isinstance(given, Sequence) and not isinstance(given, str):
        if len(given) != sent.layers:
            raise InputError(f"table: there are {len(given)} for {sent.layers} layers; give one, or one for each")
        pairs = zip(sent.as_listed(sent.code), given, strict=True)
        return {sent.codes[code]: table_for(sent.codes[code], table) for code, table in pairs if table is not None}
    table = given if isinstance(given, TransferTable) else TransferTable.load(given)
    fingerprint = table.info.get("fingerprint")
    codes = [code for code in sent.codes if len(sent.codes) == 1 or fingerprint == digest(identity(code))]
    if not codes:
        raise InputError("table: was not measured for any of this design's codes; give a list, one for each layer")
    return {code: table_for(code, table) for code in codes}
