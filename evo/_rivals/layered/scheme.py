"""The settings of the layered schemes."""

import math
from functools import cached_property
from typing import Any, Literal

import numpy as np
from pydantic import Field, field_validator

from evo._arrays import Complexes, Ints
from evo._constellations.points import SYMBOL_BITS
from evo._rivals.base import ConvolutionalCode
from evo._rivals.layered import layout
from evo._rivals.layered.binary import BinaryLayersScheme
from evo._rivals.layered.cancelling import CancellingDetector
from evo._rivals.layered.constellation import Modulation
from evo._rivals.layered.diversity import transmit_diversity
from evo._rivals.layered.joint import MAX_JOINT_BITS, MapDetector
from evo._rivals.layered.nulling import null_later, null_others, suppress_later
from evo._rivals.layered.receivers import Cancels, Detector, filter_once, iterate
from evo._settings import Whole
from evo._simd import LANES
from evo.codes import Convolutional
from evo.codes._trellis.bitwise import BitwiseDecoder
from evo.codes._trellis.convolutional import layout_of

_PAPER_ITERATIONS = 4
_ITERATIVE = ("mmse", "map", "soft-canceller")


class _LayeredScheme(BinaryLayersScheme):
    """The defaults are those of the TST paper's Figs. 5 to 7: the (5,7) code in 100 BPSK symbols.

    "sova" is the two-way soft-output Viterbi algorithm, whose outputs are those of max-log MAP.
    """

    tx_antennas: Whole = Field(ge=1, le=16)
    code: ConvolutionalCode = Convolutional(info_bits=48)
    modulation: Modulation = "bpsk"
    decoder: Literal["sova", "map"] = "sova"

    @property
    def _symbol_bits(self) -> int:
        return SYMBOL_BITS[self.modulation]

    def _new_decoder(self) -> BitwiseDecoder:
        return BitwiseDecoder(layout_of(self.code), max_log=self.decoder == "sova")

    def _check_nulling(self) -> None:
        if self.rx_antennas < self.tx_antennas:
            raise ValueError(
                f"rx_antennas: zero-forcing {self.tx_antennas} transmit antennas takes at least as many receive "
                f"antennas, not {self.rx_antennas}; add some, or use the receiver 'mmse'"
            )


class _FullArrayScheme(_LayeredScheme):
    """As many layers as antennas, each of which sends in every symbol period."""

    receiver: Literal["mmse", "map", "soft-canceller", "zero-forcing", "successive", "interference-free"] = "mmse"
    iterations: Whole | None = Field(default=None, ge=1, le=100)

    def __init__(self, **settings: Any) -> None:
        if self._iterates(settings.get("receiver", "mmse")) and settings.get("iterations") is None:
            settings["iterations"] = _PAPER_ITERATIONS
        super().__init__(**settings)

    @classmethod
    def _iterates(cls, receiver: object) -> bool:
        return cls._tidy("receiver", receiver) in _ITERATIVE

    def _check_settings(self) -> None:
        super()._check_settings()
        if self.receiver not in _ITERATIVE and self.iterations is not None:
            raise ValueError(f"iterations: the receiver '{self.receiver}' makes one pass; remove it, or use 'mmse'")
        if self.receiver in ("zero-forcing", "successive"):
            self._check_nulling()
        if self.receiver == "map" and self._joint_bits > MAX_JOINT_BITS:
            raise ValueError(
                f"receiver: 'map' would try 2^{self._joint_bits} signals for each symbol, and the limit is "
                f"2^{MAX_JOINT_BITS}; use 'mmse', fewer antennas or a smaller constellation"
            )

    def replace(self, **changes: Any) -> Any:
        if not self._iterates(changes.get("receiver", "mmse")):
            changes.setdefault("iterations", None)
        return super().replace(**changes)

    @property
    def layer_count(self) -> int:
        return self.tx_antennas

    @property
    def _symbols(self) -> int:
        return math.ceil(self.code.length / self._symbol_bits)

    @property
    def _passes(self) -> int:
        return self.iterations or 1

    @property
    def _joint_bits(self) -> int:
        return self.tx_antennas * self._symbol_bits

    @property
    def _detector_work(self) -> int:
        return 16 * (self.rx_antennas + 2) << self._joint_bits if self.receiver == "map" else super()._detector_work

    @property
    def worker_bytes(self) -> int:
        images = 8 * LANES * (self.rx_antennas + 1) << self._joint_bits if self.receiver == "map" else 0
        return super().worker_bytes + images

    def _new_detector(self) -> Detector:
        if self.receiver == "map":
            return MapDetector(self._layout, self.rx_antennas)
        return CancellingDetector(self._layout, self.rx_antennas, is_mmse=self.receiver == "mmse")

    def bit_errors(self, gains: Complexes, rng: np.random.Generator) -> Ints:
        signal, decoder = self._signal(gains), self._new_decoder()
        match self.receiver:
            case "zero-forcing":
                return filter_once(signal, null_others(signal.gains), decoder, "nothing", rng)
            case "successive":
                return filter_once(signal, null_later(signal.gains), decoder, "decisions", rng)
            case "interference-free":
                return filter_once(signal, signal.gains, decoder, "all others", rng)
        return iterate(signal, self._new_detector(), decoder, self._passes, rng)

    def code_metrics(self) -> dict[str, Any]:
        """Theorem 7's d, Table I's bound on it, and the range (15) for the whole link. All layers are alike."""
        link = self._layout.link[0]
        links, diversity = len(np.unique(link)), transmit_diversity(self.code, link)
        redundancy = len(link) - self.code.info_bits
        return {
            "fading_links": links,
            "transmit_diversity": diversity,
            "transmit_diversity_bound": links * redundancy // len(link) + 1,
            "zero_forcing_diversity": diversity * max(self.rx_antennas - self.tx_antennas + 1, 0),
            "interference_free_diversity": diversity * self.rx_antennas,
        }


class ThreadedScheme(_FullArrayScheme):
    """Threaded space-time layering: each layer visits every antenna in turn."""

    scheme: Literal["threaded"] = "threaded"
    receiver: Literal["mmse", "map", "soft-canceller", "zero-forcing", "interference-free"] = "mmse"

    @cached_property
    def _layout(self) -> layout.Layout:
        return layout.threads(self._symbols, self.tx_antennas, self._symbol_bits, self.law.grid.size)


class HorizontalScheme(_FullArrayScheme):
    """A layer on each antenna. The receiver "successive" makes it H-BLAST, with antenna 1 decoded first."""

    scheme: Literal["horizontal"] = "horizontal"

    @cached_property
    def _layout(self) -> layout.Layout:
        return layout.rows(self._symbols, self.tx_antennas, self._symbol_bits, self.law.grid.size)


class DiagonalScheme(_LayeredScheme):
    """D-BLAST: the receiver cancels the earlier diagonals and suppresses the later ones.

    By default there are as many `diagonals` as antennas, as in equation (3). The rate counts the idle corners.
    The filter is zero-forcing unless `receiver` is "mmse".
    """

    scheme: Literal["d-blast"] = "d-blast"
    diagonals: Whole | None = Field(default=None, ge=1, le=64)
    feedback: Literal["real", "error-free"] = "real"
    receiver: Literal["zero-forcing", "mmse", None] = None

    @field_validator("receiver")
    @classmethod
    def _default_is_absent(cls, receiver: str | None) -> str | None:
        return None if receiver == "zero-forcing" else receiver

    def _check_settings(self) -> None:
        super()._check_settings()
        if self.receiver != "mmse":
            self._check_nulling()

    @property
    def layer_count(self) -> int:
        return self.diagonals or self.tx_antennas

    @property
    def _width(self) -> int:
        return math.ceil(self.code.length / (self._symbol_bits * self.tx_antennas))

    @property
    def _symbols(self) -> int:
        return (self.layer_count + self.tx_antennas - 1) * self._width

    @cached_property
    def _layout(self) -> layout.Layout:
        shape = self.layer_count, self._width, self.tx_antennas
        return layout.diagonals(*shape, self._symbol_bits, self.law.grid.size)

    def bit_errors(self, gains: Complexes, rng: np.random.Generator) -> Ints:
        signal = self._signal(gains)
        weights = suppress_later(signal.gains, 2 * signal.noise) if self.receiver else null_later(signal.gains)
        cancels: Cancels = "decisions" if self.feedback == "real" else "what was sent"
        return filter_once(signal, weights, self._new_decoder(), cancels, rng)

    def code_metrics(self) -> dict[str, Any]:
        """Table I's range among symbols, and its least sum for a codeword, with nulling and error-free feedback."""
        by_antenna = np.maximum(self.rx_antennas - np.arange(self.tx_antennas)[::-1], 0)
        patterns, worth = np.unique(self._layout.link, axis=0), np.tile(by_antenna, self.law.grid.size)
        return {
            "transmit_diversity": min(transmit_diversity(self.code, link) for link in patterns),
            "least_symbol_diversity": int(by_antenna[0]),
            "greatest_symbol_diversity": int(by_antenna[-1]),
            "zero_forcing_diversity": min(transmit_diversity(self.code, link, worth) for link in patterns),
        }
